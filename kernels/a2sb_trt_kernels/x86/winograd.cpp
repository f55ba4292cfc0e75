// A 3x3 convolution by Winograd's method: 36 products for a tile of 4x4 outputs, not 144, or 64 for
// one of 6x6, not 324. The normalisation and SiLU before it, and the bias and residual after it, are
// in the same pass. Tensors are (rows, columns, channels).
#include "winograd_transforms.h"

// Field for field, `_ConvolutionArguments` in winograd.py.
struct Job {
  const float *x, *gain, *shift;  // gain and shift are (rows, inputs), or null for no activation
  const float* weights;           // (outputs / kPanel, points, inputs, kPanel); see `pack`
  const float *weight_scales, *bias, *residual;
  float* y;
  int rows, columns, inputs, outputs;
  int tile;       // 4, or in 16-bit mode 4 or 6
  int narrow;     // 16-bit mode
  int doubling;   // each four panels are the four phases of an output of twice the size
  int next;       // shared by the threads
};

namespace {

inline int least(int a, int b) { return a < b ? a : b; }
inline int pieces(int whole, int piece) { return (whole + piece - 1) / piece; }

// (count, inputs) by (inputs, kPanel). The next panel and the next tiles are fetched meanwhile.
template <bool kNarrow, int kRows>
void multiply(const float* tiles, int count, Size stride, const float* panel, int depth,
              const float* next_tiles, const float* next_panel, const float* tile_scales,
              const float* panel_scales, float* products) {
  Size fetched = 0;
  for (int first = 0; first < count; first += kRows) {
    multiply_strip<kNarrow, kRows>(
        tiles + first * stride, stride, panel, depth,
        [&](int tile, int k, Vector sum) {
          at(products, (first + tile) * kPanel + k) =
              kNarrow ? sum * tile_scales[first + tile] * at(panel_scales, k) : sum;
        },
        [&] {
          __builtin_prefetch(next_panel + fetched, 0, 2);
          __builtin_prefetch(next_tiles + fetched, 0, 2);
          fetched += 4 * kLanes * kStrip / 32;  // so that 32 tiles fetch a whole panel
        });
  }
}

// One thread's work on a rectangle of tiles, which may reach past the tensor's edges.
template <int kTile>
struct Unit {
  static constexpr int kSide = kTile + 2, kPoints = kSide * kSide;
  // The most tiles, and the most in a row. Eleven of six span 64 columns.
  static constexpr int kUnitColumns = kTile == 4 ? 8 : 11, kUnit = 4 * kUnitColumns;
  static constexpr int kRows = kLanes == 16 ? kUnitColumns : kStrip;  // tiles multiplied at once
  static constexpr Size kProductPlane = kUnit * kPanel + kSkew;

  const Job& job;
  const int wide = least(pieces(job.columns, kTile), kUnitColumns);
  const int high = kUnit / wide, depth = job.narrow ? job.inputs / 2 : job.inputs;
  const Size pixel = job.inputs + kSkew, line = (kTile * wide + 2) * pixel;
  const Size stride = depth + kSkew, plane = kUnit * stride + kSkew;
  float* const patch;
  float* const points = patch + (kTile * high + 2) * line;
  float* const tiles = points + kPoints * pixel;
  float* const scales = tiles + kPoints * plane;
  float* const products = scales + kPoints * kUnit;
  int top = 0, left = 0, count = 0;

  Unit(const Job& shared, float* scratch) : job(shared), patch(scratch) {
    memset(scales, 0, 4 * kPoints * kUnit);  // a last strip also reads those past `count`
  }

  void activate() const {
    for (int r = 0; r < kTile * count / wide + 2; ++r) {
      for (int f = 0; f < kTile * wide + 2; ++f) {
        const Size row = top + r - 1, column = left + f - 1, inputs = job.inputs;
        float* out = patch + r * line + f * pixel;
        if (row < 0 || row >= job.rows || column < 0 || column >= job.columns) {
          memset(out, 0, 4 * inputs);
          continue;
        }
        const float* x = job.x + (row * job.columns + column) * inputs;
        if (!job.gain) {
          memcpy(out, x, 4 * inputs);
          continue;
        }
        const float *gain = job.gain + row * inputs, *shift = job.shift + row * inputs;
        for (int c = 0; c < inputs; c += kLanes) {
          __builtin_prefetch(x + c + job.columns * inputs, 0, 2);
          at(out, c) = silu(at(x, c) * at(gain, c) + at(shift, c));
        }
      }
    }
  }

  void spread(int tile) const {
    const float* corner = patch + kTile * (tile / wide * line + tile % wide * pixel);
    float* out = job.narrow ? points : tiles + tile * stride;
    const Size apart = job.narrow ? pixel : plane;
    for (int c = 0; c < job.inputs; c += kLanes) {
      both_ways<kSide, kSide, Transforms<kTile>::input>(
          [&](int r, int f) { return at(corner, r * line + f * pixel + c); },
          [&](int r, int f, Vector value) { at(out, (kSide * r + f) * apart + c) = value; });
    }
    for (int point = 0; job.narrow && point < kPoints; ++point) {
      scales[point * kUnit + tile] =
          round_row(points + point * pixel, job.inputs, tiles + point * plane + tile * stride);
    }
  }

  // A phase of a doubling has two taps each way, so its weights are zero along two edges.
  bool is_zero(int panel, int point) const {
    return job.doubling && (point / kSide == (panel & 2 ? 0 : kSide - 1) ||
                            point % kSide == (panel & 1 ? 0 : kSide - 1));
  }

  void multiply_by(int panel) const {
    const Size size = Size(depth) * kPanel;
    for (int point = 0; point < kPoints; ++point) {
      float* out = products + point * kProductPlane;
      if (is_zero(panel, point)) {
        memset(out, 0, 4 * kUnit * kPanel);
        continue;
      }
      const Size index = panel * kPoints + point;
      const float* weights = job.weights + index * size;
      int skip = 1;
      while (is_zero((index + skip) / kPoints, (index + skip) % kPoints)) ++skip;
      const float* next_tiles = tiles + (point + skip) % kPoints * plane;
      (job.narrow ? multiply<true, kRows> : multiply<false, kRows>)(
          tiles + point * plane, count, stride, weights, depth, next_tiles, weights + skip * size,
          scales + point * kUnit, job.weight_scales + index * kPanel, out);
    }
  }

  void gather(int panel, int tile) const {
    const int zoom = 1 + job.doubling, phase = job.doubling ? panel % 4 : 0;
    const Size channels = job.outputs / (zoom * zoom), first = panel / (zoom * zoom) * kPanel;
    const Size across = zoom * channels, down = zoom * job.columns * across;
    const int row = top + tile / wide * kTile, column = left + tile % wide * kTile;
    const Size corner =
        row * down + column * across + phase / 2 * (down / 2) + phase % 2 * channels + first;
    const int rows = least(kTile, job.rows - row), columns = least(kTile, job.columns - column);
    const auto each_vector = [&](int step, auto visit) {
      for (int r = 0; r < rows; ++r) {
        for (int f = 0; f < columns; ++f) {
          A2SB_UNROLL for (int k = 0; k < kPanel; k += step) {
            visit((r * kTile + f) * kPanel + k, corner + r * down + f * across + k);
          }
        }
      }
    };
    const float *in = products + tile * kPanel, *residual = job.residual;
    float* const y = job.y;
    each_vector(16, [&](int, Size place) {
      __builtin_prefetch(y + place, 1, 2);
      if (residual) __builtin_prefetch(residual + place, 0, 2);
    });
    alignas(64) float sums[kTile * kTile * kPanel];
    for (int k = 0; k < kPanel; k += kLanes) {
      const Vector bias = at(job.bias, first + k);
      both_ways<kSide, kTile, Transforms<kTile>::output>(
          [&](int r, int f) { return at(in, (kSide * r + f) * kProductPlane + k); },
          [&](int r, int f, Vector value) { at(sums, (kTile * r + f) * kPanel + k) = value + bias; });
    }
    each_vector(kLanes, [&](int index, Size place) {
      at(y, place) = at(sums, index) + (residual ? at(residual, place) : Vector{});
    });
  }

  void work(int* next) {
    const int across = pieces(job.columns, kTile * wide), down = pieces(job.rows, kTile * high);
    for (int n; (n = take(next)) < across * down;) {
      top = n / across * kTile * high;
      left = n % across * kTile * wide;
      count = wide * least(high, pieces(job.rows - top, kTile));
      activate();
      for (int tile = 0; tile < count; ++tile) spread(tile);
      for (int panel = 0; panel < job.outputs / kPanel; ++panel) {
        multiply_by(panel);
        for (int tile = 0; tile < count; ++tile) gather(panel, tile);
      }
    }
  }
};

template <int kTile>
void pack(const float* taps, int inputs, float* points, float* pairs, float* scales) {
  constexpr int kSide = kTile + 2;
  const Size plane = Size(inputs) * kPanel;
  for (Size c = 0; c < inputs; ++c) {
    for (int k = 0; k < kPanel; k += kLanes) {
      both_ways<3, kSide, Transforms<kTile>::weights>(
          [&](int r, int f) { return at(taps, (9 * c + 3 * r + f) * kPanel + k); },
          [&](int r, int f, Vector v) { at(points, (kSide * r + f) * plane + c * kPanel + k) = v; });
    }
  }
  for (Size point = 0; pairs && point < kSide * kSide; ++point) {
    round_panel(points + point * plane, kPanel, inputs, pairs + point * plane / 2,
                scales + point * kPanel);
  }
}

}  // namespace

// Every thread calls this with the same job, and scratch memory of its own.
A2SB_KERNEL(a2sb_convolve)(Job* job, float* scratch) {
  if (job->tile == 6) return Unit<6>(*job, scratch).work(&job->next);
  Unit<4>(*job, scratch).work(&job->next);
}

// (inputs, 3, 3, kPanel) -> (points, inputs, kPanel). With `pairs`, that is then rounded to
// (points, inputs / 2, kPanel, 2), and `scales` (points, kPanel) undoes the rounding.
A2SB_KERNEL(a2sb_pack)(const float* taps, int inputs, int tile, float* points, float* pairs,
                       float* scales) {
  (tile == 6 ? pack<6> : pack<4>)(taps, inputs, points, pairs, scales);
}

// Each channel's sum, then its sum of squares, added to `sums`.
A2SB_KERNEL(a2sb_moments)(const float* x, Size pixels, int channels, double* __restrict sums) {
  for (Size pixel = 0; pixel < pixels; ++pixel, x += channels) {
    for (int c = 0; c < channels; ++c) {
      sums[c] += x[c];
      sums[channels + c] += double(x[c]) * x[c];
    }
  }
}
