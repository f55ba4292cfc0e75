// The loops that find an encoder's holes in a spectrogram. See holes.py for what each gives.
#include <algorithm>
#include <vector>

#include "dispatch.h"

using namespace a2sb;

namespace {

// Columns that pass through a perceptron together. Four outputs of them fill the registers.
constexpr int kColumns = 32;
constexpr int kOutputsAtOnce = 4;

// A layer's matrix is (outputs, inputs), and its bias follows it.
struct Layer {
  const float* weights;
  int inputs, outputs;

  const float* bias() const { return weights + outputs * inputs; }
  const float* end() const { return bias() + outputs; }
};

// `Count` outputs from `first` on. Both `in` and `out` hold a row of kColumns for each unit.
template <int Count>
void compute_outputs(const Layer& layer, int first, bool rectify, const float* in, float* out) {
  float sums[Count][kColumns];
  for (int k = 0; k < Count; ++k) std::fill_n(sums[k], kColumns, layer.bias()[first + k]);
  for (int input = 0; input < layer.inputs; ++input) {
    for (int k = 0; k < Count; ++k) {
      const float weight = layer.weights[(first + k) * layer.inputs + input];
      A2SB_VECTORISE
      for (int c = 0; c < kColumns; ++c) sums[k][c] += weight * in[input * kColumns + c];
    }
  }
  for (int k = 0; k < Count; ++k) {
    A2SB_VECTORISE
    for (int c = 0; c < kColumns; ++c) {
      out[(first + k) * kColumns + c] = rectify && sums[k][c] < 0 ? 0.0f : sums[k][c];
    }
  }
}

void compute_layer(const Layer& layer, bool rectify, const float* in, float* out) {
  int output = 0;
  for (; output + kOutputsAtOnce <= layer.outputs; output += kOutputsAtOnce) {
    compute_outputs<kOutputsAtOnce>(layer, output, rectify, in, out);
  }
  for (; output < layer.outputs; ++output) compute_outputs<1>(layer, output, rectify, in, out);
}

}  // namespace

// values (rows, columns) -> the mean of the rows from `before` rows earlier to `after` rows later.
// The running sums are doubles, so that a loud row leaves no trace in the quiet ones after it.
A2SB_EXPORT void a2sb_mean_over_rows(int isa, const float* values, int rows, int columns,
                                     int before, int after, float* means) {
  std::vector<double> storage(columns);
  double* sums = storage.data();
  dispatch(isa, [=] {
    const auto row_at = [=](int row) { return values + std::clamp(row, 0, rows - 1) * columns; };
    const double share = 1.0 / (before + after + 1);
    for (int row = -before; row < after; ++row) {
      const float* entering = row_at(row);
      A2SB_VECTORISE
      for (int c = 0; c < columns; ++c) sums[c] += entering[c];
    }
    for (int row = 0; row < rows; ++row) {
      const float* entering = row_at(row + after);
      const float* leaving = row_at(row - before);
      A2SB_VECTORISE
      for (int c = 0; c < columns; ++c) {
        const double sum = sums[c] + entering[c];
        means[row * columns + c] = float(sum * share);
        sums[c] = sum - leaving[c];
      }
    }
  });
}

// values (rows, columns) -> the mean of the columns within `reach` of each.
A2SB_EXPORT void a2sb_mean_over_columns(int isa, const float* values, int rows, int columns,
                                        int reach, float* means) {
  const int width = 2 * reach + 1;
  std::vector<double> storage(columns + width);
  double* totals = storage.data();  // of the padded row, before each place
  dispatch(isa, [=] {
    const double share = 1.0 / width;
    for (int row = 0; row < rows; ++row) {
      const float* in = values + row * columns;
      double total = 0;
      for (int place = 1; place < columns + width; ++place) {
        total += in[std::clamp(place - 1 - reach, 0, columns - 1)];
        totals[place] = total;
      }
      A2SB_VECTORISE
      for (int c = 0; c < columns; ++c) {
        means[row * columns + c] = float((totals[c + width] - totals[c]) * share);
      }
    }
  });
}

// inputs (widths[0], columns) -> one output for each column. Every layer but the last is rectified.
A2SB_EXPORT void a2sb_perceptron(int isa, const float* weights, const int* widths, int layers,
                                 const float* inputs, int columns, float* outputs) {
  const int widest = *std::max_element(widths, widths + layers + 1);
  std::vector<float> storage(2 * widest * kColumns);
  float* scratch = storage.data();
  dispatch(isa, [=] {
    for (int first = 0; first < columns; first += kColumns) {
      const int count = std::min(kColumns, columns - first);
      float* in = scratch;
      float* out = scratch + widest * kColumns;
      for (int input = 0; input < widths[0]; ++input) {
        std::copy_n(inputs + size_t(input) * columns + first, count, in + input * kColumns);
      }
      const float* next_weights = weights;
      for (int index = 0; index < layers; ++index) {
        const Layer layer{next_weights, widths[index], widths[index + 1]};
        compute_layer(layer, index + 1 < layers, in, out);
        std::swap(in, out);
        next_weights = layer.end();
      }
      std::copy_n(in, count, outputs + first);
    }
  });
}
