// What the network's CPU kernels share. CMake compiles each of them once for each instruction set.
//
// Each kernel comes down to matrix products, which are cut up in one way:
//
//   - The right side is stored as panels, (depth, kPanel), so that it is read in order.
//   - The left side is taken a strip of rows at a time. The strip's sums stay in registers.
//
// In 16-bit ("narrow") mode both sides of each dot product are scaled to a length just under 2^15
// and rounded, so that no sum can overflow 32 bits. That is more exact than bfloat16. The integers
// are kept in pairs, each pair in the place of one float, so `depth` is then half the channels.
#pragma once

#include <immintrin.h>
#include <math.h>
#include <string.h>

#include "exports.h"

// A kernel's name ends in its instruction set, as in a2sb_convolve_avx2.
#define A2SB_JOIN(a, b) a##_##b
#define A2SB_NAMED(name, isa) A2SB_JOIN(name, isa)
#define A2SB_KERNEL(name) A2SB_EXPORT void A2SB_NAMED(name, A2SB_ISA)
#define A2SB_UNROLL _Pragma("GCC unroll 16")

namespace {

// A vector has kLanes floats. kStrip rows by two vectors of sums fill half the registers.
// The innermost loop takes kTurn steps along the depth at each turn.
#ifdef __AVX512F__
constexpr int kLanes = 16;
constexpr int kStrip = 8;
constexpr int kTurn = 2;
#else
constexpr int kLanes = 8;
constexpr int kStrip = 4;
constexpr int kTurn = 4;
#endif
typedef float Vector __attribute__((vector_size(4 * kLanes), aligned(4), may_alias));
typedef int Integers __attribute__((vector_size(4 * kLanes), aligned(4), may_alias));
using Size = long long;

constexpr int kFloatBytes = sizeof(float);
constexpr int kCacheLine = 16;     // in floats
constexpr int kPanel = 32;         // columns of a matrix that lie together
constexpr int kSkew = kCacheLine;  // added to strides, so that rows share no cache set

constexpr float kLength = 32000.0f;      // of a row or a column, once it is rounded
constexpr float kTinySquare = 1e-30f;    // so that a row of zeros has a length to divide by
constexpr float kRounder = 12582912.0f;  // 1.5 * 2^23: adding it leaves an integer in the low bits

// The vector that starts at values[index]. Not a function: Clang takes a reference to be aligned.
#define at(values, index) (*reinterpret_cast<Vector*>(const_cast<float*>(values) + (index)))

// The number of the next piece of work, from a counter that the threads share.
inline int take(int* counter) { return __atomic_fetch_add(counter, 1, __ATOMIC_RELAXED); }

// These ask for a line of memory to be brought as near as the L2 cache.
inline void fetch_to_read(const float* address) { __builtin_prefetch(address, 0, 2); }
inline void fetch_to_write(const float* address) { __builtin_prefetch(address, 1, 2); }

inline float sum_of_lanes(Vector values) {
#ifdef __AVX512F__
  float sum = 0;
  A2SB_UNROLL for (int lane = 0; lane < kLanes; lane += 4) {
    sum += (values[lane] + values[lane + 1]) + (values[lane + 2] + values[lane + 3]);
  }
  return sum;
#else
  const __m128 four = _mm256_castps256_ps128(values) + _mm256_extractf128_ps(values, 1);
  const __m128 two = four + _mm_movehl_ps(four, four);
  return two[0] + two[1];
#endif
}

// In each lane, the smaller or the larger. Where either is not a number, they give `b`.
#ifdef __AVX512F__
inline Vector smaller(Vector a, Vector b) { return a < b ? a : b; }
inline Vector larger(Vector a, Vector b) { return a > b ? a : b; }
#else
inline Vector smaller(Vector a, Vector b) { return _mm256_min_ps(a, b); }
inline Vector larger(Vector a, Vector b) { return _mm256_max_ps(a, b); }
#endif

constexpr float kLargestExponent = 115.0f;

constexpr float kLog2E = 1.44269504f;

// 2^z, for z within kLargestExponent of zero. It is 2^n 2^r, with n whole and r at most a half.
inline Vector power_of_two(Vector z) {
  constexpr int kFractionBits = 23;
  constexpr int kExponentBias = 127;
  constexpr float kBiasedRounder = kRounder + kExponentBias;
  const Vector shifted = z + kBiasedRounder;  // whose low bits are the exponent field of 2^n
  const Vector r = z - (shifted - kBiasedRounder);
  // The polynomial with the least relative error, which is 1e-7.
  Vector series = r * 0.00132647272f + 0.00967151281f;
  series = (((series * r + 0.0555073374f) * r + 0.240222421f) * r + 0.693146978f) * r + 1.0f;
  return series * Vector(Integers(shifted) << kFractionBits);
}

inline Vector silu(Vector x) {
  const Vector bound = Vector{} + kLargestExponent;
  const Vector z = larger(smaller(x * -kLog2E, bound), -bound);
  return x / (1.0f + power_of_two(z));
}

// In each lane of two vectors, adds the two products of 16-bit pairs to a 32-bit sum. It is in
// assembly, since GCC 12 copies the sums at every use of the intrinsics.
inline void add_pair_products(Vector* sums, const Vector* column_pairs, Vector row_pair) {
#ifdef __AVX512F__
  asm("vpdpwssd %2, %1, %0" : "+v"(sums[0]) : "v"(column_pairs[0]), "v"(row_pair));
  asm("vpdpwssd %2, %1, %0" : "+v"(sums[1]) : "v"(column_pairs[1]), "v"(row_pair));
#else
  Vector products;
  asm("vpmaddwd %4, %3, %2\n\t"
      "vpmaddwd %5, %3, %3\n\t"
      "vpaddd %2, %0, %0\n\t"
      "vpaddd %3, %1, %1"
      : "+x"(sums[0]), "+x"(sums[1]), "=&x"(products), "+x"(row_pair)
      : "x"(column_pairs[0]), "x"(column_pairs[1]));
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
// vector of the result. `depth` is a multiple of kTurn. `meanwhile` is called at every turn, which
// is the place to fetch memory: many requests at once would stall.
template <bool kNarrow, int kRows, class Store, class Meanwhile>
inline void multiply_strip(const float* rows, Size stride, const float* panel, int depth,
                           Store store, Meanwhile meanwhile) {
  for (int column = 0; column < kPanel; column += 2 * kLanes) {
    Vector sums[kRows][2] = {};
    const float* values = rows;
    const float* weights = panel + column;
    // Each turn takes kTurn rows of the panel. Two vectors of each meet one value of every row.
    for (; values != rows + depth; values += kTurn, weights += kTurn * kPanel) {
      meanwhile();
      A2SB_UNROLL for (int step = 0; step < kTurn; ++step) {
        const Vector two[2] = {at(weights, step * kPanel), at(weights, step * kPanel + kLanes)};
        A2SB_UNROLL for (int row = 0; row < kRows; ++row) {
          const Vector value = broadcast(values + row * stride + step);
          if constexpr (kNarrow) {
            add_pair_products(sums[row], two, value);
          } else {
            sums[row][0] += value * two[0];
            sums[row][1] += value * two[1];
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

// The usual case: 16-bit mode, kStrip rows, and nothing to do meanwhile.
template <class Store>
inline void multiply_narrow_strip(const float* rows, Size stride, const float* panel, int depth,
                                  Store store) {
  multiply_strip<true, kStrip>(rows, stride, panel, depth, store, [] {});
}

inline void fetch_all(const float* first, Size values) {
  for (Size index = 0; index < values; index += kCacheLine) fetch_to_read(first + index);
}

// Asks for one of `parts` equal parts of the weights that come next.
inline void fetch_part(const float* weights, Size values, int part, int parts) {
  const Size first = values * part / parts;
  const Size stop = values * (part + 1) / parts;
  fetch_all(weights + first, stop - first);
}

inline float sum_of_squares(const float* values, int count) {
  Vector even{};  // two sums, so that neither waits for the other
  Vector odd{};
  for (int c = 0; c < count; c += 2 * kLanes) {
    even += at(values, c) * at(values, c);
    odd += at(values, c + kLanes) * at(values, c + kLanes);
  }
  return sum_of_lanes(even + odd);
}

inline void scale_and_round(const float* values, int count, float gain, float* pairs) {
#ifdef __AVX512F__
  for (int c = 0; c < count; c += kLanes) {
    _mm256_storeu_si256(reinterpret_cast<__m256i*>(pairs + c / 2),
                        _mm512_cvtepi32_epi16(_mm512_cvtps_epi32(at(values, c) * gain)));
  }
#else
  constexpr int kUnmix = 0xD8;  // packing interleaves its inputs; this takes quarters 0, 2, 1, 3
  for (int c = 0; c < count; c += 2 * kLanes) {
    const __m256i mixed = _mm256_packs_epi32(_mm256_cvtps_epi32(at(values, c) * gain),
                                             _mm256_cvtps_epi32(at(values, c + kLanes) * gain));
    at(pairs, c / 2) = Vector(_mm256_permute4x64_epi64(mixed, kUnmix));
  }
#endif
}

// Rounds a row. Gives the scale that undoes that, which is not finite if any value is not.
inline float round_row(const float* values, int count, float* pairs) {
  const float length = sqrtf(sum_of_squares(values, count) + kTinySquare);
  scale_and_round(values, count, kLength / length, pairs);
  return length * (1 / kLength);
}

// Rounds kPanel columns of `count` rows, `stride` apart, to a panel (count / 2, kPanel).
inline void round_panel(const float* values, Size stride, int count, float* panel, float* scales) {
  for (int k = 0; k < kPanel; k += kLanes) {
    Vector scale{};
    for (Size c = k; c < count * stride; c += stride) scale += at(values, c) * at(values, c);
    for (int lane = 0; lane < kLanes; ++lane) {
      scale[lane] = sqrtf(scale[lane] + kTinySquare) / kLength;
    }
    at(scales, k) = scale;
    const Vector gain = 1.0f / scale;
    const auto rounded = [&](Size row) {
      return Integers(at(values, row * stride + k) * gain + kRounder) & 0xFFFF;
    };
    for (Size row = 0; row < count; row += 2) {
      at(panel, row / 2 * kPanel + k) = Vector(rounded(row) | rounded(row + 1) << 16);
    }
  }
}

}  // namespace
