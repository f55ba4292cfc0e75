// One move along the bridge, for one cell.
#pragma once

#include "noise_math.h"

namespace a2sb {

// Field for field, `StepArguments` in interface.py.
struct Step {
  float keep, eps_gain, masked_noise, known_noise;
  u32 seed_low, seed_high, draw, stream, first_frame;
};

A2SB_INLINE float advance(const Step& step, bool masked, float x, float eps_a, float eps_b,
                          float known, float z) {
  const float eps = 0.5f * (eps_a + eps_b);
  const float generated = step.keep * x - step.eps_gain * eps + step.masked_noise * z;
  return masked ? generated : known + step.known_noise * z;
}

A2SB_INLINE Cell noise_at(const Step& step, int row, int frame) {
  return normal({u32(row), step.first_frame + u32(frame), step.draw, step.stream}, step.seed_low,
                step.seed_high);
}

// eps_a and eps_b come from the two windows that hold the cell.
A2SB_INLINE Cell advance(const Step& step, bool masked, Cell x, Cell eps_a, Cell eps_b, Cell known,
                         Cell z) {
  return {advance(step, masked, x.root, eps_a.root, eps_b.root, known.root, z.root),
          advance(step, masked, x.cos, eps_a.cos, eps_b.cos, known.cos, z.cos),
          advance(step, masked, x.sin, eps_a.sin, eps_b.sin, known.sin, z.sin)};
}

}  // namespace a2sb
