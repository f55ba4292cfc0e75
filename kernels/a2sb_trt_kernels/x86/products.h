// What the network's CPU kernels share. CMake compiles each of them once for each instruction set.
//
// In 16-bit mode both sides of each dot product are scaled to a length just under 2^15 and rounded,
// so that no sum can overflow 32 bits. That is more exact than bfloat16. The integers are kept in
// pairs, each pair in the place of one float.
#pragma once

#include <immintrin.h>
#include <math.h>
#include <string.h>

#include "exports.h"

#define A2SB_JOIN(a, b) a##_##b
#define A2SB_NAMED(name, isa) A2SB_JOIN(name, isa)
#define A2SB_KERNEL(name) A2SB_EXPORT void A2SB_NAMED(name, A2SB_ISA)
#define A2SB_UNROLL _Pragma("GCC unroll 16")

namespace {

#ifdef __AVX512F__
constexpr int kLanes = 16, kStrip = 8;
#else
constexpr int kLanes = 8, kStrip = 4;  // kStrip rows by two vectors of sums fill the registers
#endif
typedef float Vector __attribute__((vector_size(4 * kLanes), aligned(4), may_alias));
typedef int Integers __attribute__((vector_size(4 * kLanes), aligned(4), may_alias));
using Size = long long;

constexpr int kPanel = 32;  // columns of a matrix that lie together
constexpr int kSkew = 16;   // added to strides, so that they share no cache set
constexpr float kLength = 32000.0f;
constexpr float kRounder = 12582912.0f;  // 1.5 * 2^23: adding it leaves an integer in the low bits

// The vector that starts at values[index]. Not a function: Clang takes a reference to be aligned.
#define at(values, index) (*reinterpret_cast<Vector*>(const_cast<float*>(values) + (index)))

// The number of the next piece of work, from a counter that the threads share.
inline int take(int* counter) { return __atomic_fetch_add(counter, 1, __ATOMIC_RELAXED); }

inline float sum_of_lanes(Vector values) {
  float sum = 0;
  A2SB_UNROLL for (int lane = 0; lane < kLanes; lane += 4) {
    sum += (values[lane] + values[lane + 1]) + (values[lane + 2] + values[lane + 3]);
  }
  return sum;
}

// For z between -80 and 80, as 2^n e^r.
inline Vector exponential(Vector z) {
  const Vector shifted = z * 1.44269504f + kRounder, n = shifted - kRounder;
  const Vector r = z - n * 0.693359375f + n * 2.12194440e-4f;
  Vector series = r * (1.0f / 720) + 1.0f / 120;
  series = ((((series * r + 1.0f / 24) * r + 1.0f / 6) * r + 0.5f) * r + 1.0f) * r + 1.0f;
  return series * Vector((Integers(shifted) + 127) << 23);
}

inline Vector silu(Vector x) {
  const Vector z = x > 80.0f ? Vector{} - 80.0f : x < -80.0f ? Vector{} + 80.0f : -x;
  return x / (1.0f + exponential(z));
}

// In assembly, since GCC 12 copies the sum at every use of the intrinsics.
inline void add_pair_products(Vector& sum, Vector column_pairs, Vector row_pair) {
#ifdef __AVX512F__
  asm("vpdpwssd %2, %1, %0" : "+v"(sum) : "v"(column_pairs), "v"(row_pair));
#else
  Vector products;
  asm("vpmaddwd %3, %2, %1\n\tvpaddd %1, %0, %0"
      : "+x"(sum), "=&x"(products)
      : "x"(column_pairs), "x"(row_pair));
#endif
}

inline Vector broadcast(const float* value) {
#ifdef __AVX512F__
  return _mm512_set1_ps(*value);
#else
  return _mm256_broadcast_ss(value);
#endif
}

// kRows rows, `stride` apart, by a panel (depth, kPanel). Calls store(row, column, sums) for each
// vector of the result. `depth` is even. `meanwhile` is called after every 4 * kLanes values of the
// panel, which is the place to fetch memory: many requests at once would stall.
template <bool kNarrow, int kRows, class Store, class Meanwhile>
inline void multiply_strip(const float* rows, Size stride, const float* panel, int depth,
                           Store store, Meanwhile meanwhile) {
  for (int column = 0; column < kPanel; column += 2 * kLanes) {
    Vector sums[kRows][2] = {};
    const float *values = rows, *weights = panel + column;
    for (; values != rows + depth; values += 2, weights += 2 * kPanel) {
      meanwhile();
      A2SB_UNROLL for (int step = 0; step < 2; ++step) {
        const Vector two[2] = {at(weights, step * kPanel), at(weights, step * kPanel + kLanes)};
        A2SB_UNROLL for (int row = 0; row < kRows; ++row) {
          const Vector value = broadcast(values + row * stride + step);
          A2SB_UNROLL for (int half = 0; half < 2; ++half) {
            if constexpr (kNarrow) add_pair_products(sums[row][half], two[half], value);
            if constexpr (!kNarrow) sums[row][half] += value * two[half];
          }
        }
      }
    }
    A2SB_UNROLL for (int row = 0; row < kRows; ++row) {
      A2SB_UNROLL for (int half = 0; half < 2; ++half) {
        const Vector sum = sums[row][half];
        store(row, column + half * kLanes,
              kNarrow ? __builtin_convertvector(Integers(sum), Vector) : sum);
      }
    }
  }
}

template <bool kNarrow, class Store>
inline void multiply_strip(const float* rows, Size stride, const float* panel, int depth,
                           Store store) {
  multiply_strip<kNarrow, kStrip>(rows, stride, panel, depth, store, [] {});
}

// Asks for one of `parts` equal parts of the weights that come next.
inline void fetch_part(const float* weights, Size values, int part, int parts) {
  for (Size index = values * part / parts; index < values * (part + 1) / parts; index += 16) {
    __builtin_prefetch(weights + index, 0, 2);
  }
}

// Rounds a row. Gives the scale that undoes that, which is not finite if any value is not.
inline float round_row(const float* values, int count, float* pairs) {
  Vector even{}, odd{};
  for (int c = 0; c < count; c += 2 * kLanes) {
    even += at(values, c) * at(values, c);
    odd += at(values, c + kLanes) * at(values, c + kLanes);
  }
  const float length = sqrtf(sum_of_lanes(even + odd) + 1e-30f), gain = kLength / length;
#ifdef __AVX512F__
  for (int c = 0; c < count; c += kLanes) {
    _mm256_storeu_si256(reinterpret_cast<__m256i*>(pairs + c / 2),
                        _mm512_cvtepi32_epi16(_mm512_cvtps_epi32(at(values, c) * gain)));
  }
#else
  for (int c = 0; c < count; c += 2 * kLanes) {
    const __m256i mixed = _mm256_packs_epi32(_mm256_cvtps_epi32(at(values, c) * gain),
                                             _mm256_cvtps_epi32(at(values, c + kLanes) * gain));
    at(pairs, c / 2) = Vector(_mm256_permute4x64_epi64(mixed, 0xD8));
  }
#endif
  return length * (1 / kLength);
}

// Rounds kPanel columns of `count` rows, `stride` apart, to a panel (count / 2, kPanel).
inline void round_panel(const float* values, Size stride, int count, float* panel, float* scales) {
  for (int k = 0; k < kPanel; k += kLanes) {
    Vector scale{};
    for (Size c = k; c < count * stride; c += stride) scale += at(values, c) * at(values, c);
    for (int lane = 0; lane < kLanes; ++lane) scale[lane] = sqrtf(scale[lane] + 1e-30f) / kLength;
    at(scales, k) = scale;
    const auto rounded = [&, gain = 1.0f / scale](Size row) {
      return Integers(at(values, row * stride + k) * gain + kRounder) & 0xFFFF;
    };
    for (Size row = 0; row < count; row += 2) {
      at(panel, row / 2 * kPanel + k) = Vector(rounded(row) | rounded(row + 1) << 16);
    }
  }
}

}  // namespace
