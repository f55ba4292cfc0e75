// One move along the bridge, for one cell.
#pragma once

#include "noise_math.h"

namespace a2sb {

// Field for field, `StepArguments` in interface.py.
struct Step {
  float keep, eps_gain, masked_noise, known_noise;
  float prediction_eps_gain, earlier_gain;  // of a multistep solver
  u32 seed_low, seed_high, draw, stream, first_frame;
};

// eps_a and eps_b come from the two windows that hold the cell.
A2SB_INLINE float advance(const Step& step, bool masked, float x, float eps_a, float eps_b,
                          float known, float z) {
  const float eps = 0.5f * (eps_a + eps_b);
  const float generated = step.keep * x - step.eps_gain * eps + step.masked_noise * z;
  return masked ? generated : known + step.known_noise * z;
}

// The network's prediction of x0, which a multistep solver keeps for its next move.
A2SB_INLINE float predict(const Step& step, float x, float eps_a, float eps_b) {
  return x - step.prediction_eps_gain * (0.5f * (eps_a + eps_b));
}

A2SB_INLINE Cell noise_at(const Step& step, int row, int frame) {
  const Words counter{u32(row), step.first_frame + u32(frame), step.draw, step.stream};
  return normal(philox(counter, step.seed_low, step.seed_high));
}

}  // namespace a2sb
