"""Joining new audio to a draft that another model or method made, without a click.

The draft keeps every sample. The new audio is computed from a little before the draft's end; the
difference between the two is continued past that end by linear prediction, and faded out.
"""

from collections.abc import Iterable, Iterator

import numpy as np

from a2sb_trt.audio.formats import INTEGER_BITS, Format
from a2sb_trt.audio.signal import Samples
from a2sb_trt_kernels.dsp.prediction import Doubles, LinearPredictor

OVERLAP = 4096  # samples that both have
FADE = 1024  # samples, over which the difference dies away
_ORDER = 256  # of the predictor
_SAMPLES_PER_COEFFICIENT = 4  # at least, for a sound fit


def step_of(form: Format) -> float:
    """The step between a format's values. Floats have that of 24 bits."""
    return 2.0 ** (1 - INTEGER_BITS.get(form.subtype, 24))


def _continued(difference: Doubles) -> Doubles:
    """Predict how the difference would go on during the fade."""
    order = min(_ORDER, len(difference) // _SAMPLES_PER_COEFFICIENT)
    if not order:
        return np.full(FADE, difference[-1])
    predictor = LinearPredictor(difference, np.array([[0, len(difference)]]), order)
    return predictor.extrapolate(difference, FADE)


def _correction(old: Samples, new: Samples, form: Format) -> Doubles:
    """Give what to add to the new audio after the overlap, so that it continues the old."""
    step = step_of(form)
    if form.subtype in INTEGER_BITS:
        new = np.clip(new, -1, 1 - step)  # as the draft was
    differences = old.astype(np.float64) - new
    correction = np.zeros((FADE, form.channels))
    for channel, difference in enumerate(differences.T):
        if step < np.abs(difference).max() < np.inf:  # an unchanged method keeps every bit
            correction[:, channel] = _continued(difference)
    fade_out = np.cos(np.linspace(0, np.pi / 2, FADE)) ** 2
    correction *= fade_out[:, None]
    return correction


def joined(old: Samples, blocks: Iterable[Samples], form: Format) -> Iterator[Samples]:
    """The audio that follows `old`, the draft's end, from `blocks` that begin where `old` does."""
    rest = iter(blocks)
    held: list[Samples] = []
    for block in rest:
        held.append(block)
        if sum(map(len, held)) >= len(old) + FADE:
            break
    new, after = np.split(np.concatenate(held), [len(old)])
    change = _correction(old, new, form)[: len(after)]
    np.add(after[:FADE], change, out=after[:FADE], where=change != 0)  # keeps negative zeros
    yield after
    yield from rest
