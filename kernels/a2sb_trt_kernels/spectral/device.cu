// The kernels on a GPU. No complex spectrogram ever reaches global memory.
#include "features_math.h"
#include "fft.cuh"

using namespace a2sb;

#define A2SB_KERNEL extern "C" __global__ void __launch_bounds__(kThreads)

// In both kernels, a thread's `slot` is its frame among the block's, and its `lane` is its place
// among the threads that share that frame.

// samples -> features (3, kRows, frames). One block for each kGroup frames.
A2SB_KERNEL analyse(const float* __restrict__ samples, const float* __restrict__ window,
                    int frames, float* __restrict__ features) {
  const int lane = threadIdx.x / kGroup;
  const int slot = threadIdx.x % kGroup;
  const int frame = blockIdx.x * kGroup + slot;
  const Complex* pairs = reinterpret_cast<const Complex*>(samples);
  for (int n = lane; n < kHalf; n += kLanes) {
    const Complex pair = frame < frames ? pairs[frame * (kHop / 2) + n] : Complex{};
    const Complex weight = reinterpret_cast<const Complex*>(window)[n];
    point(n, slot) = {pair.re * weight.re, pair.im * weight.im};
  }
  transform_tile<false>(lane, slot);
  if (frame >= frames) return;
  for (int row = lane; row < kRows; row += kLanes) {
    const int k = row + 1;
    const Complex twice = untangle<false>(point(reversed(k % kHalf), slot),
                                          point(reversed(kHalf - k), slot), k);
    store(features, row * frames + frame, kRows * frames,
          to_features({0.5f * twice.re, 0.5f * twice.im}));
  }
}

// Two sets of features -> ISTFT of their masked difference, added to samples that start as zeros,
// and each thread's summed phase error. One block for each kGroup frames.
A2SB_KERNEL synthesise(const float* __restrict__ restored, const float* __restrict__ known,
                       const int* __restrict__ mask, const float* __restrict__ window, int frames,
                       int frames_before, int frames_after, float* __restrict__ samples,
                       float* __restrict__ errors) {
  const int lane = threadIdx.x / kGroup;
  const int slot = threadIdx.x % kGroup;
  const int first = blockIdx.x * kGroup;
  const int frame = first + slot;
  const int first_row = frame < frames ? mask[frame] : kRows;
  float error = 0.0f;
  for (int row = lane; row < kRows; row += kLanes) {
    Complex change{};
    if (row >= first_row) {
      const Cell cell = load(restored, row * frames + frame, kRows * frames);
      change = bin_change(cell, load(known, row * frames + frame, kRows * frames), true);
      error += phase_error(cell);
    }
    point((row + 1) % kHalf, slot) = change;  // bin 0 never changes, so the last takes its place
  }
  errors[blockIdx.x * kThreads + threadIdx.x] = error;
  __syncthreads();

  for (int k = lane; k <= kHalf / 2; k += kLanes) {
    const int other = (kHalf - k) % kHalf;
    const Complex a = point(k, slot);
    const Complex b = point(other, slot);
    if (k == 0) {
      point(0, slot) = untangle<true>({}, {a.re, 0.0f}, 0);
    } else {
      point(k, slot) = untangle<true>(a, b, k);
      point(other, slot) = untangle<true>(b, a, other);
    }
  }
  transform_tile<true>(lane, slot);

  // A sample gets at most two blocks' sums, and those add to the same bits in either order.
  const int hops = (frames - first < kGroup ? frames - first : kGroup) + kOverlap - 1;
  for (int at = threadIdx.x; at < hops * kHop; at += kThreads) {
    const int hop = at / kHop;
    const int offset = at % kHop;
    float sum = 0.0f;
    for (int part = 0; part < kOverlap; ++part) {
      if (hop - part < 0 || hop - part >= kGroup) continue;
      const int n = part * kHop + offset;
      const Complex pair = point(reversed(n / 2), hop - part);
      sum += (n % 2 ? pair.im : pair.re) * window[n];
    }
    const float power =
        window_power(window, first + hop, offset, -frames_before, frames + frames_after);
    atomicAdd(samples + first * kHop + at, sum / (float(kFft) * power));
  }
}
