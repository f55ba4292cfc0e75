// Between STFT bins and the network's features.
#pragma once

#include "common.h"

namespace a2sb {

constexpr float kZeroBin = 1e-37f;       // a smaller bin gets the phase 0
constexpr float kZeroRadius = 1e-18f;    // and so does a cell whose cos and sin are smaller
constexpr float kSoftening = 1e-9f;      // the root of a smaller magnitude fades to zero
constexpr float kLeastDivisor = 1e-11f;  // where no window reaches, nothing is divided

A2SB_INLINE Cell to_features(Complex bin) {
  // Scaling by the larger part keeps the squares in range for every normal float.
  const float re_size = fabsf(bin.re);
  const float im_size = fabsf(bin.im);
  const float larger = re_size > im_size ? re_size : im_size;
  const bool zero = larger < kZeroBin;
  const float scale = 1.0f / (zero ? 1.0f : larger);
  const float re = zero ? 1.0f : bin.re * scale;
  const float im = zero ? 0.0f : bin.im * scale;
  const float norm = sqrtf(re * re + im * im);
  const float magnitude = larger * norm;
  const float root = sqrtf(sqrtf(magnitude)) * (magnitude / (magnitude + kSoftening));
  return {root, re / norm, im / norm};
}

A2SB_INLINE float phase_radius(Cell cell) {
  return sqrtf(cell.cos * cell.cos + cell.sin * cell.sin);
}

// The rotation nearest to [[c, -s], [s, c]], which the paper finds by SVD, is that matrix over
// hypot(c, s).
A2SB_INLINE Complex to_bin(Cell cell) {
  const float radius = phase_radius(cell);
  const bool origin = radius < kZeroRadius;
  const float square = cell.root * cell.root;
  const float magnitude = square * cell.root * fabsf(cell.root);
  const float scale = magnitude / (origin ? 1.0f : radius);
  return {origin ? magnitude : cell.cos * scale, origin ? 0.0f : cell.sin * scale};
}

// Squared Frobenius distance from the generated phase to that rotation.
A2SB_INLINE float phase_error(Cell cell) {
  const float excess = phase_radius(cell) - 1.0f;
  return 2.0f * excess * excess;
}

// What restoring added to a bin.
A2SB_INLINE Complex bin_change(Cell restored, Cell known, bool masked) {
  const Complex after = to_bin(restored);
  const Complex before = to_bin(known);
  return {masked ? after.re - before.re : 0.0f, masked ? after.im - before.im : 0.0f};
}

// The inverse STFT's divisor at `offset` (< kHop) into hop number `hop`: the squared window,
// summed over the frames in [first, stop) that reach there. Frame j starts at hop j.
A2SB_INLINE float window_power(const float* window, int hop, int offset, int first, int stop) {
  float sum = 0.0f;
  for (int part = 0; part < kOverlap; ++part) {
    const float weight = window[part * kHop + offset];
    sum += hop - part >= first && hop - part < stop ? weight * weight : 0.0f;
  }
  return sum > kLeastDivisor ? sum : 1.0f;
}

}  // namespace a2sb
