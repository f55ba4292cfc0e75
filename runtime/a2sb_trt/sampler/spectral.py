"""The STFT around the sampler: from audio to features, and from x0 to the audio that is added."""

from collections import deque
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from a2sb_trt.audio.channels import ChannelMatrix
from a2sb_trt.audio.resample import RateChange
from a2sb_trt.audio.signal import UNKNOWN_LENGTH, ReadBuffer, Samples
from a2sb_trt.common import trace
from a2sb_trt.common.notes import argument
from a2sb_trt.errors import A2SBError
from a2sb_trt.sampler.bridge import BLOCK, FILL, Pass
from a2sb_trt.sampler.sharing import Runner
from a2sb_trt.sampler.spans import SHORTEST, BlockRange, Span, frame_count
from a2sb_trt.sampler.wavefront import Block, Wavefront
from a2sb_trt_kernels.interface import FFT, HOP, RATE, ROWS, Floats, Position

LOOK_AHEAD = 2 * FFT  # samples beyond a block's last centre, which show if the end is near
HEAD = BLOCK * HOP + LOOK_AHEAD  # samples that are read again, to pad the last block
_GROUP_ROWS = 8


class Sampling(NamedTuple):
    """What the sampler is to do, wherever in the recording it runs."""

    matrix: ChannelMatrix
    passes: Sequence[Pass]
    seed: int
    additive: bool = False  # whether what the masked cells hold stays, and only the rest is added


class NetworkInput:
    """A signal as the network hears it: matrixed into mono channels, at 44.1 kHz."""

    def __init__(self, buffer: ReadBuffer, matrix: ChannelMatrix) -> None:
        self._signal, self._matrix = buffer.signal, matrix
        self._resampler = RateChange(buffer.signal.rate, RATE)
        self.read = self._resampler.of(lambda start, stop: matrix.split(buffer.read(start, stop)))

    @property
    def length(self) -> int:
        """Known as soon as a read has passed the end."""
        return self._resampler.length(self._signal.length)

    def head(self) -> "NetworkInput":
        """A second reader, for the first block once this one has moved on."""
        buffer = ReadBuffer(self._signal, 0, self._resampler.needs(0, HEAD)[1])
        return NetworkInput(buffer, self._matrix)


def _shortfall(restored: Floats, known: Floats) -> Floats:
    """`restored`, turned down to the power that `known` lacks in each group of rows."""
    wanted, present = (
        np.square(np.square(np.square(each[0]))).reshape(-1, _GROUP_ROWS, each.shape[2]).sum(axis=1)
        for each in (restored, known)
    )
    lacking = np.maximum(wanted - present, 0) / np.maximum(wanted, np.float32(1e-30))
    shortfall = restored.copy()
    shortfall[0] *= np.repeat(np.sqrt(np.sqrt(np.sqrt(lacking))), _GROUP_ROWS, axis=0)
    return shortfall


class GeneratedAudio:
    """ISTFT(M * (restored - original)) for some ranges of blocks. It is read forwards."""

    def __init__(
        self, source: NetworkInput, ranges: Sequence[BlockRange], sampling: Sampling, runner: Runner
    ) -> None:
        self._source, self._seed, (self._shared, self._monitor) = source, sampling.seed, runner
        self._additive = sampling.additive
        self._channels, self._head = sampling.matrix.numbers, list[tuple[Floats, Floats]]()
        blocks = (block for each in ranges for block in self._blocks(each, len(sampling.passes)))
        self._results = Wavefront(sampling.passes, runner).run(blocks)
        self._pieces: deque[tuple[int, int, Floats]] = deque()  # column, first sample, samples
        self._final = [-UNKNOWN_LENGTH] * len(self._channels)  # nothing more is added before these

    def read(self, start: int, stop: int) -> Samples:
        while min(self._final) < stop and (result := next(self._results, None)):
            with trace.stage("synthesise"):
                self._synthesise(*result)
        while self._pieces and self._pieces[0][1] + len(self._pieces[0][2]) <= start:
            self._pieces.popleft()
        added = np.zeros((stop - start, len(self._final)), np.float32)
        for column, first, samples in self._pieces:
            low, high = max(start, first, 0), min(stop, first + len(samples), self._source.length)
            if low < high:
                added[low - start : high - start, column] += samples[low - first : high - first]
        return added

    def _frames(self) -> int:
        return frame_count(self._source.length)

    def _blocks(self, wanted: BlockRange, passes: int) -> Iterator[tuple[Block, Floats]]:
        span = wanted.span
        for index in wanted.needed(passes, self._frames()):
            first = span.first_frame + index * BLOCK
            states = self._analyse(self._source, span, first)
            if first == 0:
                self._head = states
            last = index == span.blocks(self._frames()) - 1
            for column, channel in enumerate(self._channels):
                known, x = states[column]
                if known.shape[-1] < BLOCK:
                    known, x = self._padded(span, first, column, known, x)
                at = Position(self._seed, channel, first)
                yield Block(at, known, span.mask(first), index, last, wanted.margin(index)), x
            if last:
                return

    def _analyse(self, source: NetworkInput, span: Span, first: int) -> list[tuple[Floats, Floats]]:
        """Each channel's features and x at t = 1, for those frames of a block that exist."""
        start = first * HOP - FFT // 2
        offset = max(start - FFT, 0)
        samples = source.read(offset, (first + BLOCK) * HOP + LOOK_AHEAD)
        length, frames = source.length, min(BLOCK, self._frames() - first)
        if frames <= 0:
            return [(np.empty((3, ROWS, 0), np.float32),) * 2] * samples.shape[1]
        samples[length - offset :] = 0  # a resampler rings on past the end
        places = np.abs(np.arange(start, start + (frames - 1) * HOP + FFT))
        end = max(length, SHORTEST) - 1
        samples = samples[end - np.abs(end - places) - offset]
        mask, states = span.mask(first)[:frames], []
        for channel, column in zip(self._channels, samples.T, strict=True):
            with self._shared.turn() as kernels, trace.stage("analyse"):
                known = kernels.analyse(column.astype(np.float32))
                at = Position(self._seed, channel, first)
                states.append((known, kernels.step(FILL, at, known, (known, known), known, mask)))
        return states

    def _padded(
        self, span: Span, first: int, column: int, known: Floats, x: Floats
    ) -> tuple[Floats, Floats]:
        """Fill a block up with copies of the recording's first frames."""
        self._head = self._head or self._analyse(self._source.head(), span, 0)
        head_known, head_x = self._head[column]
        copied = np.arange(first + known.shape[-1], first + BLOCK) % self._frames()
        padding = (head_x if span.masks_padding else head_known)[..., copied]
        return np.dstack([known, head_known[..., copied]]), np.dstack([x, padding])

    def _synthesise(self, block: Block, x: Floats) -> None:
        first, column = block.at.first_frame, self._channels.index(block.at.stream)
        self._final[column] = max(self._final[column], (first + BLOCK) * HOP - FFT // 2)
        frames = min(BLOCK, self._frames() - first)
        if frames <= 0:
            return
        known, mask = block.known[..., :frames], block.mask[:frames]
        # A silent frame has no band to extend. Only a gap, masked whole, is filled from nothing.
        mask = np.where((mask > 0) & ~known[0].any(axis=0), ROWS, mask).astype(np.int32)
        after = self._frames() - first - frames
        x = x[..., :frames]
        if self._additive:
            x, known = _shortfall(x, known), np.zeros_like(known)
        with self._shared.turn() as kernels:
            samples, error = kernels.synthesise(x, known, mask, first, after)
        if not np.isfinite(samples).all():
            remedy = f"use a wider precision, {argument('precision', 'fp32')}, or check the model"
            raise A2SBError(f"the network's result overflowed: {remedy}")
        self._monitor.cells += int((ROWS - mask).sum())
        self._monitor.phase_error += error
        self._pieces.append((column, first * HOP - FFT // 2, samples))
