// A direct convolution in 16-bit mode (see products.h), for the layers that Winograd's method does
// not suit. Tensors are (rows, columns, channels). It takes two kernels.
//
//   a2sb_round_pixels       activates and rounds each pixel once, for all the taps that read it.
//   a2sb_convolve_directly  sums one matrix product for each tap: shifted pixels x its weights.
#include "products.h"

// Field for field, `_DirectArguments` in direct.py.
struct DirectJob {
  const float* x;              // (rows, columns, inputs)
  const float *gain, *shift;   // (rows, inputs), or null for no activation
  float* pixels;               // x, rounded: (rows + 2, columns + 2, inputs / 2 + kSkew)
  float* pixel_scales;         // (rows + 2, columns + 2); 0 in the border, which pads x with zeros
  const float* weights;        // rounded: (outputs / kPanel, taps, inputs / 2, kPanel)
  const float* weight_scales;  // (outputs / kPanel, taps, kPanel)
  const float* bias;           // (outputs)
  const float* residual;       // as y, or null
  float* y;
  int rows, columns, inputs, outputs;
  int side;  // of the square of taps
  int stride;
  int top, left;  // the first tap's place in `pixels`
  int zoom;       // y is written at every zoom-th row and column
  int next;       // the counter from which the threads take their work
};

namespace {
constexpr int kBlock = 256;  // pixels whose sums are held at once
constexpr int kChunk = 128;  // pairs of channels whose weights stay in the L1 cache
}  // namespace

// Every thread calls this and then the next, with the same job and scratch memory of its own.
// A piece of work is one row.
A2SB_KERNEL(a2sb_round_pixels)(DirectJob* job, float* scratch) {
  const Size inputs = job->inputs;
  const Size pitch = inputs / 2 + kSkew;
  while (true) {
    const Size row = take(&job->next);
    if (row >= job->rows) return;
    for (Size column = 0; column < job->columns; ++column) {
      const float* x = job->x + (row * job->columns + column) * inputs;
      if (job->gain) {
        const float* gain = job->gain + row * inputs;
        const float* shift = job->shift + row * inputs;
        for (Size c = 0; c < inputs; c += kLanes) {
          at(scratch, c) = silu(at(x, c) * at(gain, c) + at(shift, c));
        }
        x = scratch;
      }
      const Size pixel = (row + 1) * (job->columns + 2) + column + 1;
      job->pixel_scales[pixel] = round_row(x, inputs, job->pixels + pixel * pitch);
    }
  }
}

// A piece of work is a block of output pixels by a panel of channels. `sums` is (kBlock, kPanel).
A2SB_KERNEL(a2sb_convolve_directly)(DirectJob* shared, float* sums) {
  const DirectJob job = *shared;
  const int columns = job.columns / job.stride;  // of the output
  const int panels = job.outputs / kPanel;
  const int blocks = job.rows / job.stride * columns / kBlock;
  const int taps = job.side * job.side;
  const Size depth = job.inputs / 2;
  const Size pitch = depth + kSkew;   // floats from one rounded pixel to the next
  const Size line = job.columns + 2;  // pixels from one row to the next

  while (true) {
    const int piece = take(&shared->next);
    if (piece >= blocks * panels) return;
    const int first = piece / panels * kBlock;
    const int panel = piece % panels;

    for (int index = 0; index < kBlock * kPanel; index += kLanes) {
      at(sums, index) = at(job.bias, panel * kPanel + index % kPanel);
    }

    // One tap's weights for one chunk of channels meet the whole block, a strip at a time.
    for (Size done = 0; done < depth; done += kChunk) {
      const int chunk = depth - done < kChunk ? depth - done : kChunk;
      for (int tap = 0; tap < taps; ++tap) {
        const float* weights = job.weights + ((panel * taps + tap) * depth + done) * kPanel;
        const float* scales = job.weight_scales + (panel * taps + tap) * kPanel;
        // After the last tap comes the first tap's next chunk.
        const float* ahead = weights + (tap + 1 < taps ? depth : chunk - tap * depth) * kPanel;
        const Size corner = (job.top + tap / job.side) * line + job.left + tap % job.side;
        int row = first / columns;
        int column = first % columns;
        for (int strip = 0; strip < kBlock / kStrip; ++strip) {
          fetch_part(ahead, chunk * kPanel, strip, kBlock / kStrip);
          const Size pixel = corner + (row * line + column) * job.stride;
          float* out = sums + strip * kStrip * kPanel;
          const auto add = [&](int r, int k, Vector sum) {
            const float scale = job.pixel_scales[pixel + r * job.stride];
            at(out, r * kPanel + k) += sum * scale * at(scales, k);
          };
          const float* pixels = job.pixels + pixel * pitch + done;
          multiply_narrow_strip(pixels, job.stride * pitch, weights, chunk, add);
          column += kStrip;
          if (column == columns) {
            column = 0;
            ++row;
          }
        }
      }
    }

    for (int index = 0; index < kBlock; ++index) {
      const Size row = (first + index) / columns;
      const Size column = (first + index) % columns;
      const Size place = (row * job.zoom * columns + column) * job.zoom * job.outputs;
      const Size out = place + panel * kPanel;
      for (Size k = 0; k < kPanel; k += kLanes) {
        const Vector residual = job.residual ? at(job.residual, out + k) : Vector{};
        at(job.y, out + k) = at(sums, index * kPanel + k) + residual;
      }
    }
  }
}

// Rounds one panel of weights: (inputs, taps, kPanel) -> (taps, inputs / 2, kPanel), and scales
// (taps, kPanel).
A2SB_KERNEL(a2sb_pack_taps)(const float* values, int inputs, int taps, float* panels,
                            float* scales) {
  for (Size tap = 0; tap < taps; ++tap) {
    round_panel(values + tap * kPanel, taps * kPanel, inputs, panels + tap * inputs / 2 * kPanel,
                scales + tap * kPanel);
  }
}
