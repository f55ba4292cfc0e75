// Winograd's F(4x4, 3x3) in 16-bit mode, for a layer with many weights and few pixels.
//
// Transformed weights are four times the size of their taps, and such a layer uses each only a few
// times. So it keeps the taps, and transforms a chunk of them at a time, in the cache. That costs
// less than the products that the method saves. Tensors are (rows, columns, channels).
//
//   measure   taps          -> the scales of the transformed weights, once
//   spread    x             -> tiles, a tile at a time
//   convolve  tiles, taps   -> y, a panel of output channels at a time
#pragma once

#include "winograd_transforms.h"

// Field for field, `_CompactArguments` in compact.py.
struct CompactJob {
  const float* x;              // (rows, columns, inputs)
  const float *gain, *shift;   // (rows, inputs), or null for no activation
  float* tiles;                // transformed and rounded: (chunks, points, tiles, kChunk)
  float* tile_scales;          // (points, tiles)
  const float* taps;           // rounded: (outputs / kPanel, inputs / 2, taps, kPanel)
  const float* tap_scales;     // (outputs / kPanel, taps, kPanel)
  float* weight_scales;        // (outputs / kPanel, points, kPanel)
  const float* bias;           // (outputs)
  const float* residual;       // as y, or null
  float* y;
  int rows, columns, inputs, outputs;
  int next;  // the counter from which the threads take their work
};

namespace {
namespace compact {

constexpr int kTile = 4;
constexpr int kSide = kTile + 2;
constexpr int kPoints = kSide * kSide;
constexpr int kTaps = 9;
constexpr int kChunk = 32;  // pairs of channels whose transformed weights stay in the L2 cache
constexpr int kWeightPlane = kChunk * kPanel + kSkew;  // one point's share of those

enum Parity { kEven, kOdd };

inline int tile_count(const CompactJob& job) { return job.rows / kTile * (job.columns / kTile); }

inline const float* taps_of(const CompactJob& job, Size panel, Size pair) {
  return job.taps + (panel * (job.inputs / 2) + pair) * kTaps * kPanel;
}

// Transforms the taps from one input of a pair to a vector of outputs, which starts at column `k`
// of the panel. Calls store(point, weights).
template <Parity kParity, class Store>
inline void transform_taps(const CompactJob& job, Size panel, Size pair, int k, Store store) {
  const float* taps = taps_of(job, panel, pair) + k;
  const float* scales = job.tap_scales + panel * kTaps * kPanel + k;
  const auto load = [&](int r, int f) {
    const int tap = 3 * r + f;
    const Integers both = Integers(at(taps, tap * kPanel));
    const Integers one = (kParity == kEven ? both << 16 : both) >> 16;
    return __builtin_convertvector(one, Vector) * at(scales, tap * kPanel);
  };
  both_ways<3, kSide, Transforms<kTile>::weights>(
      load, [&](int r, int f, Vector weights) { store(kSide * r + f, weights); });
}

// Finds the scale that brings a column of the transformed weights to kLength, at every point.
inline void measure(const CompactJob& job, Size panel) {
  for (int k = 0; k < kPanel; k += kLanes) {
    Vector squares[kPoints] = {};
    const auto add = [&](int point, Vector weights) { squares[point] += weights * weights; };
    for (Size pair = 0; pair < job.inputs / 2; ++pair) {
      transform_taps<kEven>(job, panel, pair, k, add);
      transform_taps<kOdd>(job, panel, pair, k, add);
    }
    for (int point = 0; point < kPoints; ++point) {
      float* scales = job.weight_scales + (panel * kPoints + point) * kPanel + k;
      for (int lane = 0; lane < kLanes; ++lane) {
        scales[lane] = sqrtf(squares[point][lane] + kTinySquare) / kLength;
      }
    }
  }
}

// A vector of SiLU(x * gain + shift), from channel c. It is zero outside x.
inline Vector activated(const CompactJob& job, Size row, Size column, Size c) {
  if (row < 0 || row >= job.rows || column < 0 || column >= job.columns) return Vector{};
  const Vector x = at(job.x, (row * job.columns + column) * job.inputs + c);
  if (!job.gain) return x;
  return silu(x * at(job.gain, row * job.inputs + c) + at(job.shift, row * job.inputs + c));
}

// Activates, transforms and rounds one tile's inputs.
inline void spread(const CompactJob& job, int tile, float* scratch) {
  const int count = tile_count(job);
  const int top = tile / (job.columns / kTile) * kTile - 1;
  const int left = tile % (job.columns / kTile) * kTile - 1;
  const Size pixel = job.inputs + kSkew;
  float* const points = scratch;
  float* const rounded = points + kPoints * pixel;

  for (Size c = 0; c < job.inputs; c += kLanes) {
    Vector square[kPoints];
    for (int index = 0; index < kPoints; ++index) {
      square[index] = activated(job, top + index / kSide, left + index % kSide, c);
    }
    both_ways<kSide, kSide, Transforms<kTile>::input>(
        [&](int r, int f) { return square[kSide * r + f]; },
        [&](int r, int f, Vector value) { at(points, (kSide * r + f) * pixel + c) = value; });
  }
  for (int point = 0; point < kPoints; ++point) {
    job.tile_scales[point * count + tile] = round_row(points + point * pixel, job.inputs, rounded);
    for (Size chunk = 0; chunk < job.inputs / 2 / kChunk; ++chunk) {
      float* out = job.tiles + ((chunk * kPoints + point) * count + tile) * kChunk;
      memcpy(out, rounded + chunk * kChunk, kFloatBytes * kChunk);
    }
  }
}

// Transforms and rounds a chunk of a panel's taps, into (points, kWeightPlane).
inline void expand(const CompactJob& job, Size panel, Size first_pair, const float* gains,
                   float* weights) {
  for (int pair = 0; pair < kChunk; ++pair) {
    for (int k = 0; k < kPanel; k += kLanes) {
      const auto rounded = [&](int point, Vector values) {
        return Integers(values * at(gains, point * kPanel + k) + kRounder);
      };
      Integers even[kPoints];
      transform_taps<kEven>(job, panel, first_pair + pair, k, [&](int point, Vector values) {
        even[point] = rounded(point, values) & 0xFFFF;
      });
      transform_taps<kOdd>(job, panel, first_pair + pair, k, [&](int point, Vector values) {
        const Integers both = even[point] | rounded(point, values) << 16;
        at(weights, point * kWeightPlane + pair * kPanel + k) = Vector(both);
      });
    }
  }
}

// Adds the products of one chunk, not yet scaled, to (points, tiles, kPanel). The next point's
// tiles and the next chunk's taps are fetched meanwhile. If this were inlined, GCC would keep the
// sums on the stack.
__attribute__((noinline)) void multiply_chunk(const CompactJob& job, Size panel, Size first_pair,
                                              const float* weights, float* products) {
  constexpr int kTapsAtAPoint = kChunk * kTaps * kPanel / kPoints;  // that are fetched
  const int count = tile_count(job);
  for (int point = 0; point < kPoints; ++point) {
    const float* tiles = job.tiles + (first_pair * kPoints + point * kChunk) * count;
    fetch_all(taps_of(job, panel, first_pair + kChunk) + point * kTapsAtAPoint, kTapsAtAPoint);
    const float* point_weights = weights + point * kWeightPlane;
    for (int first = 0; first < count; first += kStrip) {
      fetch_all(tiles + (count + first) * kChunk, kStrip * kChunk);
      float* out = products + (point * count + first) * kPanel;
      const auto add = [&](int tile, int k, Vector sum) { at(out, tile * kPanel + k) += sum; };
      multiply_narrow_strip(tiles + first * kChunk, kChunk, point_weights, kChunk, add);
    }
  }
}

// Scales a tile's products, transforms them into outputs, and adds the bias and the residual.
inline void gather(const CompactJob& job, Size panel, int tile, const float* products) {
  const int count = tile_count(job);
  const Size top = tile / (job.columns / kTile) * kTile;
  const Size left = tile % (job.columns / kTile) * kTile;
  for (int k = 0; k < kPanel; k += kLanes) {
    const Size channel = panel * kPanel + k;
    const auto load = [&](int r, int f) {
      const int point = kSide * r + f;
      const Vector sum = at(products, (point * count + tile) * kPanel + k);
      const Vector weight_scales = at(job.weight_scales, (panel * kPoints + point) * kPanel + k);
      return sum * job.tile_scales[point * count + tile] * weight_scales;
    };
    const auto store = [&](int r, int f, Vector sum) {
      const Size place = ((top + r) * job.columns + left + f) * job.outputs + channel;
      const Vector residual = job.residual ? at(job.residual, place) : Vector{};
      at(job.y, place) = sum + at(job.bias, channel) + residual;
    };
    both_ways<kSide, kTile, Transforms<kTile>::output>(load, store);
  }
}

// Computes one panel of y's channels.
inline void convolve(const CompactJob& job, Size panel, float* scratch) {
  const int count = tile_count(job);
  float* const gains = scratch;  // (points, kPanel)
  float* const weights = gains + kPoints * kPanel;
  float* const products = weights + kPoints * kWeightPlane;

  for (int index = 0; index < kPoints * kPanel; index += kLanes) {
    at(gains, index) = 1.0f / at(job.weight_scales, panel * kPoints * kPanel + index);
  }
  memset(products, 0, kFloatBytes * kPoints * count * kPanel);
  for (Size first_pair = 0; first_pair < job.inputs / 2; first_pair += kChunk) {
    expand(job, panel, first_pair, gains, weights);
    multiply_chunk(job, panel, first_pair, weights, products);
  }
  for (int tile = 0; tile < count; ++tile) gather(job, panel, tile, products);
}

}  // namespace compact
}  // namespace
