// Shapes and primitives for every kernel. C++ compilers, nvcc and NVRTC all read these headers,
// and NVRTC has no standard library.
#pragma once

#ifdef __CUDACC__
#define A2SB_INLINE __device__ __forceinline__
#else
#include <math.h>
#include <string.h>
#define A2SB_INLINE inline
#endif

namespace a2sb {

using u32 = unsigned int;
using u64 = unsigned long long;

constexpr int kFft = 2048;
constexpr int kHop = 512;
constexpr int kRows = 1024;  // row r is bin r + 1
constexpr int kBins = kRows + 1;
constexpr int kOverlap = kFft / kHop;

struct alignas(8) Complex {
  float re, im;
};

// The three channels of one row of one frame.
struct Cell {
  float root, cos, sin;  // the magnitude's fourth root, and the phase
};

// Features are (3, kRows, frames); `plane` is the distance between channels.
A2SB_INLINE Cell load(const float* features, int at, int plane) {
  return {features[at], features[at + plane], features[at + 2 * plane]};
}

A2SB_INLINE void store(float* features, int at, int plane, Cell cell) {
  features[at] = cell.root;
  features[at + plane] = cell.cos;
  features[at + 2 * plane] = cell.sin;
}

template <class To, class From>
A2SB_INLINE To bit_cast(From from) {
  To to;
  memcpy(&to, &from, sizeof to);
  return to;
}

}  // namespace a2sb
