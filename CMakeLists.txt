cmake_minimum_required(VERSION 3.24)
project(a2sb_trt LANGUAGES CXX)

set(CSRC ${CMAKE_CURRENT_SOURCE_DIR}/kernels/a2sb_trt_kernels/csrc)

add_library(a2sb_host MODULE ${CSRC}/host.cpp ${CSRC}/prediction.cpp ${CSRC}/dropouts.cpp)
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

# Elsewhere, OpenVINO's own convolutions serve.
if(NOT MSVC AND CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64" AND NOT CMAKE_OSX_ARCHITECTURES)
  set(FLAGS_avx2 -mavx2)
  set(FLAGS_avx512 -mavx512f -mavx512dq -mavx512vl -mavx512bw)
  foreach(isa avx2 avx512)
    add_library(layers_${isa} OBJECT ${CSRC}/winograd.cpp ${CSRC}/direct.cpp ${CSRC}/attention.cpp)
    target_compile_features(layers_${isa} PRIVATE cxx_std_17)
    set_target_properties(layers_${isa} PROPERTIES POSITION_INDEPENDENT_CODE ON)
    target_compile_definitions(layers_${isa} PRIVATE A2SB_ISA=${isa})
    target_compile_options(layers_${isa} PRIVATE
      -O3 -Wall -Wextra -mfma -ffp-contract=fast -fno-math-errno ${FLAGS_${isa}})
    target_link_libraries(a2sb_host PRIVATE layers_${isa})
  endforeach()
endif()
install(TARGETS a2sb_host LIBRARY DESTINATION a2sb_trt_kernels)
