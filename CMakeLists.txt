cmake_minimum_required(VERSION 3.24)
project(a2sb_trt LANGUAGES CXX)

set(KERNELS ${CMAKE_CURRENT_SOURCE_DIR}/kernels/a2sb_trt_kernels)
include_directories(${KERNELS})  # for dispatch.h and exports.h, which the folders share

add_library(a2sb_host MODULE
  ${KERNELS}/library.cpp
  ${KERNELS}/spectral/host.cpp
  ${KERNELS}/dsp/prediction.cpp
  ${KERNELS}/dsp/dropouts.cpp
  ${KERNELS}/dsp/holes.cpp)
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

if(MINGW)  # so that the DLL needs none of the compiler's
  target_link_options(a2sb_host PRIVATE -static)
endif()

# The network's kernels are written with the vectors of GCC and Clang, for x86-64. Without them,
# OpenVINO's own layers serve. A wheel must not lose them, and any other build says so as it runs.
option(A2SB_FOR_A_WHEEL "Fail if an x86-64 build would lack the network's kernels" OFF)
include(CheckCXXSourceCompiles)
check_cxx_source_compiles("#if !__x86_64__ && !_M_X64\n#error\n#endif\nint main() {}" IS_X86_64)
if(IS_X86_64 AND MSVC AND A2SB_FOR_A_WHEEL)
  message(FATAL_ERROR "MSVC cannot build the fast convolution: use MinGW-w64's g++")
elseif(IS_X86_64 AND NOT MSVC)
  set(FLAGS_avx2 -mavx2)
  set(FLAGS_avx512 -mavx512f -mavx512dq -mavx512vl -mavx512bw)
  foreach(isa avx2 avx512)
    add_library(layers_${isa} OBJECT
      ${KERNELS}/x86/winograd.cpp
      ${KERNELS}/x86/direct.cpp
      ${KERNELS}/x86/attention.cpp)
    target_compile_features(layers_${isa} PRIVATE cxx_std_17)
    set_target_properties(layers_${isa} PROPERTIES POSITION_INDEPENDENT_CODE ON)
    target_compile_definitions(layers_${isa} PRIVATE A2SB_ISA=${isa})
    target_compile_options(layers_${isa} PRIVATE
      -O3 -Wall -Wextra -mfma -ffp-contract=fast -fno-math-errno ${FLAGS_${isa}})
    target_link_libraries(a2sb_host PRIVATE layers_${isa})
  endforeach()
  if(MINGW AND CMAKE_CXX_COMPILER_ID STREQUAL "GNU")
    # GCC does not align Windows' stack for the wide vectors that it keeps there (its bug 54412).
    foreach(target a2sb_host layers_avx2 layers_avx512)
      target_compile_options(${target} PRIVATE -Wa,-muse-unaligned-vector-move)
    endforeach()
  endif()
endif()
install(TARGETS a2sb_host LIBRARY DESTINATION a2sb_trt_kernels)
