// Linear prediction across a gap, behind a C interface. Every sum has a fixed order, in lanes that
// the compiler vectorises, so all instruction sets give the same bits.
#include <algorithm>
#include <cmath>
#include <cstring>
#include <vector>

#include "dispatch.h"

using namespace a2sb;

namespace {

using Doubles = std::vector<double>;

constexpr double kNegligible = 1e-100;  // a prediction stops here, since subnormal numbers are slow

// Four lanes of a sum. Compilers vectorise a plain loop of sums badly, or not at all.
#ifdef __GNUC__
using Lanes = double __attribute__((vector_size(32)));

inline void add_products(Lanes& sums, const double* a, const double* b) {
  Lanes x, y;
  std::memcpy(&x, a, sizeof x);
  std::memcpy(&y, b, sizeof y);
  sums += x * y;
}

inline void add_multiple(Lanes& sums, double a, const double* b) {
  Lanes y;
  std::memcpy(&y, b, sizeof y);
  sums += a * y;
}
#else
using Lanes = double[4];

inline void add_products(Lanes& sums, const double* a, const double* b) {
  for (int lane = 0; lane < 4; ++lane) sums[lane] += a[lane] * b[lane];
}

inline void add_multiple(Lanes& sums, double a, const double* b) {
  for (int lane = 0; lane < 4; ++lane) sums[lane] += a * b[lane];
}
#endif

// The sum of the lanes, and of the products from `done` on, which were too few to fill them.
inline double total(const Lanes& sums, const double* a, const double* b, int done, int count) {
  double sum = (sums[0] + sums[1]) + (sums[2] + sums[3]);
  for (int i = done; i < count; ++i) sum += a[i] * b[i];
  return sum;
}

// Four sums run side by side, so that no addition waits for the one before.
double dot(const double* a, const double* b, int count) {
  Lanes p = {};
  Lanes q = {};
  Lanes u = {};
  Lanes v = {};
  int i = 0;
  for (; i + 16 <= count; i += 16) {
    add_products(p, a + i, b + i);
    add_products(q, a + i + 4, b + i + 4);
    add_products(u, a + i + 8, b + i + 8);
    add_products(v, a + i + 12, b + i + 12);
  }
  for (; i + 4 <= count; i += 4) add_products(p, a + i, b + i);
  return total(p, a, b, i, count) + total(q, a, b, 0, 0) + total(u, a, b, 0, 0) +
         total(v, a, b, 0, 0);
}

// Four dot products with the same vector, which is then loaded only once.
void dot_four(const double* a, const double* const* b, int count, double* totals) {
  Lanes p = {};
  Lanes q = {};
  Lanes u = {};
  Lanes v = {};
  int i = 0;
  for (; i + 4 <= count; i += 4) {
    add_products(p, a + i, b[0] + i);
    add_products(q, a + i, b[1] + i);
    add_products(u, a + i, b[2] + i);
    add_products(v, a + i, b[3] + i);
  }
  totals[0] = total(p, a, b[0], i, count);
  totals[1] = total(q, a, b[1], i, count);
  totals[2] = total(u, a, b[2], i, count);
  totals[3] = total(v, a, b[3], i, count);
}

// Adds x's autocorrelation to c[0..order]. Each sample is multiplied into the sums of 32 lags,
// which stay in registers.
void autocorrelate(const double* x, int count, int order, double* c) {
  constexpr int kLags = 32;
  Doubles padded(x, x + count);
  padded.resize(count + kLags + 12);
  for (int lag = 0; lag <= order && lag < count; lag += kLags) {
    Lanes sums[kLags / 4] = {};
    // Samples four apart meet the same later ones, a vector further on, so each load serves two.
    for (int first = 0; first < count - lag; first += 8) {
      for (int i = first; i < first + 4; ++i) {
        const double* later = &padded[i + lag];
        for (int k = 0; k < kLags / 4; ++k) {
          add_multiple(sums[k], padded[i], later + 4 * k);
          add_multiple(sums[k], padded[i + 4], later + 4 * k + 4);
        }
      }
    }
    for (int k = 0; k < kLags && lag + k <= order; ++k) c[lag + k] += sums[k / 4][k % 4];
  }
}

// Adds a[0..order], reversed and times `reflection`, to itself: a step of Levinson's recursion.
void reflect(double* a, int order, double reflection) {
  double* last = a + order;
  A2SB_VECTORISE
  for (int i = 0; i < (order + 1) / 2; ++i) {
    const double low = a[i];
    const double high = last[-i];
    a[i] = low + reflection * high;
    last[-i] = high + reflection * low;
  }
  if (order % 2 == 0) a[order / 2] *= 1 + reflection;
}

// The samples that leave the sums of Burg's method as the order grows: a run's first, backwards,
// and its last. Each is read from `end - order` on.
struct Edge {
  const double* end;
  int length;
};

// Takes four edges' products out of g = R a and out of R's last row.
void drop_edges(const double* const* edges, const double* a, int count, double* g, double* row) {
  double errors[4];  // of the predictions at the edges
  dot_four(a, edges, count, errors);
  const double* p = edges[0];
  const double* q = edges[1];
  const double* u = edges[2];
  const double* v = edges[3];
  const double firsts[4] = {p[0], q[0], u[0], v[0]};
  A2SB_VECTORISE
  for (int i = 0; i < count; ++i) {
    g[i] -= (errors[0] * p[i] + errors[1] * q[i]) + (errors[2] * u[i] + errors[3] * v[i]);
    row[i] -= (firsts[0] * p[i] + firsts[1] * q[i]) + (firsts[2] * u[i] + firsts[3] * v[i]);
  }
}

}  // namespace

// Burg's method on `runs` (start, stop) of `samples`. Gives a[0..order] with a[0] = 1, and the
// model's autocorrelation r[0..order] with r[0] = 1. A run serves the orders below its length.
//
// The errors' energies are quadratic forms of a covariance matrix R, which differs from the
// autocorrelation only by the runs' edges. Updating R a in place of the errors takes one pass over
// the samples for each lag and no more (Vos, "A fast implementation of Burg's method", 2013).
// `floor` is a share of the energy that is added to R's diagonal, as white noise would be.
A2SB_EXPORT void a2sb_burg(int isa, const double* samples, int length, const int* runs,
                           int run_count, int order, double floor, double* a, double* r) {
  dispatch(isa, [=] {
    Doubles backwards(length);    // the samples
    Doubles c(order + 2);         // their autocorrelation
    Doubles g(order + 2);         // R a
    Doubles row(order + 2);       // R's last row
    Doubles zeros(order + 1);     // an edge that changes nothing, to make up a four
    Doubles mirror(order + 1);    // a[m] is at [order - m]
    Doubles reversed(order + 1);  // r[m] is at [order - m]
    std::reverse_copy(samples, samples + length, backwards.begin());
    std::vector<Edge> edges;
    for (const int* run = runs; run < runs + 2 * run_count; run += 2) {
      const int count = run[1] - run[0];
      if (count <= 0) continue;
      autocorrelate(samples + run[0], count, order, c.data());
      edges.push_back({&backwards[length - 1 - run[0]], count});
      edges.push_back({samples + run[1] - 1, count});
    }
    const auto is_longer = [](Edge x, Edge y) { return x.length > y.length; };
    std::stable_sort(edges.begin(), edges.end(), is_longer);

    a[0] = 1;
    mirror[order] = 1;
    reversed[order] = 1;
    g[0] = 2 * c[0] * (1 + floor);
    for (int m = 0; m < order; ++m) {
      // Bring R to the next order. Runs that are too short for it have no samples left to lose.
      while (!edges.empty() && edges.back().length <= m) edges.pop_back();
      for (size_t first = 0; first < edges.size(); first += 4) {
        const double* four[4];
        for (size_t i = 0; i < 4; ++i) {
          four[i] = first + i < edges.size() ? edges[first + i].end - m : zeros.data();
        }
        drop_edges(four, a, m + 1, g.data(), row.data());
      }
      row[m + 1] = 2 * c[m + 1];
      a[m + 1] = 0;
      double* flipped = &mirror[order - m - 1];
      g[m + 1] = dot(&row[1], &flipped[1], m + 1);

      // The reflection that leaves the least error, forwards and backwards, extends the model.
      const double energy = dot(a, g.data(), m + 1);
      const double product = dot(&flipped[1], &g[1], m + 1);
      const double reflection = std::abs(product) < energy ? -product / energy : 0;
      A2SB_VECTORISE
      for (int i = 0; i <= m + 1; ++i) {
        const double forwards = a[i];
        const double back = flipped[i];
        a[i] = forwards + reflection * back;
        flipped[i] = back + reflection * forwards;
      }
      reflect(g.data(), m + 1, reflection);
      reversed[order - m - 1] = -dot(a + 1, &reversed[order - m], m + 1);
    }
    std::reverse_copy(reversed.begin(), reversed.end(), r);
  });
}

// Continues x[0..order) for `count` more samples, each with a prediction error of zero.
A2SB_EXPORT void a2sb_extrapolate(int isa, const double* a, int order, double* x, int count) {
  dispatch(isa, [=] {
    Doubles reversed(order);
    std::reverse_copy(a + 1, a + order + 1, reversed.begin());
    for (int i = 0; i < count; ++i) {
      const double next = -dot(reversed.data(), x + i, order);
      x[order + i] = std::abs(next) < kNegligible ? 0 : next;
    }
  });
}

// x is `order` samples, `count` zeros, and `order` samples. The zeros become the values that
// minimise the prediction error's energy: a Toeplitz system in the autocorrelation of a.
A2SB_EXPORT void a2sb_interpolate(int isa, const double* a, int order, double* x, int count) {
  dispatch(isa, [=] {
    const int middle = std::max(order, count);
    Doubles both_ways(2 * middle + 1);
    Doubles wanted(count);           // the right side: what the known samples contribute
    Doubles v(count + 1);            // the predictor of Levinson's recursion
    double* b = &both_ways[middle];  // a's autocorrelation, at lags of either sign
    autocorrelate(a, order + 1, order, b);
    std::reverse_copy(b + 1, b + order + 1, b - order);
    for (int i = 0; i < count; ++i) {
      const int before = std::max(order - i, 0);
      const int after = std::max(order - (count - 1 - i), 0);
      const double from_before = dot(b - order, x + i, before);
      const double from_after = after ? dot(b + count - i, x + order + count, after) : 0;
      wanted[i] = -from_before - from_after;
    }

    // Levinson's recursion solves for the first m + 1 samples of the gap, from the first m.
    double* y = x + order;
    double error = b[0];
    v[0] = 1;
    for (int m = 0; m < count; ++m) {
      if (m > 0) {
        const double reflection = -dot(v.data(), b - m, m) / error;
        reflect(v.data(), m, reflection);
        error *= 1 - reflection * reflection;
      }
      const double gain = (wanted[m] - dot(y, b - m, m)) / error;
      const double* last = &v[m];
      A2SB_VECTORISE
      for (int i = 0; i <= m; ++i) y[i] += gain * last[-i];
    }
  });
}

// Solves (R + floor * I) w = values in place by Cholesky's method, where R[i][j] is r at the lag
// between the ascending places i and j. Gives 0 if rounding has left that matrix indefinite.
A2SB_EXPORT int a2sb_solve_at(int isa, const double* r, const int* places, int count, double floor,
                              double* values) {
  int solved = 0;
  dispatch(isa, [=, &solved] {
    Doubles lower(static_cast<size_t>(count) * (count + 1) / 2);
    const auto row = [&](int i) { return &lower[static_cast<size_t>(i) * (i + 1) / 2]; };
    // Factor a row at a time, and substitute forwards in the same pass.
    for (int i = 0; i < count; ++i) {
      double* ours = row(i);
      for (int j = 0; j < i; ++j) {
        ours[j] = (r[places[i] - places[j]] - dot(ours, row(j), j)) / row(j)[j];
      }
      const double pivot = r[0] + floor - dot(ours, ours, i);
      if (!(pivot > floor / 2)) return;
      ours[i] = std::sqrt(pivot);
      values[i] = (values[i] - dot(ours, values, i)) / ours[i];
    }
    // Substitute backwards.
    for (int i = count - 1; i >= 0; --i) {
      values[i] /= row(i)[i];
      for (int j = 0; j < i; ++j) values[j] -= row(i)[j] * values[i];
    }
    solved = 1;
  });
  return solved;
}
