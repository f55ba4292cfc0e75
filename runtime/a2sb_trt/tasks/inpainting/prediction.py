"""The stage that mends gaps with no network."""

from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from dataclasses import dataclass

from a2sb_trt.audio.signal import CHUNK, ReadBuffer, Samples, Signal
from a2sb_trt.sampler.sharing import Runner
from a2sb_trt.sampler.spans import meeting
from a2sb_trt.tasks.inpainting.effort import PREDICTION, SEARCH
from a2sb_trt.tasks.inpainting.gaps import ChannelGaps
from a2sb_trt.tasks.inpainting.guide import find_guide
from a2sb_trt.tasks.inpainting.interpolation import fit_predictor, interpolate
from a2sb_trt.tasks.inpainting.surroundings import (
    LONGEST_SECONDS,
    Surroundings,
    is_searched,
    reach_for,
)
from a2sb_trt.tasks.protocol import Cost, Stage
from a2sb_trt_kernels.prediction import Doubles

_THREADS = 2
_MOST_WAITING = 64  # fills, each of which holds its surroundings

Fills = dict[tuple[int, range], Future[Doubles]]  # by channel and samples


def _fill(around: Surroundings, channel: int) -> Doubles:
    """Other channels and repeats of the music give what they can, and prediction the rest."""
    samples, known, gap = around.samples(channel), around.known(channel), around.gap
    predictor = fit_predictor(samples, known, gap, around.rate)
    if not (guide := find_guide(around, channel, predictor)):
        return interpolate(predictor, samples, known, gap, around.rate)
    rest = samples - guide.explained
    # The rest's own predictor and the channel's err in different ways, so their mean is better.
    predictors = predictor, fit_predictor(rest, guide.known, gap, around.rate)
    first, second = (interpolate(each, rest, guide.known, gap, around.rate) for each in predictors)
    return guide.explained[gap] + (first + second) / 2


def _start_fill(around: Surroundings, channel: int, threads: Executor) -> Future[Doubles]:
    fill = threads.submit(_fill, around, channel)
    if around.searched:  # it reads on in the buffer, which serves one thread at a time
        fill.result()
    return fill


def _filled(start: int, block: Samples, fills: Fills) -> Samples:
    for (channel, piece), fill in fills.items():
        part = fill.result()[max(start - piece.start, 0) : start + len(block) - piece.start]
        block[max(piece.start - start, 0) :][: len(part), channel] = part
    return block


@dataclass(frozen=True)
class PredictGaps(Stage):
    """Fills `gaps`, each from its own surroundings alone, of which `unknown` are left out."""

    source_rate: int
    gaps: ChannelGaps
    unknown: ChannelGaps

    def _pieces(self, gaps: Sequence[range], start: int, stop: int) -> Iterator[range]:
        """What is predicted in a stretch. Of a very long gap, that is a second at each end."""
        second = self.source_rate
        for gap in meeting(gaps, start, stop):
            whole = len(gap) <= LONGEST_SECONDS * second
            yield from [gap] if whole else meeting([gap[:second], gap[-second:]], start, stop)

    def cost(self, source_length: int, start: int, stop: int) -> Cost:
        low, high = start, stop
        for gaps in self.gaps:
            for piece in self._pieces(gaps, start, stop):
                reach = reach_for(len(piece), self.source_rate)
                low, high = min(low, piece.start - reach), max(high, piece.stop + reach)
        return Cost(0, [(max(low, 0), high)])

    def effort(self, start: int, stop: int) -> float:
        rate = self.source_rate
        pieces = [piece for gaps in self.gaps for piece in self._pieces(gaps, start, stop)]
        searched = [piece for piece in pieces if is_searched(len(piece), rate)]
        predicting = PREDICTION.within(pieces, start, stop, rate)
        return predicting + SEARCH.within(searched, start, stop, rate)

    def render(self, source: Signal, start: int, stop: int, runner: Runner) -> Iterator[Samples]:
        return self.blocks(source, start, stop)

    def blocks(self, source: Signal, start: int, stop: int) -> Iterator[Samples]:
        """`render`, for callers that have no network."""
        # Threads fill each block while the caller works on the one before.
        with ThreadPoolExecutor(_THREADS) as threads:
            started = self._started(source, start, stop, threads)
            block = next(started, None)
            while block:
                following = next(started, None)
                yield _filled(*block)
                block = following

    def _started(
        self, source: Signal, start: int, stop: int, threads: Executor
    ) -> Iterator[tuple[int, Samples, Fills]]:
        """Each block, with its position and the fills that it waits for."""
        buffer = ReadBuffer(source, *self.cost(source.length, start, stop).reads[0])
        fills, waiting = Fills(), deque[Future[Doubles]]()
        while True:
            buffer.reach(min(start + CHUNK, stop))
            if (end := min(start + CHUNK, stop, source.length)) <= start:
                return
            earlier, fills = fills, {}  # a fill of the last block may reach into this one
            for channel, gaps in enumerate(self.gaps):
                for piece in self._pieces(gaps, start, end):
                    if (fill := earlier.get((channel, piece))) is None:
                        around = Surroundings(buffer, piece, self.unknown)
                        waiting.append(fill := _start_fill(around, channel, threads))
                        if len(waiting) > _MOST_WAITING:
                            waiting.popleft().result()
                    fills[channel, piece] = fill
            yield start, buffer.read(start, end), fills
            start = end
            buffer.release(start - reach_for(self.source_rate, self.source_rate))
