// softmax(q k) v in 16-bit mode. The scores never leave the cache: they are made for a block of keys
// at a time, and the sums so far are rescaled when a larger one turns up (Milakov and Gimelshein,
// arXiv 1805.02867).
#include "products.h"

// Field for field, `_AttentionArguments` in attention.py.
struct AttentionJob {
  const float* projected;                            // (positions, q k v, heads, channels)
  const float* turns;                                // (cos sin, positions, pairs)
  float *keys, *key_scales, *values, *value_scales;  // k and v as rounded panels
  float* y;                                          // (positions, heads, channels)
  int heads, positions, channels, pairs;
  int next;
};

namespace {

constexpr int kQueries = 32, kKeys = 256;
constexpr int kScoreStride = kKeys + kSkew, kShareStride = kKeys / 2 + kSkew;

enum Part { kQuery, kKey, kValue };

inline const float* row_of(const AttentionJob& job, Part part, Size head, Size position) {
  return job.projected + ((3 * position + part) * job.heads + head) * job.channels;
}

// Rotates a query or a key into `turned`, and rounds that. Gives the scale that undoes the rounding.
inline float turn_and_round(const AttentionJob& job, Part part, Size head, Size position,
                            float* __restrict turned, float* rounded) {
  const float *x = row_of(job, part, head, position), *cos = job.turns + position * job.pairs;
  const float* sin = cos + Size(job.positions) * job.pairs;
  for (Size pair = 0; pair < job.pairs; ++pair) {
    turned[2 * pair] = x[2 * pair] * cos[pair] - x[2 * pair + 1] * sin[pair];
    turned[2 * pair + 1] = x[2 * pair + 1] * cos[pair] + x[2 * pair] * sin[pair];
  }
  memcpy(turned + 2 * job.pairs, x + 2 * job.pairs, 4 * (job.channels - 2 * job.pairs));
  return round_row(turned, job.channels, rounded);
}

// Makes a query's scores into rounded shares, and gives the scale that undoes the rounding.
inline float soften(float* scores, float& largest, float& total, float* sums, int channels,
                    float* shares) {
  Vector most = Vector{} + largest, added{};
  for (int key = 0; key < kKeys; key += kLanes) {
    most = at(scores, key) > most ? at(scores, key) : most;
  }
  const float before = largest;
  for (int lane = 0; lane < kLanes; ++lane) largest = most[lane] > largest ? most[lane] : largest;
  if (largest > before) {
    const float fading = expf(before - largest);
    total *= fading;
    for (int c = 0; c < channels; c += kLanes) at(sums, c) *= fading;
  }
  for (int key = 0; key < kKeys; key += kLanes) {
    const Vector z = at(scores, key) - largest;
    // Below this, squares would be subnormal, which is slow.
    added += at(scores, key) = exponential(z < -30.0f ? Vector{} - 30.0f : z);
  }
  total += sum_of_lanes(added);
  return round_row(scores, kKeys, shares);
}

// kQueries rounded rows by a panel, written or added to `out`. The next panel is fetched meanwhile.
// Inlined in a loop that calls expf, GCC would keep the sums on the stack.
template <bool kAdd>
__attribute__((noinline)) void multiply(const float* rows, Size stride, const float* row_scales,
                                        const float* panel, int depth, const float* panel_scales,
                                        float* out, Size out_stride) {
  for (int first = 0; first < kQueries; first += kStrip) {
    fetch_part(panel + depth * kPanel, depth * kPanel, first / kStrip, kQueries / kStrip);
    multiply_strip<true>(rows + first * stride, stride, panel, depth, [&](int r, int k, Vector sum) {
      const Size place = (first + r) * out_stride + k;
      const Vector scaled = sum * row_scales[first + r] * at(panel_scales, k);
      at(out, place) = kAdd ? at(out, place) + scaled : scaled;
    });
  }
}

}  // namespace

// Every thread calls this and then the next, with the same job and scratch memory of its own.
A2SB_KERNEL(a2sb_round_keys)(AttentionJob* job, float* scratch) {
  const Size positions = job->positions, channels = job->channels;
  for (Size n; (n = take(&job->next)) < job->heads * positions / kKeys;) {
    const Size first = n * kKeys, head = first / positions;
    float* const rounded = scratch + channels;
    for (Size key = first; key < first + kKeys; ++key) {
      job->key_scales[key] = turn_and_round(*job, kKey, head, key % positions, scratch, rounded);
      float* column = job->keys + (key - key % kPanel) * channels / 2 + key % kPanel;
      for (Size c = 0; c < channels / 2; ++c) memcpy(column + c * kPanel, rounded + c, 4);
    }
    const float* values = row_of(*job, kValue, head, first % positions);
    for (Size c = 0; c < channels; c += kPanel) {
      round_panel(values + c, 3 * job->heads * channels, kKeys,
                  job->values + (n * channels + c) * kKeys / 2,
                  job->value_scales + n * channels + c);
    }
  }
}

A2SB_KERNEL(a2sb_attend)(AttentionJob* shared, float* scratch) {
  const AttentionJob job = *shared;
  const Size channels = job.channels, depth = channels / 2, blocks = job.positions / kKeys;
  float *const scores = scratch, *const shares = scores + kQueries * kScoreStride;
  float *const queries = shares + kQueries * kShareStride, *const sums = queries + kQueries * depth;
  for (Size n; (n = take(&shared->next)) < job.heads * job.positions / kQueries;) {
    const Size head = n * kQueries / job.positions, first = n * kQueries % job.positions;
    float query_scales[kQueries], share_scales[kQueries], largest[kQueries], totals[kQueries] = {};
    for (int query = 0; query < kQueries; ++query) {
      query_scales[query] =
          turn_and_round(job, kQuery, head, first + query, sums, queries + query * depth);
      largest[query] = -INFINITY;
    }
    memset(sums, 0, 4 * kQueries * channels);
    for (Size block = head * blocks; block < (head + 1) * blocks; ++block) {
      for (int key = 0; key < kKeys; key += kPanel) {
        const float* panel = job.keys + (block * kKeys + key) * depth;
        const float* scales = job.key_scales + block * kKeys + key;
        multiply<false>(queries, depth, query_scales, panel, depth, scales, scores + key,
                        kScoreStride);
      }
      for (int query = 0; query < kQueries; ++query) {
        share_scales[query] =
            soften(scores + query * kScoreStride, largest[query], totals[query],
                   sums + query * channels, channels, shares + query * kShareStride);
      }
      for (Size c = 0; c < channels; c += kPanel) {
        const float* panel = job.values + (block * channels + c) * kKeys / 2;
        const float* scales = job.value_scales + block * channels + c;
        multiply<true>(shares, kShareStride, share_scales, panel, kKeys / 2, scales, sums + c,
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
