"""A recording's ends, which may lie in the midst of the music, as in a gapless album.

A resampler hears such an end as a step, and the network hears a corner where the STFT mirrors it.
Both would answer with a click. So would the band itself, if it broke off there.
"""

import numpy as np

from a2sb_trt.audio.signal import Read, ReadBuffer, Samples, Signal
from a2sb_trt.tasks.bandwidth.views import BufferView
from a2sb_trt_kernels.dsp.prediction import LinearPredictor

FITTED = 2048  # samples at an end, from which those beyond it are predicted
_PREDICTED = 512  # as far as a resampler reaches
_ORDER = 64
_SAMPLES_PER_COEFFICIENT = 4  # at least, for a sound fit
_HEARD_FADE_SECONDS = 0.01
BAND_FADE_SECONDS = 0.0005


def _rising(shares: Samples) -> Samples:
    """From 0 to 1, so smoothly that a loud bass leaves nothing in the treble."""
    turn = 2 * np.pi * np.clip(shares, 0, 1)
    return np.asarray((turn - np.sin(turn)) / (2 * np.pi))


def _predicted(before: Samples) -> Samples:
    """The samples that would follow some, dying away."""
    after = np.zeros((_PREDICTED, before.shape[1]))
    order = min(_ORDER, len(before) // _SAMPLES_PER_COEFFICIENT)
    for channel, column in enumerate(before.T.astype(np.float64)):
        if order and column.astype(np.float32).any():
            predictor = LinearPredictor(column, np.array([[0, len(column)]]), order)
            after[:, channel] = predictor.extrapolate(column, _PREDICTED)
    return after * _rising(np.linspace(1, 0, _PREDICTED))[:, None]


def _place(part: Samples, first: int, samples: Samples, start: int) -> None:
    """Copy a part that begins at `first` into the samples that begin at `start`."""
    low = max(first, start)
    high = min(first + len(part), start + len(samples))
    if low < high:
        samples[low - start : high - start] = part[low - first : high - first]


def continued(buffer: ReadBuffer) -> Read:
    """A reader that goes on beyond both ends. It reads up to FITTED samples more on each side."""

    def read(start: int, stop: int) -> Samples:
        buffer.reach(stop + FITTED)
        samples = buffer.read(start, stop)
        length = buffer.signal.length
        if start < 0 < stop:
            head = buffer.read(0, min(FITTED, length))
            _place(_predicted(head[::-1])[::-1], -_PREDICTED, samples, start)
        if start < length < stop:
            tail = buffer.read(max(length - FITTED, 0), length)
            _place(_predicted(tail), length, samples, start)
        return samples

    return read


def fade(samples: Samples, start: int, signal: Signal, seconds: float) -> None:
    """Fade a signal in and out, in place, given its samples from `start` on."""
    size = round(seconds * signal.rate)
    for end in (0, signal.length - 1):
        near = np.arange(max(start, end - size), min(start + len(samples), end + size))
        if len(near):
            samples[near - start] *= _rising(np.abs(near - end) / size)[:, None]


def fading_needs(rate: int, start: int, stop: int) -> tuple[int, int]:
    """The samples of the recording that `FadedEnds` reads. A stream's end must be seen coming."""
    return start, stop + round(_HEARD_FADE_SECONDS * rate) + 1


class FadedEnds(BufferView):
    """Fades the recording in and out, too briefly to lower the level of a frame much."""

    def read(self, start: int, stop: int) -> Samples:
        self.reach(self.needs(start, stop)[1])
        samples = self.source.read(start, stop)
        fade(samples, start, self.signal, _HEARD_FADE_SECONDS)
        return samples

    def needs(self, start: int, stop: int) -> tuple[int, int]:
        return fading_needs(self.signal.rate, start, stop)

    def over(self, source: ReadBuffer) -> "FadedEnds":
        return FadedEnds(source)
