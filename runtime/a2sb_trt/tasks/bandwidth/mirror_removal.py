"""The stage that takes mirror images out of a recording, before its band is extended."""

from collections.abc import Iterator, Sequence

import numpy as np

from a2sb_trt.audio.signal import UNKNOWN_LENGTH, ReadBuffer, Samples
from a2sb_trt.sampler.sharing import Runner
from a2sb_trt.tasks.bandwidth.sections import Section
from a2sb_trt.tasks.bandwidth.spectrum import frame_size
from a2sb_trt.tasks.buffered import BufferedStage
from a2sb_trt.tasks.protocol import Cost

_KAISER_BETA = 9  # 90 dB down
_TRANSITION = 5.7  # that window's width from pass band to stop band, in rate / taps
_FRAMES_AT_ONCE = 16
_ROUNDING = 1e-12  # of the peak; the transform leaves less than this in digital silence
_EFFORT = 0.001  # for each second of each channel


class RemoveImages(BufferedStage):
    """A linear-phase low-pass filter whose stop band begins at each section's `mirror_hz`.

    It works on a fixed grid of pieces, so a sample is the same wherever a stretch begins.
    """

    def __init__(self, rate: int, sections: Sequence[Section], fade_seconds: float) -> None:
        self._rate = rate
        self._sections = sections
        self._fade = fade_seconds * rate
        self._reach = frame_size(rate) // 4
        self._size = _FRAMES_AT_ONCE * frame_size(rate)
        self._piece = self._size - 2 * self._reach

    def cost(self, source_length: int, start: int, stop: int) -> Cost:
        first = start // self._piece * self._piece
        end = -(-stop // self._piece) * self._piece
        return Cost(0, [(start, stop)]).reading(first - self._reach, end + self._reach)

    def effort(self, start: int, stop: int) -> float:
        samples = 0
        for section in self._sections_in(start, stop):
            samples += (min(section.stop, stop) - max(section.start, start)) * len(section.channels)
        return _EFFORT * samples / self._rate

    def blocks(
        self, buffer: ReadBuffer, start: int, stop: int, runner: Runner
    ) -> Iterator[Samples]:
        stop = min(stop, buffer.signal.length)
        for first in range(start // self._piece * self._piece, stop, self._piece):
            around = buffer.read(first - self._reach, first + self._piece + self._reach)
            piece = around[self._reach : -self._reach].copy()
            for section in self._sections_in(first, first + self._piece):
                gains = self._gains(section, first)
                inside = np.flatnonzero(gains)
                response = self._high_pass(section.mirror_hz or 0)
                for channel in section.channels:
                    images = self._filtered(around[:, channel], response)
                    piece[inside, channel] -= (gains * images)[inside]
            yield piece[max(start - first, 0) : stop - first]

    def _sections_in(self, start: int, stop: int) -> list[Section]:
        return [each for each in self._sections if each.start < stop and start < each.stop]

    def _gains(self, section: Section, first: int) -> Samples:
        """For a piece: nothing outside a section, and a fade inside each end that meets audio."""
        places = np.arange(first, first + self._piece)
        gains = np.ones(self._piece)
        if section.start > 0:
            gains *= np.clip((places - section.start) / self._fade, 0, 1)
        if section.stop != UNKNOWN_LENGTH:
            gains *= np.clip((section.stop - places) / self._fade, 0, 1)
        return gains

    def _high_pass(self, axis_hz: float) -> Samples:
        """The gain of each bin of a piece's transform."""
        offsets = np.arange(-self._reach, self._reach + 1)
        middle = axis_hz / self._rate - _TRANSITION / len(offsets) / 2
        taps = np.sinc(2 * middle * offsets) * np.kaiser(len(offsets), _KAISER_BETA)
        centred = np.zeros(self._size)
        centred[offsets] = taps / taps.sum()
        return 1 - np.fft.rfft(centred).real

    def _filtered(self, samples: Samples, response: Samples) -> Samples:
        spectrum = np.fft.rfft(samples.astype(np.float64))
        filtered = np.fft.irfft(spectrum * response)[self._reach : -self._reach]
        filtered[np.abs(filtered) < _ROUNDING * np.abs(samples).max()] = 0
        return filtered
