// Real FFTs of kFft points, for kGroup frames at once, in one block's shared memory.
//
// A real frame is packed as kHalf complex points, even samples first. The frame is the fastest
// index of the tile and of the threads, as it is of features: kGroup neighbouring threads then
// touch one whole 32-byte sector of global memory, and no transpose is needed.
#pragma once

#include "noise_math.h"

namespace a2sb {

constexpr int kGroup = 8;
constexpr int kThreads = 512;
constexpr int kLanes = kThreads / kGroup;  // threads that share a frame
constexpr int kHalf = kFft / 2;
constexpr int kStages = 10;
static_assert(1 << kStages == kHalf);

extern __shared__ Complex tile[];  // [kHalf][kGroup]: 64 KiB, all that sm_75 has

A2SB_INLINE Complex& point(int index, int frame) { return tile[index * kGroup + frame]; }
A2SB_INLINE int reversed(int index) { return int(__brev(u32(index)) >> (32 - kStages)); }

A2SB_INLINE Complex operator+(Complex a, Complex b) { return {a.re + b.re, a.im + b.im}; }
A2SB_INLINE Complex operator-(Complex a, Complex b) { return {a.re - b.re, a.im - b.im}; }
A2SB_INLINE Complex conjugate(Complex a) { return {a.re, -a.im}; }
A2SB_INLINE Complex operator*(Complex a, Complex b) {
  return {a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re};
}

// exp(+-2 pi i k / n)
template <bool kInverse>
A2SB_INLINE Complex twiddle(int k, int n) {
  const Complex w = unit_circle(float(k) / float(n));
  return kInverse ? w : conjugate(w);
}

// In place and unscaled, by decimation in frequency: result k ends at reversed(k).
template <bool kInverse>
A2SB_INLINE void transform_tile(int lane, int frame) {
  for (int span = kHalf / 2; span > 0; span /= 2) {
    __syncthreads();
    for (int pair = lane; pair < kHalf / 2; pair += kLanes) {
      const int k = pair & (span - 1);
      const int low = 2 * pair - k;
      const Complex a = point(low, frame);
      const Complex b = point(low + span, frame);
      point(low, frame) = a + b;
      point(low + span, frame) = (a - b) * twiddle<kInverse>(k, 2 * span);
    }
  }
  __syncthreads();
}

// Between the packed transform and the real one, from points k and kHalf - k of either.
// Forwards it gives twice bin k; backwards, packed point k.
template <bool kInverse>
A2SB_INLINE Complex untangle(Complex own, Complex mirror, int k) {
  const Complex quarter_turn{0.0f, kInverse ? 1.0f : -1.0f};
  const Complex odd = (own - conjugate(mirror)) * twiddle<kInverse>(k, kFft);
  return own + conjugate(mirror) + odd * quarter_turn;
}

}  // namespace a2sb
