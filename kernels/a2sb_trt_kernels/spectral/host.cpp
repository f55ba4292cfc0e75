// The kernels as vectorised CPU loops, behind a C interface. host.py runs the FFTs between them.
#include <algorithm>

#include "dispatch.h"
#include "features_math.h"
#include "noise_rows.h"

using namespace a2sb;

namespace {

// Spectra are frame by frame and features row by row, so both pass through a square tile that
// stays in the L1 cache.
constexpr int kTile = 32;

struct Tile {
  float re[kTile][kTile], im[kTile][kTile];  // [row][frame]
};

// Calls visit(first row, first frame, number of frames) for each tile.
template <class Visit>
void for_each_tile(int frames, Visit visit) {
  for (int row = 0; row < kRows; row += kTile) {
    for (int frame = 0; frame < frames; frame += kTile) {
      visit(row, frame, std::min(kTile, frames - frame));
    }
  }
}

}  // namespace

// samples -> windowed (frames, kFft)
A2SB_EXPORT void a2sb_window(int isa, const float* samples, const float* window, int frames,
                             float* windowed) {
  dispatch(isa, [=] {
    for (int frame = 0; frame < frames; ++frame) {
      const float* in = samples + frame * kHop;
      float* out = windowed + frame * kFft;
      A2SB_VECTORISE
      for (int i = 0; i < kFft; ++i) out[i] = in[i] * window[i];
    }
  });
}

// spectrum (frames, kBins) -> features (3, kRows, frames)
A2SB_EXPORT void a2sb_features(int isa, const Complex* spectrum, int frames, float* features) {
  dispatch(isa, [=] {
    for_each_tile(frames, [=](int row, int frame, int width) {
      Tile tile;
      for (int f = 0; f < width; ++f) {
        for (int r = 0; r < kTile; ++r) {
          const Complex bin = spectrum[(frame + f) * kBins + row + r + 1];
          tile.re[r][f] = bin.re;
          tile.im[r][f] = bin.im;
        }
      }
      for (int r = 0; r < kTile; ++r) {
        float* out = features + (row + r) * frames + frame;
        A2SB_VECTORISE
        for (int f = 0; f < width; ++f) {
          store(out, f, kRows * frames, to_features({tile.re[r][f], tile.im[r][f]}));
        }
      }
    });
  });
}

// Two sets of features -> their masked difference (frames, kBins), and each frame's summed phase
// error. Both outputs start as zeros.
A2SB_EXPORT void a2sb_spectrum_change(int isa, const float* restored, const float* known,
                                      const int* mask, int frames, Complex* spectrum,
                                      float* errors) {
  dispatch(isa, [=] {
    for_each_tile(frames, [=](int row, int frame, int width) {
      Tile tile;
      for (int r = 0; r < kTile; ++r) {
        const int at = (row + r) * frames + frame;
        A2SB_VECTORISE
        for (int f = 0; f < width; ++f) {
          const bool masked = row + r >= mask[frame + f];
          const Cell cell = load(restored, at + f, kRows * frames);
          const Complex change = bin_change(cell, load(known, at + f, kRows * frames), masked);
          tile.re[r][f] = change.re;
          tile.im[r][f] = change.im;
          errors[frame + f] += masked ? phase_error(cell) : 0.0f;
        }
      }
      for (int f = 0; f < width; ++f) {
        for (int r = 0; r < kTile; ++r) {
          spectrum[(frame + f) * kBins + row + r + 1] = {tile.re[r][f], tile.im[r][f]};
        }
      }
    });
  });
}

// waves (frames, kFft) -> samples, kOverlap - 1 hops longer than the frames, starting as zeros.
A2SB_EXPORT void a2sb_overlap_add(int isa, const float* waves, const float* window, int frames,
                                  int frames_before, int frames_after, float* samples) {
  dispatch(isa, [=] {
    for (int frame = 0; frame < frames; ++frame) {
      const float* in = waves + frame * kFft;
      float* out = samples + frame * kHop;
      A2SB_VECTORISE
      for (int i = 0; i < kFft; ++i) out[i] += in[i] * window[i];
    }
    for (int hop = 0; hop < frames + kOverlap - 1; ++hop) {
      float* out = samples + hop * kHop;
      A2SB_VECTORISE
      for (int i = 0; i < kHop; ++i) {
        out[i] /= window_power(window, hop, i, -frames_before, frames + frames_after);
      }
    }
  });
}

// One move along the bridge, x -> next, for the rows from `first_row` up to `end_row`. Gives
// whether every eps that it used was finite.
//
// The eps may be halves of a window, so their rows have strides of their own. If there is a `late`,
// it is copied to `carried`, which may be eps_a. If there is a `prediction`, it holds the last
// pass's, which counts in this move, and is then replaced by this pass's.
A2SB_EXPORT int a2sb_step(int isa, const Step* arguments, const float* x, const float* eps_a,
                          int stride_a, const float* eps_b, int stride_b, const float* late,
                          int stride_late, const float* known, const int* mask, int frames,
                          float* next, float* carried, float* prediction, int first_row,
                          int end_row) {
  if (frames == 0) return true;
  int faults = 0;
  dispatch(isa, [=, &faults] {
    const Step step = *arguments;
    const auto ends = std::minmax_element(mask, mask + frames);
    for (int row = first_row; row < end_row; ++row) {
      const bool some_masked = row >= *ends.first;
      const bool some_known = row < *ends.second;
      // Noise is most of the cost, and a job's first and last moves need little or none.
      const bool noisy =
          (step.masked_noise != 0 && some_masked) || (step.known_noise != 0 && some_known);
      for (int first = 0; first < frames; first += kRun) {
        const int count = std::min(kRun, frames - first);
        float z[3 * kRun];
        if (noisy) {
          noise_run(isa, step, row, first, count, z);
        } else {
          std::fill_n(z, 3 * kRun, 0.0f);
        }
        // A channel at a time: the planes all fall on the same sets of the cache.
        for (int channel = 0; channel < 3; ++channel) {
          const int line = channel * kRows + row;
          const int at = line * frames + first;
          const float* a = eps_a + line * stride_a + first;
          const float* b = eps_b + line * stride_b + first;
          // If all is masked these go unused, and x is already in the cache.
          const float* kept = some_known ? known + at : x + at;
          int found = 0;
          A2SB_VECTORISE
          for (int f = 0; f < count; ++f) {
            // Only a finite number less itself is zero. Unlike isfinite, this vectorises.
            found |= (a[f] - a[f]) + (b[f] - b[f]) != 0;
            next[at + f] = advance(step, row >= mask[first + f], x[at + f], a[f], b[f], kept[f],
                                   z[channel * kRun + f]);
          }
          faults |= found;
          if (prediction && some_masked) {  // while the run is still in the L1 cache
            A2SB_VECTORISE
            for (int f = 0; f < count; ++f) {
              const float recalled = next[at + f] + step.earlier_gain * prediction[at + f];
              next[at + f] = row >= mask[first + f] ? recalled : next[at + f];
              prediction[at + f] = predict(step, x[at + f], a[f], b[f]);
            }
          }
          if (late) memcpy(carried + at, late + line * stride_late + first, sizeof(float) * count);
        }
      }
    }
  });
  return !faults;
}
