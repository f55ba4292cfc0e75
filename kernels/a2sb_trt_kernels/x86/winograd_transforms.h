// Winograd's F(kTile, 3) along one line: kTile outputs from kTile + 2 products.
//
// The convolution is a product of polynomials, so it can be found from their values at kTile + 2
// points (Lavin and Gray, arXiv 1509.09308). In their letters, `input` transforms the data d,
// `weights` the three taps g, and `output` the products m. Each writes its results `stride` apart.
// The points come in pairs, +p and -p, which share the sums of their even and of their odd powers.
#pragma once

#include "products.h"

namespace {

template <int kTile>
struct Transforms;

// Interpolating at 0, +-kA, +-kB and infinity rounds less than at the usual +-1 and +-2.
template <>
struct Transforms<4> {
  static constexpr float kA = 0.625f;
  static constexpr float kB = 1.5f;
  static constexpr float kAA = kA * kA;
  static constexpr float kBB = kB * kB;

  static void input(const Vector* d, Vector* out, int stride) {
    const Vector even_a = d[4] - kBB * d[2];
    const Vector odd_a = d[3] - kBB * d[1];
    const Vector even_b = d[4] - kAA * d[2];
    const Vector odd_b = d[3] - kAA * d[1];
    out[0] = kAA * kBB * d[0] - (kAA + kBB) * d[2] + d[4];
    out[stride] = even_a + kA * odd_a;
    out[2 * stride] = even_a - kA * odd_a;
    out[3 * stride] = even_b + kB * odd_b;
    out[4 * stride] = even_b - kB * odd_b;
    out[5 * stride] = kAA * kBB * d[1] - (kAA + kBB) * d[3] + d[5];
  }

  static void weights(const Vector* g, Vector* out, int stride) {
    constexpr float a = 1 / (2 * kAA * (kAA - kBB));
    constexpr float b = 1 / (2 * kBB * (kBB - kAA));
    out[0] = g[0] * (1 / (kAA * kBB));
    out[stride] = (g[0] + kAA * g[2] + kA * g[1]) * a;
    out[2 * stride] = (g[0] + kAA * g[2] - kA * g[1]) * a;
    out[3 * stride] = (g[0] + kBB * g[2] + kB * g[1]) * b;
    out[4 * stride] = (g[0] + kBB * g[2] - kB * g[1]) * b;
    out[5 * stride] = g[2];
  }

  static void output(const Vector* m, Vector* out, int stride) {
    const Vector even_a = m[1] + m[2];
    const Vector odd_a = m[1] - m[2];
    const Vector even_b = m[3] + m[4];
    const Vector odd_b = m[3] - m[4];
    out[0] = m[0] + even_a + even_b;
    out[stride] = kA * odd_a + kB * odd_b;
    out[2 * stride] = kAA * even_a + kBB * even_b;
    out[3 * stride] = kAA * kA * odd_a + kBB * kB * odd_b + m[5];
  }
};

// At 0, +-1/2, +-1, +-2 and infinity. No other such pairs round less, yet a square tile's error is
// 13 dB above that of the smaller one.
template <>
struct Transforms<6> {
  static void input(const Vector* d, Vector* out, int stride) {
    const auto pair = [&](int place, Vector even, Vector odd) {
      out[place * stride] = even + odd;
      out[(place + 1) * stride] = even - odd;
    };
    out[0] = d[6] - d[0] + 5.25f * (d[2] - d[4]);
    pair(1, d[6] - 5.0f * d[4] + 4.0f * d[2], 0.5f * d[5] - 2.5f * d[3] + 2.0f * d[1]);
    pair(3, d[6] - 4.25f * d[4] + d[2], d[5] - 4.25f * d[3] + d[1]);
    pair(5, d[6] - 1.25f * d[4] + 0.25f * d[2], 2.0f * d[5] - 2.5f * d[3] + 0.5f * d[1]);
    out[7 * stride] = d[7] - d[1] + 5.25f * (d[3] - d[5]);
  }

  static void weights(const Vector* g, Vector* out, int stride) {
    const auto pair = [&](int place, float point, float scale) {
      out[place * stride] = (g[0] + point * point * g[2] + point * g[1]) * scale;
      out[(place + 1) * stride] = (g[0] + point * point * g[2] - point * g[1]) * scale;
    };
    out[0] = -g[0];
    pair(1, 0.5f, 32.0f / 45);
    pair(3, 1, -2.0f / 9);
    pair(5, 2, 1.0f / 90);
    out[7 * stride] = g[2];
  }

  static void output(const Vector* m, Vector* out, int stride) {
    const Vector even_half = m[1] + m[2];
    const Vector even_one = m[3] + m[4];
    const Vector even_two = m[5] + m[6];
    const Vector odd_half = m[1] - m[2];
    const Vector odd_one = m[3] - m[4];
    const Vector odd_two = m[5] - m[6];
    out[0] = even_one + even_half + even_two + m[0];
    out[stride] = odd_one + 0.5f * odd_half + 2.0f * odd_two;
    out[2 * stride] = even_one + 0.25f * even_half + 4.0f * even_two;
    out[3 * stride] = odd_one + 0.125f * odd_half + 8.0f * odd_two;
    out[4 * stride] = even_one + 0.0625f * even_half + 16.0f * even_two;
    out[5 * stride] = odd_one + 0.03125f * odd_half + 32.0f * odd_two + m[7];
  }
};

// Applies a transform down each column of a square, and then along each row of the result.
// load(row, column) gives one of kIn by kIn inputs, and store(row, column, value) takes an output.
template <int kIn, int kOut, auto transform, class Load, class Store>
inline void both_ways(Load load, Store store) {
  Vector half[kOut * kIn];  // after the first pass
  Vector line[kIn];
  Vector result[kOut];
  A2SB_UNROLL for (int column = 0; column < kIn; ++column) {
    A2SB_UNROLL for (int row = 0; row < kIn; ++row) line[row] = load(row, column);
    transform(line, half + column, kIn);
  }
  A2SB_UNROLL for (int row = 0; row < kOut; ++row) {
    transform(half + row * kIn, result, 1);
    A2SB_UNROLL for (int column = 0; column < kOut; ++column) store(row, column, result[column]);
  }
}

}  // namespace
