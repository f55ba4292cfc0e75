// Compiles a loop once per instruction set, and runs the widest that this CPU has.
#pragma once

#if defined(__x86_64__) && defined(__GNUC__)
#include <cpuid.h>
#endif

#include "exports.h"

// Arrays never overlap an output.
#if defined(__clang__)
#define A2SB_VECTORISE _Pragma("clang loop vectorize(assume_safety)")
#elif defined(__GNUC__)
#define A2SB_VECTORISE _Pragma("GCC ivdep")
#else
#define A2SB_VECTORISE
#endif

namespace a2sb {

enum InstructionSet { kBaseline, kAvx2, kAvx512 };

#if defined(__x86_64__) && defined(__GNUC__)

inline int widest_instruction_set() {
  if (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") &&
      __builtin_cpu_supports("avx512vl") && __builtin_cpu_supports("avx512bw")) {
    return kAvx512;
  }
  return __builtin_cpu_supports("avx2") ? kAvx2 : kBaseline;
}

// Bits for fused multiply-add, 16-bit dot products, Intel's matrix unit and bfloat16 products, as
// in processor.py.
inline int extensions() {
  unsigned a = 0, b = 0, c = 0, d = 0, more = 0, unused = 0;
  __get_cpuid_count(7, 0, &a, &b, &c, &d);
  if (a > 0) __get_cpuid_count(7, 1, &more, &unused, &unused, &unused);
  const int fma = __builtin_cpu_supports("fma") != 0;
  return fma | (c >> 11 & 1) << 1 | (d >> 22 & 1) << 2 | (more >> 5 & 1) << 3;
}

// `flatten` inlines the whole loop, which then takes the caller's target.
template <class Loop>
__attribute__((flatten)) void run_baseline(Loop loop) {
  loop();
}

template <class Loop>
__attribute__((flatten, target("avx2"))) void run_avx2(Loop loop) {
  loop();
}

template <class Loop>
__attribute__((flatten, target("avx512f,avx512dq,avx512vl,avx512bw"))) void run_avx512(Loop loop) {
  loop();
}

template <class Loop>
void dispatch(int instruction_set, Loop loop) {
  if (instruction_set == kAvx512) return run_avx512(loop);
  if (instruction_set == kAvx2) return run_avx2(loop);
  run_baseline(loop);
}

#else

inline int widest_instruction_set() { return kBaseline; }
inline int extensions() { return 0; }

template <class Loop>
void dispatch(int, Loop loop) {
  loop();
}

#endif

}  // namespace a2sb
