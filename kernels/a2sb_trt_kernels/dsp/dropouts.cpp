// The loops that screen one channel for dropouts. See dropouts.py for what each gives.
#include <algorithm>
#include <cmath>
#include <vector>

#include "exports.h"

namespace {

constexpr int kLanes = 8;
constexpr double kTiny = 1e-60;

// The sum of term(0) to term(n - 1), in an order that vectorises.
template <class Term>
inline auto sum_of(int n, Term term) {
  decltype(term(0)) lanes[kLanes] = {}, rest = 0;
  int i = 0;
  for (; i + kLanes <= n; i += kLanes) {
    for (int k = 0; k < kLanes; ++k) lanes[k] += term(i + k);
  }
  for (; i < n; ++i) rest += term(i);
  return ((lanes[0] + lanes[4]) + (lanes[2] + lanes[6])) +
         ((lanes[1] + lanes[5]) + (lanes[3] + lanes[7])) + rest;
}

inline float square(float value) { return value * value; }

// The mean squares of n samples, of their distances from their mean, and of their differences.
struct Power {
  double level, variance, slope;

  Power(const float* x, int n, int lag) {
    const float mean = sum_of(n, [&](int i) { return x[i]; }) / n;
    variance = sum_of(n, [&](int i) { return square(x[i] - mean); }) / double(n) + kTiny;
    level = variance + double(mean) * mean;
    slope = sum_of(n - lag, [&](int i) { return square(x[i + lag] - x[i]); }) / double(n - lag);
    slope += kTiny;
  }
};

// A linear predictor by Burg's method, which serves in both directions of time.
struct Predictor {
  std::vector<double> taps{1.0};
  double spread = kTiny, worst = kTiny;  // the mean size of its errors, and the largest

  Predictor(const float* x, int n, int order) {
    std::vector<double> forward(x, x + n), backward(forward);
    for (int m = 1; m <= order; ++m) {
      double *f = forward.data() + m, *b = backward.data();
      const double cross = sum_of(n - m, [&](int i) { return f[i] * b[i]; });
      const double energy = sum_of(n - m, [&](int i) { return f[i] * f[i] + b[i] * b[i]; });
      const double k = -2 * cross / (energy + kTiny);
      for (int i = 0; i < n - m; ++i) {
        const double old = f[i];
        f[i] += k * b[i], b[i] += k * old;
      }
      taps.push_back(0);
      const std::vector<double> old(taps);
      for (int i = 1; i <= m; ++i) taps[i] += k * old[m - i];
    }
    for (int i = order; i < n; ++i) {
      spread += std::abs(forward[i]), worst = std::max(worst, std::abs(forward[i]));
    }
    spread /= n - order;
  }

  // How many spreads *x lies from what the samples at x[step], x[2 * step], ... predict.
  double surprise(const float* x, int step) const {
    double error = 0;
    for (int i = 0; i < int(taps.size()); ++i) error += taps[i] * x[i * step];
    return std::abs(error) / spread;
  }
};

// Whether `count` values, from `first` in steps of `step`, are all above `floor`.
inline bool all_above(const float* first, int step, int count, float floor) {
  for (int i = 0; i < count; ++i) {
    if (!(first[i * step] > floor)) return false;
  }
  return true;
}

inline double mean_of(const float* first, int count) {
  double sum = 0;
  for (int i = 0; i < count; ++i) sum += first[i];
  return sum / count;
}

}  // namespace

A2SB_EXPORT int a2sb_flat_runs(const float* x, int n, int shortest, int* runs) {
  const int hop = shortest / 2;  // every such run holds two samples that are probed in turn
  int count = 0;
  for (int i = 0; i + hop < n; i += hop) {
    if (x[i] != x[i + hop]) continue;
    int start = i, stop = i + 1;
    while (stop < n && x[stop] == x[i]) ++stop;
    if (stop <= i + hop) continue;
    while (start > 0 && x[start - 1] == x[i]) --start;
    if (stop - start >= shortest) runs[2 * count] = start, runs[2 * count + 1] = stop, ++count;
    i = (stop - 1) / hop * hop;
  }
  return count;
}

// The first and last cells are left as they are, since differences reach into the neighbours.
A2SB_EXPORT void a2sb_fine_levels(const float* x, int cells, int lag, float slope_weight,
                                  float* __restrict envelope, float* __restrict bend) {
  const auto run = [&](int step) {
    for (int c = 1; c < cells - 1; ++c) {
      const float* y = x + c * kLanes * step;
      envelope[c] = sum_of(kLanes * step, [&](int i) {
        return square(y[i]) + slope_weight * square(y[i] - y[i - step]);
      });
      bend[c] = sum_of(kLanes * step,
                       [&](int i) { return square(y[i - step] + y[i + step] - 2 * y[i]); });
    }
  };
  lag == 1 ? run(1) : run(lag);  // the common case is unrolled
}

A2SB_EXPORT void a2sb_coarse_levels(const float* x, int cells, int size, float* __restrict energy,
                                    float* __restrict detrended) {
  std::vector<float> ramp(size);
  for (int i = 0; i < size; ++i) ramp[i] = i - (size - 1) / 2.0f;
  const float* t = ramp.data();
  const float norm = sum_of(size, [&](int i) { return square(t[i]); });
  for (int c = 0; c < cells; ++c, x += size) {
    const float mean = sum_of(size, [&](int i) { return x[i]; }) / size;
    const float slope = sum_of(size, [&](int i) { return x[i] * t[i]; }) / norm;
    detrended[c] = sum_of(size, [&](int i) { return square(x[i] - mean - slope * t[i]); });
    energy[c] = detrended[c] + size * square(mean) + norm * square(slope);
  }
}

A2SB_EXPORT int a2sb_falls(const float* level, int n, int width, int context, float depth,
                           float contrast, int* falls) {
  std::vector<float> sums(level, level + n - width + 1);
  float* window = sums.data();
  for (int k = 1; k < width; ++k) {
    for (int i = 0; i <= n - width; ++i) window[i] += level[i + k];
  }
  int count = 0;
  double last_step = 0;
  for (int cell = context + 1; cell <= n - width; ++cell) {
    // The cell before is passed over, since it may hold both music and hole.
    const float floor = depth * window[cell], *outside = window + cell - 1 - width;
    if (!((outside[0] > floor) & (outside[-width] > floor) & (outside[-2 * width] > floor)) ||
        !all_above(outside, -1, context - width + 1, floor)) {
      continue;
    }
    const double before = width * mean_of(level + cell - 1 - context, context);
    if (before <= contrast * window[cell]) continue;
    const double step = outside[0] / (window[cell] + 1e-4 * before);
    const bool same = count && cell - falls[count - 1] <= width;
    if (same && step <= last_step) continue;
    count += !same;
    falls[count - 1] = cell, last_step = step;
  }
  return count;
}

A2SB_EXPORT int a2sb_spikes(const float* level, int first, int last, int guard, int context,
                            float height, int* spikes) {
  int count = 0;
  for (int c = first; c < last; ++c) {
    const float ceiling = level[c] / height;
    const auto low = [&](int away) {
      return (level[c - away] < ceiling) & (level[c + away] < ceiling);
    };
    if (!(low(guard) & low(guard + 1))) continue;
    int away = guard;
    while (away < context && low(away)) ++away;
    if (away == context) spikes[count++] = c, c += guard;
  }
  return count;
}

A2SB_EXPORT void a2sb_powers(const float* x, int count, const int* bounds, int lag, double* powers) {
  for (const int* each = bounds; each < bounds + 2 * count; each += 2, powers += 3) {
    const Power power(x + each[0], each[1] - each[0], lag);
    powers[0] = power.level, powers[1] = power.variance, powers[2] = power.slope;
  }
}

A2SB_EXPORT void a2sb_flat_sides(const float* samples, int direction, int count, const int* places,
                                 int context, int edge, int lag, double* measures) {
  std::vector<float> copy(context + 1);
  const float* x = copy.data() + 1;  // outwards from the run, whose value is x[-1]
  for (const int* place = places; place < places + count; ++place, measures += 10) {
    const float* origin = samples + *place - (direction > 0);
    for (int i = 0; i <= context; ++i) copy[i] = origin[direction * i];
    const float value = x[-1], sign = value < 0 ? -1 : 1;
    int changes = 0, others = 1, beyond = 0;
    float step = INFINITY, steepest = 0;
    for (int i = 1; i <= 12; ++i) steepest = std::max(steepest, std::abs(x[i] - x[i - 1]));
    for (int i = 1; i < context; ++i) {
      changes += x[i] != x[i - 1], others += x[i] != value, beyond += sign * x[i] > sign * value;
    }
    for (int i = 1; i < context / 4; ++i) {
      if (x[i] != x[i - 1]) step = std::min(step, std::abs(x[i] - x[i - 1]));
    }
    const Power near(x, edge, lag), far(x, context / 2, lag), first(x, 3 * lag, lag);
    measures[0] = std::sqrt(sum_of(context / 8, [&](int i) { return square(x[i] - value); }) /
                            double(context / 8));
    measures[1] = std::sqrt(near.level / far.level);
    measures[2] = std::sqrt(near.slope / far.slope);
    measures[3] = std::sqrt(first.level / far.level);
    measures[4] = std::sqrt(first.slope / far.slope);
    measures[5] = step;
    measures[6] = double(changes) / others;
    measures[7] = std::abs(x[0] - value) / (steepest + kTiny);
    measures[8] = beyond + (sign * x[0] > sign * value);
    measures[9] = std::max(steepest, std::abs(x[0] - value));
  }
}

A2SB_EXPORT void a2sb_cuts(const float* samples, int direction, int count, int* places, int reach,
                           int inner, int fit, int lag, int order, float slope_weight, float quantum,
                           double* errors) {
  const int outer = 2 * inner, slack = inner;
  const int before = reach + slack + fit, n = before + reach + 2 * inner;
  std::vector<float> copy(n);
  std::vector<double> sums(n + 1), squares(n + 1), slopes(n + 1);
  const float* x = copy.data();  // the music, and then the hole
  const auto variance = [&](int a, int b) {
    const double mean = (sums[b] - sums[a]) / (b - a);
    return std::max((squares[b] - squares[a]) / (b - a) - mean * mean, 0.0);
  };
  const auto slope = [&](int a, int b) { return (slopes[b] - slopes[a + lag]) / (b - a - lag); };
  for (int* place = places; place < places + count; ++place) {
    const float* origin = samples + *place - (direction < 0);
    for (int i = 0; i < n; ++i) {
      copy[i] = origin[direction * (i - before)];
      sums[i + 1] = sums[i] + x[i], squares[i + 1] = squares[i] + square(x[i]);
      slopes[i + 1] = slopes[i] + (i < lag ? 0 : square(x[i] - x[i - lag]));
    }
    // Roughly, it is where the energy steps down most.
    const double floor = 1e-3 * (variance(0, before) + slope_weight * slope(0, before)) + kTiny;
    int rough = before;
    double steepest = 0;
    for (int t = before - reach; t <= before + reach; ++t) {
      const double step = (variance(t - outer, t) + slope_weight * slope(t - outer, t + lag)) /
                          (variance(t, t + inner) + slope_weight * slope(t, t + inner) + floor);
      if (step > steepest) steepest = step, rough = t;
    }
    // Exactly, it is where a predictor of the music should hand over to one of the hole.
    const Predictor music(x, fit, order);
    Predictor hole(x + rough + 2 * lag, inner - 4 * lag, 1);
    hole.spread = std::max(hole.spread, quantum / 4.0);
    const double bias = std::log(music.spread / hole.spread), rounding = quantum / music.spread / 3;
    double cost = 0, least = 0;  // negative log likelihoods, for errors of Laplace's distribution
    int t = fit;
    for (int i = t; i < rough + inner / 4; ++i) {
      cost += bias + music.surprise(x + i, -1) - hole.surprise(x + i, 1);
      if (cost < least) least = cost, t = i + 1;
    }
    *place += direction * (t - before);
    double surprise = 0;
    for (int i = t - 2 * lag; i < t + 6 * lag; ++i) {
      surprise = std::max(surprise, music.surprise(x + i, -1));
    }
    const float* clear = x + t + order + lag;  // of the edge
    const double calm = sum_of(16 * lag, [&](int i) { return music.surprise(clear + i, -1); });
    *errors++ = surprise * music.spread / music.worst + kTiny;
    *errors++ = std::max(calm / (16 * lag), rounding) + kTiny;
  }
}

A2SB_EXPORT void a2sb_surprises(const float* x, int first, int n, int order, float* surprises) {
  const Predictor music(x, first, order);
  for (int i = first; i < n; ++i) surprises[i - first] = float(std::min(music.surprise(x + i, -1), 1e30));
}
