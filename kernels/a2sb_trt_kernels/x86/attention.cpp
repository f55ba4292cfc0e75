// Attention, y = softmax(q k) v, in 16-bit mode (see products.h). It takes two kernels.
//
//   a2sb_round_keys  rotates the keys, and rounds them and the values into panels, once.
//   a2sb_attend      takes kQueries queries through all the keys, a block of kKeys at a time:
//                      scores = queries x keys
//                      shares = exp(scores - the largest score so far)
//                      sums  += shares x values, and total += the shares
//                    At the end, y = sums / total.
//
// So the scores never leave the cache. When a block holds a new largest score, the sums and the
// total so far are rescaled to it (Milakov and Gimelshein, arXiv 1805.02867).
#include "products.h"

// Field for field, `_AttentionArguments` in attention.py.
struct AttentionJob {
  const float* projected;  // (positions, q k v, heads, channels)
  const float* turns;      // (cos sin, positions, pairs): the rotary embedding
  float* keys;             // rounded: (heads, positions / kPanel, channels / 2, kPanel)
  float* key_scales;       // (heads, positions)
  float* values;           // rounded: (heads, blocks, channels / kPanel, kKeys / 2, kPanel)
  float* value_scales;     // (heads, blocks, channels)
  float* y;                // (positions, heads, channels)
  int heads, positions, channels;
  int pairs;  // of channels, at the start of each head, that are rotated
  int next;   // the counter from which the threads take their work
};

namespace {

constexpr int kQueries = 32;
constexpr int kKeys = 256;
constexpr int kScoreStride = kKeys + kSkew;
constexpr int kShareStride = kKeys / 2 + kSkew;
// Below this power of two, the square of a share would be subnormal, which is slow.
constexpr float kLeastExponent = -43.0f;

enum Part { kQuery, kKey, kValue, kParts };

inline const float* row_of(const AttentionJob& job, Part part, Size head, Size position) {
  return job.projected + ((kParts * position + part) * job.heads + head) * job.channels;
}

// Rotates a query or a key into `turned`, and rounds that. Gives the scale that undoes rounding.
inline float turn_and_round(const AttentionJob& job, Part part, Size head, Size position,
                            float* __restrict turned, float* rounded) {
  const float* x = row_of(job, part, head, position);
  const float* cos = job.turns + position * job.pairs;
  const float* sin = cos + Size(job.positions) * job.pairs;
  for (Size pair = 0; pair < job.pairs; ++pair) {
    turned[2 * pair] = x[2 * pair] * cos[pair] - x[2 * pair + 1] * sin[pair];
    turned[2 * pair + 1] = x[2 * pair + 1] * cos[pair] + x[2 * pair] * sin[pair];
  }
  memcpy(turned + 2 * job.pairs, x + 2 * job.pairs, kFloatBytes * (job.channels - 2 * job.pairs));
  return round_row(turned, job.channels, rounded);
}

// One query's softmax over one block: makes its scores into rounded shares, and brings `largest`,
// `total` and `sums` up to date. Gives the scale that undoes the rounding.
inline float soften(float* scores, float& largest, float& total, float* sums, int channels,
                    float* shares) {
  Vector even = Vector{} + largest;  // two running maxima, so that neither waits for the other
  Vector odd = even;
  for (int key = 0; key < kKeys; key += 2 * kLanes) {
    even = larger(at(scores, key), even);
    odd = larger(at(scores, key + kLanes), odd);
  }
  const Vector most = larger(even, odd);
  const float before = largest;
  for (int lane = 0; lane < kLanes; ++lane) largest = most[lane] > largest ? most[lane] : largest;

  if (largest > before) {
    const float fading = expf(before - largest);
    total *= fading;
    for (int c = 0; c < channels; c += kLanes) at(sums, c) *= fading;
  }

  Vector added{};
  for (int key = 0; key < kKeys; key += kLanes) {
    const Vector z = (at(scores, key) - largest) * kLog2E;
    const Vector share = power_of_two(larger(Vector{} + kLeastExponent, z));
    at(scores, key) = share;
    added += share;
  }
  total += sum_of_lanes(added);
  return round_row(scores, kKeys, shares);
}

enum Result { kWritten, kAdded };

// kQueries rounded rows by a panel, written or added to `out`. The next panel is fetched meanwhile.
// Inlined in a loop that calls expf, GCC would keep the sums on the stack.
template <Result kResult>
__attribute__((noinline)) void multiply(const float* rows, Size stride, const float* row_scales,
                                        const float* panel, int depth, const float* panel_scales,
                                        float* out, Size out_stride) {
  for (int first = 0; first < kQueries; first += kStrip) {
    const auto store = [&](int row, int column, Vector sum) {
      const Size place = (first + row) * out_stride + column;
      const Vector scaled = sum * row_scales[first + row] * at(panel_scales, column);
      at(out, place) = kResult == kAdded ? at(out, place) + scaled : scaled;
    };
    fetch_part(panel + depth * kPanel, depth * kPanel, first / kStrip, kQueries / kStrip);
    multiply_narrow_strip(rows + first * stride, stride, panel, depth, store);
  }
}

}  // namespace

// Every thread calls this and then a2sb_attend, with the same job and scratch memory of its own.
// A piece of work is one block of keys and values. Keys and blocks are numbered across the heads.
A2SB_KERNEL(a2sb_round_keys)(AttentionJob* job, float* scratch) {
  const Size positions = job->positions;
  const Size channels = job->channels;
  float* const rounded = scratch + channels;
  while (true) {
    const Size block = take(&job->next);
    if (block >= job->heads * positions / kKeys) return;
    const Size first = block * kKeys;
    const Size head = first / positions;

    // A key becomes a column of a panel, since the scores' sums run over its channels.
    for (Size key = first; key < first + kKeys; ++key) {
      job->key_scales[key] = turn_and_round(*job, kKey, head, key % positions, scratch, rounded);
      float* column = job->keys + (key - key % kPanel) * channels / 2 + key % kPanel;
      for (Size c = 0; c < channels / 2; ++c) memcpy(column + c * kPanel, rounded + c, kFloatBytes);
    }

    // Of the values, a channel is a column, since the results' sums run over the keys.
    const float* values = row_of(*job, kValue, head, first % positions);
    for (Size c = 0; c < channels; c += kPanel) {
      round_panel(values + c, kParts * job->heads * channels, kKeys,
                  job->values + (block * channels + c) * kKeys / 2,
                  job->value_scales + block * channels + c);
    }
  }
}

// A piece of work is kQueries queries of one head.
A2SB_KERNEL(a2sb_attend)(AttentionJob* shared, float* scratch) {
  const AttentionJob job = *shared;
  const Size channels = job.channels;
  const Size depth = channels / 2;
  const Size blocks = job.positions / kKeys;
  // Each of these has a row for each query. The shares and the queries are rounded.
  float* const scores = scratch;
  float* const shares = scores + kQueries * kScoreStride;
  float* const queries = shares + kQueries * kShareStride;
  float* const sums = queries + kQueries * depth;

  while (true) {
    const Size piece = take(&shared->next);
    if (piece >= job.heads * job.positions / kQueries) return;
    const Size head = piece * kQueries / job.positions;
    const Size first = piece * kQueries % job.positions;

    float query_scales[kQueries];
    float share_scales[kQueries];
    float largest[kQueries];
    float totals[kQueries] = {};
    for (int query = 0; query < kQueries; ++query) {
      float* turned = sums;  // which are not yet in use
      query_scales[query] =
          turn_and_round(job, kQuery, head, first + query, turned, queries + query * depth);
      largest[query] = -INFINITY;
    }
    memset(sums, 0, kFloatBytes * kQueries * channels);

    for (Size block = head * blocks; block < (head + 1) * blocks; ++block) {
      // scores = queries x keys
      for (int key = 0; key < kKeys; key += kPanel) {
        const float* panel = job.keys + (block * kKeys + key) * depth;
        const float* scales = job.key_scales + block * kKeys + key;
        multiply<kWritten>(queries, depth, query_scales, panel, depth, scales, scores + key,
                           kScoreStride);
      }
      // shares = exp(scores - largest)
      for (int query = 0; query < kQueries; ++query) {
        share_scales[query] =
            soften(scores + query * kScoreStride, largest[query], totals[query],
                   sums + query * channels, channels, shares + query * kShareStride);
      }
      // sums += shares x values
      for (Size c = 0; c < channels; c += kPanel) {
        const float* panel = job.values + (block * channels + c) * kKeys / 2;
        const float* scales = job.value_scales + block * channels + c;
        multiply<kAdded>(shares, kShareStride, share_scales, panel, kKeys / 2, scales, sums + c,
                         channels);
      }
    }

    for (int query = 0; query < kQueries; ++query) {
      float* y = job.y + ((first + query) * job.heads + head) * channels;
      for (Size c = 0; c < channels; c += kLanes) {
        at(y, c) = at(sums, query * channels + c) / totals[query];
      }
    }
  }
}
