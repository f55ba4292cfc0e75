"""The stage that mends gaps with no network."""

from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor, Future
from dataclasses import dataclass
from typing import NamedTuple

from a2sb_trt.audio.signal import ReadBuffer, Samples
from a2sb_trt.common.overlap import threads_for_a_generator
from a2sb_trt.sampler.sharing import Runner
from a2sb_trt.sampler.spans import meeting
from a2sb_trt.tasks.buffered import BufferedStage, next_chunk
from a2sb_trt.tasks.inpainting.effort import PREDICTION, SEARCH
from a2sb_trt.tasks.inpainting.gaps import ChannelGaps, distinct
from a2sb_trt.tasks.inpainting.guide import find_guide
from a2sb_trt.tasks.inpainting.interpolation import fit_predictor, interpolate
from a2sb_trt.tasks.inpainting.surroundings import (
    LONGEST_SECONDS,
    Surroundings,
    is_searched,
    with_surroundings,
)
from a2sb_trt.tasks.protocol import Cost
from a2sb_trt_kernels.dsp.prediction import Doubles

_THREADS = 2
_MOST_WAITING = 64  # fills, each of which holds its surroundings

Fills = dict[tuple[int, range], Future[Doubles]]  # by channel and samples


def _fill(around: Surroundings, channel: int) -> Doubles:
    """Other channels and repeats of the music give what they can, and prediction the rest."""
    samples = around.samples(channel)
    known = around.known(channel)
    gap = around.gap
    predictor = fit_predictor(samples, known, gap, around.rate)
    guide = find_guide(around, channel, predictor)
    if guide is None:
        return interpolate(predictor, samples, known, gap, around.rate)
    rest = samples - guide.explained
    # The rest's own predictor and the channel's err in different ways, so their mean is better.
    rest_predictor = fit_predictor(rest, guide.known, gap, around.rate)
    first = interpolate(predictor, rest, guide.known, gap, around.rate)
    second = interpolate(rest_predictor, rest, guide.known, gap, around.rate)
    return guide.explained[gap] + (first + second) / 2


def _start_fill(around: Surroundings, channel: int, threads: Executor) -> Future[Doubles]:
    fill = threads.submit(_fill, around, channel)
    if around.searched:  # it reads on in the buffer, which serves one thread at a time
        fill.result()
    return fill


class _StartedBlock(NamedTuple):
    """A block, and the fills that it waits for."""

    chunk: range
    samples: Samples
    fills: Fills

    def finish(self) -> Samples:
        chunk = self.chunk
        for (channel, piece), fill in self.fills.items():
            low = max(chunk.start, piece.start)
            part = fill.result()[low - piece.start : chunk.stop - piece.start]
            first = low - chunk.start
            self.samples[first : first + len(part), channel] = part
        return self.samples


@dataclass(frozen=True)
class PredictGaps(BufferedStage):
    """Fills `gaps`, each from its own surroundings alone, of which `unknown` are left out."""

    source_rate: int
    gaps: ChannelGaps
    unknown: ChannelGaps

    def cost(self, source_length: int, start: int, stop: int) -> Cost:
        pieces = (piece for own in distinct(self.gaps) for piece in self._pieces(own, start, stop))
        return Cost(0, [with_surroundings(pieces, start, stop, self.source_rate)])

    def effort(self, start: int, stop: int) -> float:
        rate = self.source_rate
        pieces = [piece for gaps in self.gaps for piece in self._pieces(gaps, start, stop)]
        searched = [piece for piece in pieces if is_searched(len(piece), rate)]
        predicting = PREDICTION.within(pieces, start, stop, rate)
        return predicting + SEARCH.within(searched, start, stop, rate)

    def blocks(
        self, buffer: ReadBuffer, start: int, stop: int, runner: Runner
    ) -> Iterator[Samples]:
        return self.filled(buffer, start, stop)

    def filled(self, buffer: ReadBuffer, start: int, stop: int) -> Iterator[Samples]:
        """`blocks`, for callers that have no network."""
        # Threads fill each block while the caller works on the one before.
        with threads_for_a_generator(_THREADS) as threads:
            started = self._started(buffer, start, stop, threads)
            block = next(started, None)
            while block:
                following = next(started, None)
                yield block.finish()
                block = following

    def _pieces(self, gaps: Sequence[range], start: int, stop: int) -> Iterator[range]:
        """What is predicted in a stretch. Of a very long gap, that is a second at each end."""
        second = self.source_rate
        for gap in meeting(gaps, start, stop):
            if len(gap) <= LONGEST_SECONDS * second:
                yield gap
            else:
                yield from meeting([gap[:second], gap[-second:]], start, stop)

    def _started(
        self, buffer: ReadBuffer, start: int, stop: int, threads: Executor
    ) -> Iterator[_StartedBlock]:
        earlier: Fills = {}  # a fill of the last block may reach into this one
        waiting: deque[Future[Doubles]] = deque()
        while True:
            chunk = next_chunk(buffer, start, stop)
            if not chunk:
                return
            fills: Fills = {}
            for channel, gaps in enumerate(self.gaps):
                for piece in self._pieces(gaps, chunk.start, chunk.stop):
                    fill = earlier.get((channel, piece))
                    if fill is None:
                        around = Surroundings(buffer, piece, self.unknown)
                        fill = _start_fill(around, channel, threads)
                        waiting.append(fill)
                    if len(waiting) > _MOST_WAITING:
                        waiting.popleft().result()
                    fills[channel, piece] = fill
            yield _StartedBlock(chunk, buffer.read(chunk.start, chunk.stop), fills)
            earlier = fills
            start = chunk.stop
