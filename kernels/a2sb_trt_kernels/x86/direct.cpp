// A direct convolution in 16-bit mode, for the layers that Winograd's method does not suit.
// Tensors are (rows, columns, channels). Each pixel is rounded once, for all the taps that read it.
#include "products.h"

// Field for field, `_DirectArguments` in direct.py.
struct DirectJob {
  const float *x, *gain, *shift;  // gain and shift are (rows, inputs), or null for no activation
  float *pixels, *pixel_scales;   // x, rounded, with a border of one pixel whose scales are 0
  const float *weights, *weight_scales, *bias, *residual;
  float* y;
  int rows, columns, inputs, outputs;
  int side, stride, top, left;  // of the taps, and the first one's place in `pixels`
  int zoom;                     // y is written at every zoom-th row and column
  int next;
};

namespace {
constexpr int kBlock = 256;  // pixels whose sums are held at once
constexpr int kChunk = 128;  // pairs of channels whose weights stay in the L1 cache
}  // namespace

// Every thread calls this and then the next, with the same job and scratch memory of its own.
A2SB_KERNEL(a2sb_round_pixels)(DirectJob* job, float* scratch) {
  const Size inputs = job->inputs, pitch = inputs / 2 + kSkew;
  for (Size row; (row = take(&job->next)) < job->rows;) {
    for (Size column = 0; column < job->columns; ++column) {
      const float* x = job->x + (row * job->columns + column) * inputs;
      for (Size c = 0, first = row * inputs; job->gain && c < inputs; c += kLanes) {
        at(scratch, c) = silu(at(x, c) * at(job->gain, first + c) + at(job->shift, first + c));
      }
      const Size pixel = (row + 1) * (job->columns + 2) + column + 1;
      job->pixel_scales[pixel] =
          round_row(job->gain ? scratch : x, inputs, job->pixels + pixel * pitch);
    }
  }
}

A2SB_KERNEL(a2sb_convolve_directly)(DirectJob* shared, float* sums) {
  const DirectJob job = *shared;
  const int columns = job.columns / job.stride, panels = job.outputs / kPanel;
  const int blocks = job.rows / job.stride * columns / kBlock, taps = job.side * job.side;
  const Size depth = job.inputs / 2, pitch = depth + kSkew, line = job.columns + 2;
  for (int n; (n = take(&shared->next)) < blocks * panels;) {
    const int first = n / panels * kBlock, panel = n % panels;
    for (int index = 0; index < kBlock * kPanel; index += kLanes) {
      at(sums, index) = at(job.bias, panel * kPanel + index % kPanel);
    }
    for (Size done = 0; done < depth; done += kChunk) {
      const int chunk = depth - done < kChunk ? depth - done : kChunk;
      for (int tap = 0; tap < taps; ++tap) {
        const float* weights = job.weights + ((panel * taps + tap) * depth + done) * kPanel;
        const float* scales = job.weight_scales + (panel * taps + tap) * kPanel;
        const float* ahead = weights + (tap + 1 < taps ? depth : chunk - tap * depth) * kPanel;
        const Size corner = (job.top + tap / job.side) * line + job.left + tap % job.side;
        int row = first / columns, column = first % columns;
        for (int strip = 0; strip < kBlock / kStrip; ++strip) {
          fetch_part(ahead, chunk * kPanel, strip, kBlock / kStrip);
          const Size pixel = corner + (row * line + column) * job.stride;
          float* out = sums + strip * kStrip * kPanel;
          multiply_strip<true>(job.pixels + pixel * pitch + done, job.stride * pitch, weights,
                               chunk, [&](int r, int k, Vector sum) {
                                 const float scale = job.pixel_scales[pixel + r * job.stride];
                                 at(out, r * kPanel + k) += sum * scale * at(scales, k);
                               });
          if ((column += kStrip) == columns) column = 0, ++row;
        }
      }
    }
    for (int index = 0; index < kBlock; ++index) {
      const Size row = (first + index) / columns, column = (first + index) % columns;
      const Size place = (row * job.zoom * columns + column) * job.zoom * job.outputs;
      for (Size k = 0, out = place + panel * kPanel; k < kPanel; k += kLanes) {
        const Vector residual = job.residual ? at(job.residual, out + k) : Vector{};
        at(job.y, out + k) = at(sums, index * kPanel + k) + residual;
      }
    }
  }
}

// (inputs, taps, kPanel) -> (taps, inputs / 2, kPanel), and scales (taps, kPanel).
A2SB_KERNEL(a2sb_pack_taps)(const float* values, int inputs, int taps, float* panels,
                            float* scales) {
  for (Size tap = 0; tap < taps; ++tap) {
    round_panel(values + tap * kPanel, taps * kPanel, inputs, panels + tap * inputs / 2 * kPanel,
                scales + tap * kPanel);
  }
}
