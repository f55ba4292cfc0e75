// Compiles a loop once per instruction set, and runs the widest that this CPU has.
#pragma once

#if defined(__x86_64__) && defined(__GNUC__)
#include <cpuid.h>
#endif

#include "exports.h"

// Tells the compiler that no array in the next loop overlaps an output.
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

// As in x86/processor.py.
enum Extension { kFma = 1, kVnni = 2, kAmx = 4, kBfloat16 = 8 };

inline int widest_instruction_set() {
  if (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") &&
      __builtin_cpu_supports("avx512vl") && __builtin_cpu_supports("avx512bw")) {
    return kAvx512;
  }
  return __builtin_cpu_supports("avx2") ? kAvx2 : kBaseline;
}

// The extensions that this CPU has, as a set of bits.
inline int extensions() {
  struct Registers {
    unsigned eax, ebx, ecx, edx;
  };
  constexpr unsigned kExtendedFeatures = 7;  // the leaf of CPUID that lists them, in two subleaves
  Registers first{};
  Registers second{};
  __get_cpuid_count(kExtendedFeatures, 0, &first.eax, &first.ebx, &first.ecx, &first.edx);
  if (first.eax > 0) {
    __get_cpuid_count(kExtendedFeatures, 1, &second.eax, &second.ebx, &second.ecx, &second.edx);
  }
  int found = 0;
  if (__builtin_cpu_supports("fma")) found |= kFma;
  if (first.ecx & (1u << 11)) found |= kVnni;      // AVX512_VNNI: 16-bit dot products
  if (first.edx & (1u << 22)) found |= kAmx;       // AMX_BF16: Intel's matrix unit
  if (second.eax & (1u << 5)) found |= kBfloat16;  // AVX512_BF16
  return found;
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
