"""The stages of bandwidth extension."""

import bisect
from collections.abc import Iterator, Sequence

import numpy as np

from a2sb_trt.audio.resample import RateChange
from a2sb_trt.audio.runs import runs_of
from a2sb_trt.audio.signal import CHUNK, UNKNOWN_LENGTH, Read, ReadBuffer, Samples
from a2sb_trt.sampler.sharing import Runner
from a2sb_trt.sampler.spans import BandSpan
from a2sb_trt.sampler.spectral import GeneratedAudio
from a2sb_trt.tasks.bandwidth import ends, headroom
from a2sb_trt.tasks.bandwidth.hiss import DehissedBuffer, dehissing_needs
from a2sb_trt.tasks.bandwidth.hole_noise import MendedInput
from a2sb_trt.tasks.bandwidth.sections import Section
from a2sb_trt.tasks.buffered import BufferedStage
from a2sb_trt.tasks.generating import GeneratingStage, Region, SideBySide
from a2sb_trt.tasks.network_input import NetworkInput
from a2sb_trt.tasks.protocol import Cost, JobSampling, Stage
from a2sb_trt_kernels.interface import RATE

FADE_SECONDS = 0.03  # on each side of a join between sections, and inside a passage
_CEILING = 1 - 2.0**-15  # the largest sample of 16-bit audio
# The network must hear holes filled to their full power, or it mutes the band above them. In the
# result, noise in place of lost partials scores best on validation music 6 dB under that.
_HOLE_GAIN = 0.5
_PAUSE_SECONDS = 0.01
_PAUSE_LEVEL = 2.0**-14  # twice the step of 16-bit audio, so dithered silence is a pause too
# For each second of each of the network's channels: the STFT both ways, holes, and hiss.
_BAND_EFFORT = 0.006
_HOLES_EFFORT = 0.008
_HISS_EFFORT = 0.002


class RaiseRate(BufferedStage):
    """Resamples to 44.1 kHz, which makes room for the new band."""

    def __init__(self, source_rate: int) -> None:
        self._resampler = RateChange(source_rate, RATE)

    def rate(self, source_rate: int) -> int:
        return RATE

    def length(self, source_length: int) -> int:
        return self._resampler.length(source_length)

    def cost(self, source_length: int, start: int, stop: int) -> Cost:
        low, high = self._resampler.needs(start, stop)
        return Cost(0, [(max(low - ends.FITTED, 0), high + ends.FITTED)])

    def blocks(
        self, buffer: ReadBuffer, start: int, stop: int, runner: Runner
    ) -> Iterator[Samples]:
        read = self._resampler.of(ends.continued(buffer))
        while start < min(stop, self.length(buffer.signal.length)):
            block = read(start, min(start + CHUNK, stop))
            # That read may have found the end of a stream.
            block = block[: self.length(buffer.signal.length) - start]
            yield block
            start += len(block)


class ExtendBand(GeneratingStage):
    """Adds the network's band above each section's cutoff, and noise to an encoder's holes below.

    The sections have the same channels. The network hears them without their hiss. Nothing is
    added in a pause, or past full scale.
    """

    def __init__(
        self, rate: int, sampling: JobSampling, sections: Sequence[Section], gain_db: float = 0
    ) -> None:
        self._gain = 10 ** (gain_db / 20)
        self.channels = frozenset(sections[0].channels)
        self._sections = sections
        self._shortest_pause = round(_PAUSE_SECONDS * rate)
        edges = {end for each in sections for end in (each.start, each.stop)}
        self._joins = sorted(edges - {0, UNKNOWN_LENGTH})
        regions = [Region(each.start, each.stop) for each in sections]
        super().__init__(rate, sampling, regions, margin=self._shortest_pause + headroom.REACH)

    def spans(self, region: Region, source_length: int) -> Sequence[BandSpan]:
        return [self._band(region)]

    def input_of(self, region: Region) -> type[NetworkInput]:
        return MendedInput if self._section(region).encoded else NetworkInput

    def heard(self, region: Region, buffer: ReadBuffer) -> ReadBuffer:
        if self._sampling.additive:  # to replace is the paper's computation
            buffer = ends.FadedEnds(buffer)
        hiss = self._section(region).hiss
        return DehissedBuffer(buffer, hiss) if hiss else buffer

    def heard_needs(self, region: Region, start: int, stop: int) -> tuple[int, int]:
        if self._section(region).hiss:
            start, stop = dehissing_needs(self._rate, start, stop)
        if self._sampling.additive:
            start, stop = ends.fading_needs(self._rate, start, stop)
        return start, stop

    def generate(self, region: Region, buffer: ReadBuffer, runner: Runner) -> Read:
        heard = self._input(region, buffer)
        band = self._new_band(region, buffer, heard, runner)
        if not isinstance(heard, MendedInput):
            return band
        return lambda start, stop: band(start, stop) + _HOLE_GAIN * heard.noise(start, stop)

    def shape(self, generated: Samples, buffer: ReadBuffer, start: int) -> Samples:
        music = buffer.read(start, start + len(generated))
        self._fade_at_joins(generated, start)
        if self._sampling.additive:
            ends.fade(generated, start, buffer.signal, ends.BAND_FADE_SECONDS)
        self._mute_pauses(generated, music, start, buffer.signal.length)
        full_scale = max(1, 1 / self._sampling.matrix.gain)
        # A boost must still fit. A cut comes last, so that it scales exactly what would be added.
        if self._gain > 1:
            generated *= self._gain
        headroom.give_way(generated, music, full_scale * _CEILING)
        if self._gain < 1:
            generated *= self._gain
        return generated

    def effort(self, start: int, stop: int) -> float:
        channels = len(self._sampling.matrix.numbers)
        total = 0.0
        for region in self.regions_in(start, stop):
            seconds = (region.stop - region.start) / self._rate
            total += _BAND_EFFORT * seconds * self._sampled_channels()
            if self._section(region).encoded:
                total += _HOLES_EFFORT * seconds * channels
            if self._section(region).hiss:
                total += _HISS_EFFORT * seconds * channels
        return total

    def _input(self, region: Region, buffer: ReadBuffer) -> NetworkInput:
        if self._section(region).encoded:
            return MendedInput(buffer, self._band(region).first_row, self._sampling)
        return NetworkInput(buffer, self._sampling.matrix)

    def _new_band(
        self, region: Region, buffer: ReadBuffer, heard: NetworkInput, runner: Runner
    ) -> Read:
        ranges = self._ranges(region, buffer.signal.length)
        return GeneratedAudio(heard, ranges, self._sampling, runner).read

    def _section(self, region: Region) -> Section:
        index = bisect.bisect_right(self._sections, region.start, key=lambda each: each.start)
        return self._sections[index - 1]

    def _band(self, region: Region) -> BandSpan:
        return BandSpan.above(self._section(region).cutoff_hz)

    def _fade_at_joins(self, generated: Samples, start: int) -> None:
        stop = start + len(generated)
        fade = FADE_SECONDS * self._rate
        first = bisect.bisect_right(self._joins, start - fade)
        end = bisect.bisect_left(self._joins, stop + fade)
        for join in self._joins[first:end]:
            distances = np.abs(np.arange(start, stop) - join)
            generated *= np.minimum(distances / fade, 1)[:, None]

    def _mute_pauses(self, generated: Samples, music: Samples, start: int, length: int) -> None:
        quiet = np.abs(music) <= _PAUSE_LEVEL / self._sampling.matrix.gain
        # The zeros beyond the recording's ends are no part of a pause.
        quiet[: max(-start, 0)] = False
        quiet[length - start :] = False
        for channel, flags in enumerate(quiet.T):
            for first, end in runs_of(flags, self._shortest_pause):
                generated[first:end, channel] = 0


def side_by_side(bands: Sequence[ExtendBand]) -> list[Stage]:
    """The same stages, with each run of those that share no channel made into one."""
    runs: list[list[ExtendBand]] = []
    for band in bands:
        if runs and all(band.channels.isdisjoint(other.channels) for other in runs[-1]):
            runs[-1].append(band)
        else:
            runs.append([band])
    return [SideBySide(run) for run in runs]
