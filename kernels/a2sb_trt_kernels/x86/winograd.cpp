// A 3x3 convolution by Winograd's method: 36 products for a tile of 4x4 outputs, not 144, or 64 for
// one of 6x6, not 324. The normalisation and SiLU before it, and the bias and residual after it,
// are in the same pass. Tensors are (rows, columns, channels).
//
// A tile's inputs, a square two pixels wider than the tile, are transformed into as many "points".
// So are the weights, once, by `pack`. The convolution is then one matrix product at each point,
// (tiles, inputs) x (inputs, outputs), and a last transform makes the products into outputs.
//
// A thread takes a unit of tiles through four stages, in scratch memory that stays in its cache:
//
//   activate     x        -> patch     (rows + 2, columns + 2, inputs)
//   spread       patch    -> tiles     (points, tiles, inputs)
//   multiply_by  tiles    -> products  (points, tiles, kPanel)   } for each panel of
//   gather       products -> y                                   } output channels
//
// A doubling is a transposed convolution of stride 2. It is computed as four 3x3 convolutions, one
// for each phase of the output: even or odd rows, and even or odd columns.
#include "winograd_compact.h"
#include "winograd_transforms.h"

// Field for field, `_ConvolutionArguments` in winograd.py.
struct Job {
  const float* x;              // (rows, columns, inputs)
  const float *gain, *shift;   // (rows, inputs), or null for no activation
  const float* weights;        // (outputs / kPanel, points, inputs, kPanel); see a2sb_pack
  const float* weight_scales;  // (outputs / kPanel, points, kPanel), in 16-bit mode
  const float* bias;           // for each of y's channels
  const float* residual;       // as y, or null
  float* y;
  int rows, columns, inputs, outputs;
  int tile;      // 4, or in 16-bit mode 4 or 6
  int narrow;    // 16-bit mode
  int doubling;  // each four panels are the four phases of an output of twice the size
  int next;      // the counter from which the threads take their work
};

namespace {

constexpr int kPhases = 4;
constexpr int kOddRows = 2;  // the bits of a phase's number
constexpr int kOddColumns = 1;
// What each strip asks of the next panel at each turn, so that 32 tiles fetch all of it.
constexpr int kFetchStep = 2 * kLanes * kTurn * kStrip / 32;
// Whether `Destinations` are fetched. That has been measured only with AVX2.
constexpr bool kFetchesEarly = kLanes == 8;

inline int least(int a, int b) { return a < b ? a : b; }
inline int pieces(int whole, int piece) { return (whole + piece - 1) / piece; }

// The pixels of y, and of the residual, that a panel's results go to. They lie far apart in main
// memory, so they are fetched a few at a time while the panel's products are computed.
struct Destinations {
  static constexpr int kAtATime = 3;  // with which a unit's strips get through all its pixels

  const float* y;
  const float* residual;  // or null
  Size first_of_row;      // the place of the next pixel's row
  Size across;            // from one pixel to the next
  Size down;              // from one row to the next
  int rows;               // that are left
  int columns;
  int column = 0;

  void fetch_some() {
    for (int done = 0; done < kAtATime && rows > 0; ++done) {
      const Size place = first_of_row + column * across;
      for (int k = 0; k < kPanel; k += kCacheLine) {
        fetch_to_write(y + place + k);
        if (residual) fetch_to_read(residual + place + k);
      }
      if (++column < columns) continue;
      column = 0;
      first_of_row += down;
      --rows;
    }
  }
};

// One point's product: `count` tiles by a panel. The next point's are fetched meanwhile.
template <bool kNarrow, int kRows>
void multiply(const float* tiles, int count, Size stride, const float* panel, int depth,
              const float* next_tiles, const float* next_panel, const float* tile_scales,
              const float* panel_scales, float* products, Destinations& destinations) {
  Size fetched = 0;
  const auto fetch = [&] {
    fetch_to_read(next_panel + fetched);
    fetch_to_read(next_tiles + fetched);
    fetched += kFetchStep;
  };
  for (int first = 0; first < count; first += kRows) {
    if (kFetchesEarly) destinations.fetch_some();
    const auto store = [&](int tile, int k, Vector sum) {
      at(products, (first + tile) * kPanel + k) =
          kNarrow ? sum * tile_scales[first + tile] * at(panel_scales, k) : sum;
    };
    multiply_strip<kNarrow, kRows>(tiles + first * stride, stride, panel, depth, store, fetch);
  }
}

// One thread's work on a rectangle of tiles, which may reach past the tensor's edges.
// Below, r and f are a row and a column (a frame), and c and k an input and an output channel.
template <int kTile>
struct Unit {
  static constexpr int kSide = kTile + 2;  // of a tile's inputs
  static constexpr int kPoints = kSide * kSide;
  // The most tiles in a row of the unit, and in all of it. Eleven of six span 64 columns.
  static constexpr int kUnitColumns = kTile == 4 ? 8 : 11;
  static constexpr int kUnit = 4 * kUnitColumns;
  static constexpr int kRows = kLanes == 16 ? kUnitColumns : kStrip;  // tiles multiplied at once
  static constexpr Size kProductPlane = kUnit * kPanel + kSkew;       // one point's products

  const Job& job;

  // The unit's shape, in tiles.
  const int wide = least(pieces(job.columns, kTile), kUnitColumns);
  const int high = kUnit / wide;

  // Sizes in floats, each of which holds two channels once they are rounded.
  const int depth = job.narrow ? job.inputs / 2 : job.inputs;  // of each dot product
  const Size pixel = job.inputs + kSkew;                       // a pixel of `patch`
  const Size line = (kTile * wide + 2) * pixel;                // a row of `patch`
  const Size stride = depth + kSkew;                           // one tile at one point of `tiles`
  const Size plane = kUnit * stride + kSkew;                   // all the tiles at one point

  // The distances in y between a tile's outputs. A doubling's other phases lie between them.
  const int zoom = job.doubling ? 2 : 1;
  const Size channels = job.outputs / (zoom * zoom);  // of y
  const Size across = zoom * channels;
  const Size down = zoom * job.columns * across;

  // The parts of the scratch memory. Only 16-bit mode uses `points` and `scales`.
  float* const patch;
  float* const points = patch + (kTile * high + 2) * line;  // one tile's, before rounding
  float* const tiles = points + kPoints * pixel;
  float* const scales = tiles + kPoints * plane;  // (points, tiles)
  float* const products = scales + kPoints * kUnit;

  // The rectangle in hand: its first pixel, and its number of tiles.
  int top = 0;
  int left = 0;
  int count = 0;

  Unit(const Job& shared, float* scratch) : job(shared), patch(scratch) {
    memset(scales, 0, kFloatBytes * kPoints * kUnit);  // a last strip also reads those past `count`
  }

  // Fills the patch with SiLU(x * gain + shift), and with zeros where it is outside x.
  void activate() const {
    for (int r = 0; r < kTile * count / wide + 2; ++r) {
      for (int f = 0; f < kTile * wide + 2; ++f) {
        const Size row = top + r - 1;
        const Size column = left + f - 1;
        const Size inputs = job.inputs;
        float* out = patch + r * line + f * pixel;
        if (row < 0 || row >= job.rows || column < 0 || column >= job.columns) {
          memset(out, 0, kFloatBytes * inputs);
          continue;
        }
        const float* x = job.x + (row * job.columns + column) * inputs;
        if (!job.gain) {
          memcpy(out, x, kFloatBytes * inputs);
          continue;
        }
        const float* gain = job.gain + row * inputs;
        const float* shift = job.shift + row * inputs;
        for (int c = 0; c < inputs; c += kLanes) {
          fetch_to_read(x + c + job.columns * inputs);  // the pixel below
          at(out, c) = silu(at(x, c) * at(gain, c) + at(shift, c));
        }
      }
    }
  }

  // Transforms a tile's square of the patch into a row of each point's matrix. In 16-bit mode
  // that goes by way of `points`, since a row can be rounded only once it is whole.
  void spread(int tile) const {
    const float* corner = patch + kTile * (tile / wide * line + tile % wide * pixel);
    float* out = job.narrow ? points : tiles + tile * stride;
    const Size apart = job.narrow ? pixel : plane;
    for (int c = 0; c < job.inputs; c += kLanes) {
      both_ways<kSide, kSide, Transforms<kTile>::input>(
          [&](int r, int f) { return at(corner, r * line + f * pixel + c); },
          [&](int r, int f, Vector value) { at(out, (kSide * r + f) * apart + c) = value; });
    }
    if (!job.narrow) return;
    // This is round_row in three loops, so that no row waits for its own root and division.
    float lengths[kPoints];
    float gains[kPoints];
    for (int point = 0; point < kPoints; ++point) {
      lengths[point] = sum_of_squares(points + point * pixel, job.inputs);
    }
    for (int point = 0; point < kPoints; ++point) {
      lengths[point] = sqrtf(lengths[point] + kTinySquare);
      gains[point] = kLength / lengths[point];
    }
    for (int point = 0; point < kPoints; ++point) {
      float* pairs = tiles + point * plane + tile * stride;
      scale_and_round(points + point * pixel, job.inputs, gains[point], pairs);
      scales[point * kUnit + tile] = lengths[point] * (1 / kLength);
    }
  }

  // A phase of a doubling has two taps each way, so its weights are zero along two edges.
  bool is_zero(int panel, int point) const {
    if (!job.doubling) return false;
    const int zero_row = panel & kOddRows ? 0 : kSide - 1;
    const int zero_column = panel & kOddColumns ? 0 : kSide - 1;
    return point / kSide == zero_row || point % kSide == zero_column;
  }

  // The first of a panel's channels in y.
  Size first_channel(int panel) const { return panel / (zoom * zoom) * kPanel; }

  // The place in y of a panel's output for one pixel of x.
  Size place_of(int panel, int row, int column) const {
    const int phase = job.doubling ? panel % kPhases : 0;
    const Size phase_offset = phase / 2 * (down / 2) + phase % 2 * channels;
    return row * down + column * across + phase_offset + first_channel(panel);
  }

  Destinations destinations_of(int panel) const {
    const int rows = least(count / wide * kTile, job.rows - top);
    const int columns = least(wide * kTile, job.columns - left);
    return {job.y, job.residual, place_of(panel, top, left), across, down, rows, columns};
  }

  // At each point, multiplies all the tiles by one panel of the weights.
  void multiply_by(int panel) const {
    const Size size = Size(depth) * kPanel;
    Destinations destinations = destinations_of(panel);
    for (int point = 0; point < kPoints; ++point) {
      float* out = products + point * kProductPlane;
      if (is_zero(panel, point)) {
        memset(out, 0, kFloatBytes * kUnit * kPanel);
        continue;
      }
      const Size index = panel * kPoints + point;
      const float* weights = job.weights + index * size;
      // The next point that has work, which may be in the next panel, is the one to fetch.
      int skip = 1;
      while (is_zero((index + skip) / kPoints, (index + skip) % kPoints)) ++skip;
      const float* next_tiles = tiles + (point + skip) % kPoints * plane;
      const auto product = job.narrow ? multiply<true, kRows> : multiply<false, kRows>;
      product(tiles + point * plane, count, stride, weights, depth, next_tiles,
              weights + skip * size, scales + point * kUnit, job.weight_scales + index * kPanel,
              out, destinations);
    }
  }

  // Transforms a tile's products into outputs, adds the bias and the residual, and writes y.
  void gather(int panel, int tile) const {
    const int row = top + tile / wide * kTile;
    const int column = left + tile % wide * kTile;
    const Size corner = place_of(panel, row, column);
    // The part of the tile that is inside y.
    const int rows = least(kTile, job.rows - row);
    const int columns = least(kTile, job.columns - column);

    // Calls visit(index in `sums`, place in y) for every step-th channel of that part.
    const auto each_vector = [&](int step, auto visit) {
      for (int r = 0; r < rows; ++r) {
        for (int f = 0; f < columns; ++f) {
          A2SB_UNROLL for (int k = 0; k < kPanel; k += step) {
            visit((r * kTile + f) * kPanel + k, corner + r * down + f * across + k);
          }
        }
      }
    };

    const float* in = products + tile * kPanel;
    const float* residual = job.residual;
    float* const y = job.y;
    each_vector(kCacheLine, [&](int, Size place) {
      fetch_to_write(y + place);
      if (residual) fetch_to_read(residual + place);
    });
    alignas(64) float sums[kTile * kTile * kPanel];
    for (int k = 0; k < kPanel; k += kLanes) {
      const Vector bias = at(job.bias, first_channel(panel) + k);
      both_ways<kSide, kTile, Transforms<kTile>::output>(
          [&](int r, int f) { return at(in, (kSide * r + f) * kProductPlane + k); },
          [&](int r, int f, Vector sum) { at(sums, (kTile * r + f) * kPanel + k) = sum + bias; });
    }
    each_vector(kLanes, [&](int index, Size place) {
      at(y, place) = at(sums, index) + (residual ? at(residual, place) : Vector{});
    });
  }

  // Takes rectangles, row by row, until none is left.
  void work(int* next) {
    const int in_a_row = pieces(job.columns, kTile * wide);
    const int in_a_column = pieces(job.rows, kTile * high);
    while (true) {
      const int rectangle = take(next);
      if (rectangle >= in_a_row * in_a_column) return;
      top = rectangle / in_a_row * kTile * high;
      left = rectangle % in_a_row * kTile * wide;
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
          [&](int r, int f, Vector weight) {
            at(points, (kSide * r + f) * plane + c * kPanel + k) = weight;
          });
    }
  }
  if (!pairs) return;
  for (Size point = 0; point < kSide * kSide; ++point) {
    round_panel(points + point * plane, kPanel, inputs, pairs + point * plane / 2,
                scales + point * kPanel);
  }
}

}  // namespace

// Every thread calls this with the same job, and scratch memory of its own.
A2SB_KERNEL(a2sb_convolve)(Job* job, float* scratch) {
  if (job->tile == 6) {
    Unit<6>(*job, scratch).work(&job->next);
  } else {
    Unit<4>(*job, scratch).work(&job->next);
  }
}

// Transforms one panel of weights: (inputs, 3, 3, kPanel) -> (points, inputs, kPanel). With
// `pairs`, that is then rounded to (points, inputs / 2, kPanel, 2), and `scales` (points, kPanel)
// undoes the rounding.
A2SB_KERNEL(a2sb_pack)(const float* taps, int inputs, int tile, float* points, float* pairs,
                       float* scales) {
  const auto pack_for_tile = tile == 6 ? pack<6> : pack<4>;
  pack_for_tile(taps, inputs, points, pairs, scales);
}

// The three kernels of winograd_compact.h. Every thread calls each, as it does a2sb_convolve.
A2SB_KERNEL(a2sb_measure_compact)(CompactJob* job, float*) {
  for (int panel = take(&job->next); panel < job->outputs / kPanel; panel = take(&job->next)) {
    compact::measure(*job, panel);
  }
}

A2SB_KERNEL(a2sb_spread_compact)(CompactJob* job, float* scratch) {
  for (int tile = take(&job->next); tile < compact::tile_count(*job); tile = take(&job->next)) {
    compact::spread(*job, tile, scratch);
  }
}

A2SB_KERNEL(a2sb_convolve_compact)(CompactJob* shared, float* scratch) {
  const CompactJob job = *shared;
  for (int panel = take(&shared->next); panel < job.outputs / kPanel; panel = take(&shared->next)) {
    compact::convolve(job, panel, scratch);
  }
}

// For GroupNorm: each channel's sum, then its sum of squares, added to `sums`.
A2SB_KERNEL(a2sb_moments)(const float* x, Size pixels, int channels, double* __restrict sums) {
  for (Size pixel = 0; pixel < pixels; ++pixel) {
    for (int c = 0; c < channels; ++c) {
      sums[c] += x[c];
      sums[channels + c] += double(x[c]) * x[c];
    }
    x += channels;
  }
}
