cmake_minimum_required(VERSION 3.24)
project(a2sb_trt LANGUAGES CXX)

set(CSRC ${CMAKE_CURRENT_SOURCE_DIR}/kernels/a2sb_trt_kernels/csrc)

add_library(a2sb_host MODULE ${CSRC}/host.cpp)
target_compile_features(a2sb_host PRIVATE cxx_std_17)
set_target_properties(a2sb_host PROPERTIES PREFIX "" CXX_VISIBILITY_PRESET hidden)
if(MSVC)
  target_compile_options(a2sb_host PRIVATE /O2 /fp:precise)
else()
  # Without fused multiply-adds, every instruction set gives the same bits. The two -fno flags
  # change no value; they let loops with square roots and selections vectorise.
  target_compile_options(a2sb_host PRIVATE
    -O3 -Wall -Wextra -ffp-contract=off -fno-math-errno -fno-trapping-math)
endif()
install(TARGETS a2sb_host LIBRARY DESTINATION a2sb_trt_kernels)
