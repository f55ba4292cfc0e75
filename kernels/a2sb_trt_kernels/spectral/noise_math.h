// Standard normal noise as a pure function of position: Philox4x32-10, then Box-Muller.
// The logarithm and sine are series of our own, since library versions differ between machines
// and do not vectorise.
#pragma once

#include "common.h"

namespace a2sb {

// The generator's multipliers and key schedule, from Salmon and others (SC 2011).
constexpr int kPhiloxRounds = 10;
constexpr u32 kPhiloxA = 0xD2511F53u;
constexpr u32 kPhiloxC = 0xCD9E8D57u;
constexpr u32 kKeyStepLow = 0x9E3779B9u;
constexpr u32 kKeyStepHigh = 0xBB67AE85u;

struct Words {
  u32 a, b, c, d;
};

template <int kRounds = kPhiloxRounds>
A2SB_INLINE Words philox(Words counter, u32 key_low, u32 key_high) {
  const u64 p = u64(counter.a) * kPhiloxA;
  const u64 q = u64(counter.c) * kPhiloxC;
  const Words next{u32(q >> 32) ^ counter.b ^ key_low, u32(q),
                   u32(p >> 32) ^ counter.d ^ key_high, u32(p)};
  if constexpr (kRounds == 1) {
    return next;
  } else {
    return philox<kRounds - 1>(next, key_low + kKeyStepLow, key_high + kKeyStepHigh);
  }
}

constexpr int kFractionBits = 23;  // of a float
constexpr int kSqrtHalfBits = 0x3F3504F3;
constexpr float kLn2 = 0.69314718056f;
constexpr float kTwoPi = 6.28318530718f;

// Strictly between 0 and 1. It takes as many of the word's top bits as need no rounding.
A2SB_INLINE float uniform(u32 word) {
  const int top = int(word >> (32 - kFractionBits));
  return (float(top) + 0.5f) * (1.0f / (1 << kFractionBits));
}

// u = m 2^e with m in [sqrt(1/2), sqrt(2)), and ln m = 2 atanh((m - 1) / (m + 1)).
A2SB_INLINE float logarithm(float u) {
  const int bits = bit_cast<int>(u);
  const int exponent = (bits - kSqrtHalfBits) >> kFractionBits;
  const float m = bit_cast<float>(bits - exponent * (1 << kFractionBits));
  const float z = (m - 1.0f) / (m + 1.0f);
  const float y = z * z;
  const float series = 2.0f + y * (2.0f / 3 + y * (2.0f / 5 + y * (2.0f / 7 + y * (2.0f / 9))));
  return float(exponent) * kLn2 + z * series;
}

// exp(2 pi i turns) for turns in [0, 1], by Taylor series about the nearest quarter turn.
A2SB_INLINE Complex unit_circle(float turns) {
  const int quarter = int(turns * 4.0f + 0.5f);
  const float x = (turns - 0.25f * float(quarter)) * kTwoPi;
  const float y = x * x;
  const float sine =
      x + x * y * (-1.0f / 6 + y * (1.0f / 120 + y * (-1.0f / 5040 + y * (1.0f / 362880))));
  const float cosine =
      1.0f + y * (-1.0f / 2 + y * (1.0f / 24 + y * (-1.0f / 720 + y * (1.0f / 40320))));
  // Turn by a quarter, and then by a half, as the bits of `quarter` say.
  const float re = quarter & 1 ? -sine : cosine;
  const float im = quarter & 1 ? cosine : sine;
  return {quarter & 2 ? -re : re, quarter & 2 ? -im : im};
}

// Box-Muller makes two normal numbers of each two words. A cell needs three of the four.
A2SB_INLINE Cell normal(Words words) {
  const float first = sqrtf(-2.0f * logarithm(uniform(words.a)));
  const float second = sqrtf(-2.0f * logarithm(uniform(words.c)));
  const Complex angle = unit_circle(uniform(words.b));
  return {first * angle.re, first * angle.im, second * unit_circle(uniform(words.d)).re};
}

}  // namespace a2sb
