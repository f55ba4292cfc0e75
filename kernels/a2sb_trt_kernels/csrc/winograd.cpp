// A 3x3 convolution by Winograd's F(4x4, 3x3): 36 products for each tile of 16 outputs, not 144.
// The normalisation and SiLU before it, and the bias and residual after it, are in the same pass.
// Tensors are (rows, columns, channels).
#include "products.h"

// Field for field, `_ConvolutionArguments` in winograd.py.
struct Job {
  const float *x, *gain, *shift;  // gain and shift are (rows, inputs), or null for no activation
  const float* weights;           // (outputs / kPanel, kPoints, inputs, kPanel); see `pack`
  const float *weight_scales, *bias, *residual;
  float* y;
  int rows, columns, inputs, outputs;
  int narrow;     // 16-bit mode
  int doubling;   // each four panels are the four phases of an output of twice the size
  int next;       // shared by the threads
};

namespace {

constexpr int kPoints = 36;
constexpr int kUnit = 32, kUnitColumns = 8;  // tiles that a thread takes at once
// Interpolating at 0, +-kA, +-kB and infinity rounds less than at the usual +-1 and +-2.
constexpr float kA = 0.625f, kB = 1.5f, kAA = kA * kA, kBB = kB * kB;

inline void input_transform(const Vector* d, Vector* out, int stride) {
  const Vector even_a = d[4] - kBB * d[2], odd_a = d[3] - kBB * d[1];
  const Vector even_b = d[4] - kAA * d[2], odd_b = d[3] - kAA * d[1];
  out[0] = kAA * kBB * d[0] - (kAA + kBB) * d[2] + d[4];
  out[stride] = even_a + kA * odd_a;
  out[2 * stride] = even_a - kA * odd_a;
  out[3 * stride] = even_b + kB * odd_b;
  out[4 * stride] = even_b - kB * odd_b;
  out[5 * stride] = kAA * kBB * d[1] - (kAA + kBB) * d[3] + d[5];
}

inline void weight_transform(const Vector* g, Vector* out, int stride) {
  constexpr float a = 1 / (2 * kAA * (kAA - kBB)), b = 1 / (2 * kBB * (kBB - kAA));
  out[0] = g[0] * (1 / (kAA * kBB));
  out[stride] = (g[0] + kAA * g[2] + kA * g[1]) * a;
  out[2 * stride] = (g[0] + kAA * g[2] - kA * g[1]) * a;
  out[3 * stride] = (g[0] + kBB * g[2] + kB * g[1]) * b;
  out[4 * stride] = (g[0] + kBB * g[2] - kB * g[1]) * b;
  out[5 * stride] = g[2];
}

inline void output_transform(const Vector* m, Vector* out, int stride) {
  const Vector even_a = m[1] + m[2], odd_a = m[1] - m[2], even_b = m[3] + m[4], odd_b = m[3] - m[4];
  out[0] = m[0] + even_a + even_b;
  out[stride] = kA * odd_a + kB * odd_b;
  out[2 * stride] = kAA * even_a + kBB * even_b;
  out[3 * stride] = kAA * kA * odd_a + kBB * kB * odd_b + m[5];
}

// Along both sides of a square. Each of the two passes also transposes.
template <int kIn, int kOut, auto transform, class Load, class Store>
inline void both_ways(Load load, Store store) {
  Vector half[kOut * kIn], line[kIn], result[kOut];
  A2SB_UNROLL for (int column = 0; column < kIn; ++column) {
    A2SB_UNROLL for (int row = 0; row < kIn; ++row) line[row] = load(row, column);
    transform(line, half + column, kIn);
  }
  A2SB_UNROLL for (int row = 0; row < kOut; ++row) {
    transform(half + row * kIn, result, 1);
    A2SB_UNROLL for (int column = 0; column < kOut; ++column) store(row, column, result[column]);
  }
}

// (kUnit, inputs) by (inputs, kPanel). The next panel and the next tiles are fetched meanwhile.
template <bool kNarrow>
void multiply(const float* tiles, Size stride, const float* panel, int depth,
              const float* next_tiles, const float* next_panel, const float* tile_scales,
              const float* panel_scales, float* products) {
  Size fetched = 0;
  for (int first = 0; first < kUnit; first += kStrip) {
    multiply_strip<kNarrow>(
        tiles + first * stride, stride, panel, depth,
        [&](int tile, int k, Vector sum) {
          at(products, (first + tile) * kPanel + k) =
              kNarrow ? sum * tile_scales[first + tile] * at(panel_scales, k) : sum;
        },
        [&] {
          __builtin_prefetch(next_panel + fetched, 0, 2);
          __builtin_prefetch(next_tiles + fetched, 0, 2);
          fetched += 4 * kLanes * kStrip / kUnit;
        });
  }
}

// One thread's work on a rectangle of tiles.
struct Unit {
  const Job& job;
  const int wide = job.columns / 4 < kUnitColumns ? job.columns / 4 : kUnitColumns;
  const int high = kUnit / wide, depth = job.narrow ? job.inputs / 2 : job.inputs;
  const Size pixel = job.inputs + kSkew, line = (4 * wide + 2) * pixel;
  const Size stride = depth + kSkew, plane = kUnit * stride + kSkew;
  static constexpr Size kProductPlane = kUnit * kPanel + kSkew;
  float* const patch;
  float* const points = patch + (4 * high + 2) * line;
  float* const tiles = points + kPoints * pixel;
  float* const scales = tiles + kPoints * plane;
  float* const products = scales + kPoints * kUnit;
  int top = 0, left = 0;

  Unit(const Job& shared, float* scratch) : job(shared), patch(scratch) {}

  void activate() const {
    for (int r = 0; r < 4 * high + 2; ++r) {
      for (int f = 0; f < 4 * wide + 2; ++f) {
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
    const float* corner = patch + 4 * (tile / wide * line + tile % wide * pixel);
    float* out = job.narrow ? points : tiles + tile * stride;
    const Size apart = job.narrow ? pixel : plane;
    for (int c = 0; c < job.inputs; c += kLanes) {
      both_ways<6, 6, input_transform>(
          [&](int r, int f) { return at(corner, r * line + f * pixel + c); },
          [&](int r, int f, Vector value) { at(out, (6 * r + f) * apart + c) = value; });
    }
    for (int point = 0; job.narrow && point < kPoints; ++point) {
      scales[point * kUnit + tile] =
          round_row(points + point * pixel, job.inputs, tiles + point * plane + tile * stride);
    }
  }

  // A phase of a doubling has two taps each way, so its weights are zero at 11 of the points.
  bool is_zero(int panel, int point) const {
    return job.doubling && (point / 6 == (panel & 2 ? 0 : 5) || point % 6 == (panel & 1 ? 0 : 5));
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
      (job.narrow ? multiply<true> : multiply<false>)(
          tiles + point * plane, stride, weights, depth, tiles + (point + skip) % kPoints * plane,
          weights + skip * size, scales + point * kUnit, job.weight_scales + index * kPanel, out);
    }
  }

  void gather(int panel, int tile) const {
    const int zoom = 1 + job.doubling, phase = job.doubling ? panel % 4 : 0;
    const Size channels = job.outputs / (zoom * zoom), first = panel / (zoom * zoom) * kPanel;
    const Size across = zoom * channels, down = zoom * job.columns * across;
    const Size corner = (top + tile / wide * 4) * down + (left + tile % wide * 4) * across +
                        phase / 2 * (down / 2) + phase % 2 * channels + first;
    const float *in = products + tile * kPanel, *residual = job.residual;
    float* const y = job.y;
    for (int k = 0; k < kPanel; k += kLanes) {
      const Vector bias = at(job.bias, first + k);
      both_ways<6, 4, output_transform>(
          [&](int r, int f) { return at(in, (6 * r + f) * kProductPlane + k); },
          [&](int r, int f, Vector value) {
            const Size index = corner + r * down + f * across + k;
            at(y, index) = value + bias + (residual ? at(residual, index) : Vector{});
          });
    }
  }
};

}  // namespace

// Every thread calls this with the same job, and scratch memory of its own.
A2SB_KERNEL(a2sb_convolve)(Job* job, float* scratch) {
  Unit unit(*job, scratch);
  const int across = job->columns / (4 * unit.wide), down = job->rows / (4 * unit.high);
  for (int n; (n = take(&job->next)) < across * down;) {
    unit.top = n / across * 4 * unit.high;
    unit.left = n % across * 4 * unit.wide;
    unit.activate();
    for (int tile = 0; tile < kUnit; ++tile) unit.spread(tile);
    for (int panel = 0; panel < job->outputs / kPanel; ++panel) {
      unit.multiply_by(panel);
      for (int tile = 0; tile < kUnit; ++tile) unit.gather(panel, tile);
    }
  }
}

// (inputs, 3, 3, kPanel) -> (kPoints, inputs, kPanel). With `pairs`, that is then rounded to
// (kPoints, inputs / 2, kPanel, 2), and `scales` (kPoints, kPanel) undoes the rounding.
A2SB_KERNEL(a2sb_pack)(const float* taps, int inputs, float* points, float* pairs, float* scales) {
  const Size plane = Size(inputs) * kPanel;
  for (Size c = 0; c < inputs; ++c) {
    for (int k = 0; k < kPanel; k += kLanes) {
      both_ways<3, 6, weight_transform>(
          [&](int r, int f) { return at(taps, (9 * c + 3 * r + f) * kPanel + k); },
          [&](int r, int f, Vector v) { at(points, (6 * r + f) * plane + c * kPanel + k) = v; });
    }
  }
  for (Size point = 0; pairs && point < kPoints; ++point) {
    round_panel(points + point * plane, kPanel, inputs, pairs + point * plane / 2,
                scales + point * kPanel);
  }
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
