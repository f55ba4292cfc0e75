"""The stages that silence gaps, and that fill them with the network alone."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from a2sb_trt.audio.signal import UNKNOWN_LENGTH, Read, ReadBuffer, Samples, Signal
from a2sb_trt.sampler.bridge import BLOCK, WINDOW
from a2sb_trt.sampler.sharing import Runner
from a2sb_trt.sampler.spans import GapSpan, divide_up, frames_meeting, gap_spans, meeting
from a2sb_trt.sampler.spectral import samples_for
from a2sb_trt.tasks.generating import GeneratingStage, Region
from a2sb_trt.tasks.inpainting.gaps import ChannelGaps, check_inside, in_any_channel
from a2sb_trt.tasks.protocol import Cost, JobSampling, Stage
from a2sb_trt_kernels.interface import HOP, RATE

_SPILL_SECONDS = 0.09  # by which a fill passes its gap: an FFT, and the resampler's ringing
_BATCHED_FRAMES = 60 * RATE // HOP  # gaps this close share batches, and the audio between waits


def _check_all_inside(gaps: ChannelGaps, rate: int, length: int) -> None:
    for own in gaps:
        if own:
            check_inside(own[-1], rate, length)


@dataclass(frozen=True)
class SilenceGaps(Stage):
    """Zeroes the gaps, so that nothing of the damage reaches a later stage or the result."""

    gaps: ChannelGaps

    def render(self, source: Signal, start: int, stop: int, runner: Runner) -> Iterator[Samples]:
        for block in source.blocks(start, stop):
            for channel, gaps in enumerate(self.gaps):
                for gap in meeting(gaps, start, start + len(block)):
                    block[max(gap.start - start, 0) : gap.stop - start, channel] = 0
            start += len(block)
            yield block
        # A stream's length may be known only now.
        _check_all_inside(self.gaps, source.rate, source.length)


def _joins(masked: Sequence[range], frames: range) -> bool:
    """Whether a gap's frames are sampled in one run with those before them."""
    # Spans reach less than a window beyond their gaps, so further apart none merge.
    may_merge = frames.start - masked[-1].stop < WINDOW
    return may_merge or frames.stop - masked[0].start < _BATCHED_FRAMES


def _regions(gaps: Sequence[range], rate: int, spill: int) -> list[Region]:
    regions: list[Region] = []
    masked: list[range] = []  # the frames of the last region's gaps
    for gap in gaps:
        frames = frames_meeting(gap.start * RATE // rate, divide_up(gap.stop * RATE, rate))
        if regions and _joins(masked, frames):
            start = regions.pop().start
        else:
            start = gap.start - spill
            masked = []
        masked.append(frames)
        regions.append(Region(start, gap.stop + spill, masked))
    return regions


class NetworkFill(GeneratingStage):
    """Generates every frame that meets a gap, as the paper does, in the channels that have it."""

    def __init__(
        self, rate: int, sampling: JobSampling, gaps: ChannelGaps, margin: int = 0
    ) -> None:
        self._gaps = gaps
        self._spill = int(_SPILL_SECONDS * rate)
        # A region may hold an hour of gaps, and is asked about once for each range of a job.
        self._known_spans: dict[tuple[range, int], list[GapSpan]] = {}
        super().__init__(rate, sampling, _regions(in_any_channel(gaps), rate, self._spill), margin)

    def spans(self, region: Region, source_length: int) -> Sequence[GapSpan]:
        key = region.gaps[0], source_length
        if key not in self._known_spans:
            _check_all_inside(self._gaps, self._rate, source_length)
            self._known_spans[key] = gap_spans(region.gaps, self._frames(source_length))
        return self._known_spans[key]

    def cost(self, source_length: int, start: int, stop: int) -> Cost:
        cost = super().cost(source_length, start, stop)
        if source_length == UNKNOWN_LENGTH:
            for region in self.regions_in(start, stop):
                cost = cost.reading(*self._wherever_it_ends(region))
        return cost

    def generate(self, region: Region, buffer: ReadBuffer, runner: Runner) -> Read:
        if buffer.signal.length == UNKNOWN_LENGTH:
            _, stop = self._wherever_it_ends(region)
            buffer.reach(stop)
        return super().generate(region, buffer, runner)

    def _wherever_it_ends(self, region: Region) -> tuple[int, int]:
        """The samples that a region of a stream may need.

        Spans are shifted to stay inside the recording, so they are placed only once its end has
        been seen, or is known to be too far off to move them.
        """
        first_frame = max(region.gaps[0].start - WINDOW, 0)
        blocks = divide_up(region.gaps[-1].stop + WINDOW - first_frame, BLOCK)
        return self._to_network.needs(*samples_for(first_frame, blocks))

    def shape(self, generated: Samples, buffer: ReadBuffer, start: int) -> Samples:
        """Away from the gaps, not even the resampler's rounding errors are added."""
        far = np.ones(generated.shape, bool)
        stop = start + len(generated)
        for channel, gaps in enumerate(self._gaps):
            for gap in meeting(gaps, start - self._spill, stop + self._spill):
                first = max(gap.start - self._spill - start, 0)
                far[first : gap.stop + self._spill - start, channel] = False
        generated[far] = 0
        return generated
