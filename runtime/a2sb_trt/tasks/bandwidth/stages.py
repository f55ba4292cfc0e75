"""The stages of bandwidth extension."""

import bisect
from collections.abc import Iterator, Sequence

import numpy as np

from a2sb_trt.audio.resample import RateChange
from a2sb_trt.audio.runs import runs_of
from a2sb_trt.audio.signal import CHUNK, UNKNOWN_LENGTH, Read, ReadBuffer, Samples, Signal
from a2sb_trt.sampler.bridge import BLOCK
from a2sb_trt.sampler.sharing import Runner
from a2sb_trt.sampler.spans import BandSpan, Span
from a2sb_trt.sampler.spectral import NetworkInput, Sampling
from a2sb_trt.tasks.bandwidth import headroom, hole_noise
from a2sb_trt.tasks.bandwidth.sections import Section
from a2sb_trt.tasks.network_stage import NetworkStage, Region
from a2sb_trt.tasks.protocol import Cost, Stage
from a2sb_trt_kernels.interface import HOP, RATE

_FADE_SECONDS = 0.03  # on each side of a join between sections
_CEILING = 1 - 2.0**-15  # the largest sample of 16-bit audio
_PAUSE_SECONDS = 0.01
_PAUSE_LEVEL = 2.0**-14  # twice the step of 16-bit audio, so dithered silence is a pause too


class RaiseRate(Stage):
    """Resamples to 44.1 kHz, which makes room for the new band."""

    def __init__(self, source_rate: int) -> None:
        self._resampler = RateChange(source_rate, RATE)

    def rate(self, source_rate: int) -> int:
        return RATE

    def length(self, source_length: int) -> int:
        return self._resampler.length(source_length)

    def cost(self, source_length: int, start: int, stop: int) -> Cost:
        low, high = self._resampler.needs(start, stop)
        return Cost(0, [(max(low, 0), high)])

    def render(self, source: Signal, start: int, stop: int, runner: Runner) -> Iterator[Samples]:
        buffer = ReadBuffer(source, *self.cost(source.length, start, stop).reads[0])
        read = self._resampler.of(buffer.read)
        while start < min(stop, self.length(source.length)):
            block = read(start, min(start + CHUNK, stop))[: self.length(source.length) - start]
            yield block
            start += len(block)
            buffer.release(self._resampler.needs(start, start + 1)[0])


class _SectionStage(NetworkStage):
    """Adds to some sections of the same channels: never in a pause, and never past full scale."""

    _margin = headroom.REACH

    def __init__(self, rate: int, sampling: Sampling, sections: Sequence[Section]) -> None:
        super().__init__(rate, sampling, [Region(each.start, each.stop) for each in sections])
        self._sections = sections
        ends = {end for each in sections for end in (each.start, each.stop)}
        self._joins = sorted(ends - {0, UNKNOWN_LENGTH})
        if self._joins:  # a section's first windows reach back into the one before
            self._kept += (len(sampling.passes) + 1) * BLOCK * HOP * rate // RATE

    def _band(self, region: Region) -> BandSpan:
        index = bisect.bisect_right(self._sections, region.start, key=lambda each: each.start)
        return BandSpan.above(self._sections[index - 1].cutoff_hz)

    def _spans(self, region: Region, length: int, buffer: ReadBuffer | None) -> Sequence[Span]:
        return [self._band(region)]

    def _confine(self, added: Samples, buffer: ReadBuffer, start: int) -> None:
        gain, stop, fade = (
            self._sampling.matrix.gain,
            start + len(added),
            _FADE_SECONDS * self._rate,
        )
        for join in self._joins:
            if start - fade < join < stop + fade:
                added *= np.minimum(np.abs(np.arange(start, stop) - join) / fade, 1)[:, None]
        shortest = round(_PAUSE_SECONDS * self._rate)
        around = buffer.read(start - shortest, stop + shortest)
        quiet = np.abs(around) <= _PAUSE_LEVEL / gain
        quiet[: max(shortest - start, 0)] = quiet[buffer.signal.length - start + shortest :] = False
        for channel, flags in enumerate(quiet.T):
            for a, b in np.maximum(runs_of(flags, shortest) - shortest, 0):
                added[a:b, channel] = 0
        headroom.give_way(added, around[shortest:-shortest], max(1, 1 / gain) * _CEILING)


class ExtendBand(_SectionStage):
    """Adds the network's band above each section's cutoff."""


class MendHoles(_SectionStage):
    """Adds noise to the holes below each section's cutoff. It needs no network."""

    def cost(self, source_length: int, start: int, stop: int) -> Cost:
        low, high = self._from_network.needs(start - self._margin, stop + self._margin)
        low, high = self._to_network.needs(low - hole_noise.REACH, high + hole_noise.REACH)
        return Cost(0, [(max(low, 0), high)])

    def _generated(self, region: Region, buffer: ReadBuffer, runner: Runner) -> Read:
        heard = NetworkInput(buffer, self._sampling.matrix)
        return hole_noise.HoleNoise(heard, self._band(region).first_row, self._sampling).read
