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
from a2sb_trt.sampler.spectral import GeneratedAudio, Sampling
from a2sb_trt.tasks.bandwidth import headroom, hole_noise
from a2sb_trt.tasks.bandwidth.sections import Section
from a2sb_trt.tasks.network_stage import NetworkStage, Region
from a2sb_trt.tasks.protocol import Cost, Stage
from a2sb_trt_kernels.interface import HOP, RATE

_FADE_SECONDS = 0.03  # on each side of a join between sections
_CEILING = 1 - 2.0**-15  # the largest sample of 16-bit audio
# The network must hear holes filled to their full power, or it mutes the band above them. In the
# result, noise in place of lost partials scores best on validation music 6 dB under that.
_HOLE_GAIN = 0.5
_PAUSE_SECONDS = 0.01
_PAUSE_LEVEL = 2.0**-14  # twice the step of 16-bit audio, so dithered silence is a pause too
# For each second of each of the network's channels: the STFT both ways, and mending holes.
_BAND_EFFORT = 0.006
_HOLES_EFFORT = 0.008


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


class ExtendBand(NetworkStage):
    """Adds the network's band above each section's cutoff, and noise to an encoder's holes below.

    The sections have the same channels. Nothing is added in a pause, or past full scale.
    """

    _margin = headroom.REACH

    def __init__(self, rate: int, sampling: Sampling, sections: Sequence[Section]) -> None:
        super().__init__(rate, sampling, [Region(each.start, each.stop) for each in sections])
        self._sections = sections
        ends = {end for each in sections for end in (each.start, each.stop)}
        self._joins = sorted(ends - {0, UNKNOWN_LENGTH})
        if self._joins:  # a section's first windows reach back into the one before
            self._kept += (len(sampling.passes) + 1) * BLOCK * HOP * rate // RATE
            self._kept += hole_noise.REACH * rate // RATE

    def _section(self, region: Region) -> Section:
        index = bisect.bisect_right(self._sections, region.start, key=lambda each: each.start)
        return self._sections[index - 1]

    def _band(self, region: Region) -> BandSpan:
        return BandSpan.above(self._section(region).cutoff_hz)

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

    def cost(self, source_length: int, start: int, stop: int) -> Cost:
        windows, reads = super().cost(source_length, start, stop)
        encoded = any(each.encoded for each in self._sections)
        more = encoded * (hole_noise.REACH * self._rate // RATE + self._rate)  # and the resampler's
        return Cost(windows, [(max(low - more, 0), high + more) for low, high in reads])

    def effort(self, start: int, stop: int) -> float:
        total = 0.0
        for region in self._regions_in(start, stop):
            seconds = (region.stop - region.start) / self._rate
            total += _BAND_EFFORT * seconds
            if self._section(region).encoded:
                total += _HOLES_EFFORT * seconds
        return total * len(self._sampling.matrix.numbers)

    def _generated(self, region: Region, buffer: ReadBuffer, runner: Runner) -> Read:
        if not self._section(region).encoded:
            return super()._generated(region, buffer, runner)
        heard = hole_noise.MendedInput(buffer, self._band(region).first_row, self._sampling)
        ranges = self._ranges(region, buffer.signal.length, buffer)
        band = GeneratedAudio(heard, ranges, self._sampling, runner)
        return lambda start, stop: band.read(start, stop) + _HOLE_GAIN * heard.noise(start, stop)
