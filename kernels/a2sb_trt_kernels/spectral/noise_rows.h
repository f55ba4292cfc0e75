// The noise of a run of frames in one row, for the host.
#pragma once

#include "dispatch.h"
#include "step_math.h"

#if defined(__x86_64__) && defined(__GNUC__)
#include <immintrin.h>
#define A2SB_HAS_AVX2_PHILOX
#endif

namespace a2sb {

constexpr int kRun = 128;

#ifdef A2SB_HAS_AVX2_PHILOX
// `philox` again, since compilers spend most of it on shuffles. Each word is the low half of a
// 64-bit lane, whose high half the multiplication ignores. Even and odd frames go side by side.
__attribute__((target("avx2"))) inline void philox_avx2(const Step& step, int row, int first,
                                                        int count, u32 (*words)[kRun]) {
  const __m256i m0 = _mm256_set1_epi32(int(kPhiloxA)), m1 = _mm256_set1_epi32(int(kPhiloxC));
  for (int f = 0; f < count; f += 8) {
    __m256i w[2][4];
    for (int odd = 0; odd < 2; ++odd) {
      const __m256i frame = _mm256_set1_epi32(int(step.first_frame + first + f + odd));
      w[odd][0] = _mm256_set1_epi32(row);
      w[odd][1] = _mm256_add_epi32(frame, _mm256_setr_epi64x(0, 2, 4, 6));
      w[odd][2] = _mm256_set1_epi32(int(step.draw));
      w[odd][3] = _mm256_set1_epi32(int(step.stream));
    }
    _Pragma("GCC unroll 10") for (u32 round = 0; round < 10; ++round) {
      const __m256i low = _mm256_set1_epi32(int(step.seed_low + round * kKeyStepLow));
      const __m256i high = _mm256_set1_epi32(int(step.seed_high + round * kKeyStepHigh));
      for (__m256i* each : w) {
        const __m256i p = _mm256_mul_epu32(each[0], m0), q = _mm256_mul_epu32(each[2], m1);
        each[0] = _mm256_srli_epi64(q, 32) ^ (each[1] ^ low);
        each[1] = q;
        each[2] = _mm256_srli_epi64(p, 32) ^ (each[3] ^ high);
        each[3] = p;
      }
    }
    for (int n = 0; n < 4; ++n) {
      _mm256_storeu_si256(reinterpret_cast<__m256i*>(words[n] + f),
                          _mm256_blend_epi32(w[0][n], _mm256_slli_epi64(w[1][n], 32), 0xAA));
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
