// The noise of a run of frames in one row, for the host.
#pragma once

#include "dispatch.h"
#include "step_math.h"

#if defined(__x86_64__) && defined(__GNUC__)
#include <immintrin.h>
#define A2SB_HAS_AVX2_PHILOX
#endif

namespace a2sb {

constexpr int kRun = 128;  // frames whose noise is made at once

#ifdef A2SB_HAS_AVX2_PHILOX
// `philox` again, since compilers spend most of it on shuffles. Each word is the low half of a
// 64-bit lane, whose high half the multiplication ignores. Even and odd frames go side by side.
__attribute__((target("avx2"))) inline void philox_avx2(const Step& step, int row, int first,
                                                        int count, u32 (*words)[kRun]) {
  constexpr int kOddWords = 0xAA;  // a blend's mask
  const __m256i multiplier_a = _mm256_set1_epi32(int(kPhiloxA));
  const __m256i multiplier_c = _mm256_set1_epi32(int(kPhiloxC));
  for (int f = 0; f < count; f += 8) {
    __m256i counters[2][4];  // [even or odd frames][word], as in `noise_at`
    for (int odd = 0; odd < 2; ++odd) {
      const __m256i frame = _mm256_set1_epi32(int(step.first_frame + first + f + odd));
      counters[odd][0] = _mm256_set1_epi32(row);
      counters[odd][1] = _mm256_add_epi32(frame, _mm256_setr_epi64x(0, 2, 4, 6));
      counters[odd][2] = _mm256_set1_epi32(int(step.draw));
      counters[odd][3] = _mm256_set1_epi32(int(step.stream));
    }
    _Pragma("GCC unroll 10") for (u32 round = 0; round < kPhiloxRounds; ++round) {
      const __m256i low = _mm256_set1_epi32(int(step.seed_low + round * kKeyStepLow));
      const __m256i high = _mm256_set1_epi32(int(step.seed_high + round * kKeyStepHigh));
      for (__m256i* counter : counters) {
        const __m256i p = _mm256_mul_epu32(counter[0], multiplier_a);
        const __m256i q = _mm256_mul_epu32(counter[2], multiplier_c);
        counter[0] = _mm256_srli_epi64(q, 32) ^ (counter[1] ^ low);
        counter[1] = q;
        counter[2] = _mm256_srli_epi64(p, 32) ^ (counter[3] ^ high);
        counter[3] = p;
      }
    }
    for (int word = 0; word < 4; ++word) {
      const __m256i even = counters[0][word];
      const __m256i odd = _mm256_slli_epi64(counters[1][word], 32);
      _mm256_storeu_si256(reinterpret_cast<__m256i*>(words[word] + f),
                          _mm256_blend_epi32(even, odd, kOddWords));
    }
  }
}
#endif

// z is (3, kRun), for `count` frames from `first` on.
inline void noise_run([[maybe_unused]] int isa, const Step& step, int row, int first, int count,
                      float* z) {
#ifdef A2SB_HAS_AVX2_PHILOX
  if (isa != kBaseline) {
    u32 words[4][kRun];
    philox_avx2(step, row, first, count, words);
    A2SB_VECTORISE
    for (int f = 0; f < count; ++f) {
      store(z, f, kRun, normal({words[0][f], words[1][f], words[2][f], words[3][f]}));
    }
    return;
  }
#endif
  A2SB_VECTORISE
  for (int f = 0; f < count; ++f) store(z, f, kRun, noise_at(step, row, first + f));
}

}  // namespace a2sb
