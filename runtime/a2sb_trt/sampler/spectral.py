"""The STFT around the sampler: from audio to features, and from x0 to the audio that is added."""

from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Generic, NamedTuple, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

from a2sb_trt.common import trace
from a2sb_trt.sampler.bridge import BLOCK, FILL, Pass
from a2sb_trt.sampler.sharing import NotFiniteError, Runner
from a2sb_trt.sampler.spans import SHORTEST, Block, BlockRange, Span, frame_count
from a2sb_trt.sampler.wavefront import Wavefront
from a2sb_trt_kernels.interface import FFT, HOP, ROWS, Floats, Position

Audio = NDArray[np.floating[Any]]  # (samples, channels) at 44.1 kHz

_LOOK_BACK = FFT // 2 + FFT  # from a block's first centre: half a frame, and the end's reflection
_LOOK_AHEAD = 2 * FFT  # beyond its last centre, which shows whether the end is near
_GROUP_ROWS = 8  # in which the power that is there already is compared with the network's
_TINY_POWER = np.float32(1e-30)


class HeardChannels(Protocol):
    """The mono channels that the network hears."""

    @property
    def numbers(self) -> tuple[int, ...]:
        """Each one's number, which selects its noise."""


_Matrix = TypeVar("_Matrix", bound=HeardChannels)


class Sampling(NamedTuple, Generic[_Matrix]):
    """What the sampler is to do, wherever in the recording it runs."""

    matrix: _Matrix
    passes: Sequence[Pass]
    seed: int
    additive: bool = False  # whether what the masked cells hold stays, and only the rest is added
    subtracts: bool = True  # if it does not stay: False leaves it to the caller to take it away


class AudioSource(Protocol):
    """What the network hears. It is read forwards."""

    @property
    def length(self) -> int:
        """In samples. Until a read has passed the end of a stream, any length beyond it will do."""

    def read(self, start: int, stop: int) -> Audio:
        """Samples [start, stop), with zeros beyond the end. The caller may change them."""

    def head(self) -> "AudioSource":
        """A second reader, for the samples of `HEAD` once this one has moved on."""


@dataclass(frozen=True)
class ArraySource:
    """Audio in memory, as (samples, channels) at 44.1 kHz. It is its own `HeardChannels` too."""

    audio: Audio

    @property
    def length(self) -> int:
        return len(self.audio)

    @property
    def numbers(self) -> tuple[int, ...]:
        return tuple(range(self.audio.shape[1]))

    def read(self, start: int, stop: int) -> Audio:
        part = self.audio[start:stop]
        return np.pad(part, ((0, stop - start - len(part)), (0, 0)))

    def head(self) -> "ArraySource":
        return self


def samples_for(first_frame: int, blocks: int) -> tuple[int, int]:
    """The start and stop of the samples that are read to analyse some blocks."""
    start = first_frame * HOP - _LOOK_BACK
    stop = (first_frame + blocks * BLOCK) * HOP + _LOOK_AHEAD
    return max(start, 0), stop


HEAD = samples_for(0, 1)  # read again, to pad the last block with copies of the first frames


def samples_read(wanted: BlockRange, passes: int, length: int) -> tuple[tuple[int, int], bool]:
    """The samples that a range of blocks reads from its source, and whether it reads `HEAD` too."""
    frames = frame_count(length)
    blocks = wanted.needed(passes, frames)
    first = wanted.span.first_frame + blocks.start * BLOCK
    is_padded = first + len(blocks) * BLOCK > frames
    return samples_for(first, len(blocks)), is_padded and first > 0


class _Initial(NamedTuple):
    """One channel of a block, before the first pass."""

    known: Floats  # its features
    x: Floats  # the same, with noise in the masked cells


class _Analyser:
    """Turns a source into the blocks that the wavefront takes."""

    def __init__(self, source: AudioSource, sampling: Sampling[Any], runner: Runner) -> None:
        self._source = source
        self._sampling = sampling
        self._shared = runner.shared
        self._head: list[_Initial] = []  # the recording's first block

    def _frames(self) -> int:
        """Asked anew each time, since a stream's length becomes known as it is read."""
        return frame_count(self._source.length)

    def blocks(self, wanted: BlockRange) -> Iterator[tuple[Block, Floats]]:
        """Each block that is needed, with its x at t = 1. The channels take turns."""
        span = wanted.span
        for index in wanted.needed(len(self._sampling.passes), self._frames()):
            first = span.first_frame + index * BLOCK
            starts = self._analyse(self._source, span, first)
            if first == 0:
                self._head = starts
            is_last = index == span.blocks(self._frames()) - 1
            for column, channel in enumerate(self._sampling.matrix.numbers):
                known, x = self._padded(starts[column], span, first, column)
                at = Position(self._sampling.seed, channel, first)
                yield Block(at, known, span.mask(first), index, is_last, wanted.margin(index)), x
            if is_last:
                return

    def _analyse(self, source: AudioSource, span: Span, first: int) -> list[_Initial]:
        """Each channel's start, for those frames of a block that exist."""
        samples = self._reflected(source, first)
        if not len(samples):
            nothing = np.empty((3, ROWS, 0), np.float32)
            return [_Initial(nothing, nothing)] * samples.shape[1]
        starts = []
        for channel, column in zip(self._sampling.matrix.numbers, samples.T, strict=True):
            with self._shared.turn() as kernels, trace.stage("analyse"):
                known = kernels.analyse(column.astype(np.float32))
                mask = span.mask(first)[: known.shape[-1]]
                at = Position(self._sampling.seed, channel, first)
                unused_eps = known, known
                x = kernels.step(FILL, at, known, unused_eps, known, mask)
            starts.append(_Initial(known, x))
        return starts

    def _reflected(self, source: AudioSource, first: int) -> Audio:
        """The samples under a block's frames, mirrored about both ends of the recording."""
        offset, stop = samples_for(first, 1)
        samples = source.read(offset, stop)
        frames = min(BLOCK, self._frames() - first)
        if frames <= 0:
            return samples[:0]
        samples[source.length - offset :] = 0  # a resampler rings on past the end

        start = first * HOP - FFT // 2
        places = np.arange(start, start + (frames - 1) * HOP + FFT)
        last = max(source.length, SHORTEST) - 1
        places = np.abs(places)  # about the first sample
        places = last - np.abs(last - places)  # and about the last
        return samples[places - offset]

    def _padded(self, start: _Initial, span: Span, first: int, column: int) -> _Initial:
        """Fill a block up with copies of the recording's first frames, as the paper's code does."""
        frames = start.known.shape[-1]
        if frames == BLOCK:
            return start
        if not self._head:
            self._head = self._analyse(self._source.head(), span, 0)
        head = self._head[column]
        head_x = head.x if span.masks_padding else head.known
        copied = np.arange(first + frames, first + BLOCK) % self._frames()
        known = np.dstack([start.known, head.known[..., copied]])
        return _Initial(known, np.dstack([start.x, head_x[..., copied]]))


def _group_power(features: Floats) -> Floats:
    """The power in each group of rows. The first feature is its eighth root."""
    power = np.square(np.square(np.square(features[0])))
    groups = power.reshape(-1, _GROUP_ROWS, features.shape[2])
    return np.asarray(groups.sum(axis=1))


def _shortfall(restored: Floats, known: Floats) -> Floats:
    """`restored`, turned down to the power that `known` lacks in each group of rows."""
    wanted = _group_power(restored)
    lacking = np.maximum(wanted - _group_power(known), 0)
    share = lacking / np.maximum(wanted, _TINY_POWER)
    gain = np.sqrt(np.sqrt(np.sqrt(share)))
    shortfall = restored.copy()
    shortfall[0] *= np.repeat(gain, _GROUP_ROWS, axis=0)
    return shortfall


class _Piece(NamedTuple):
    """One block's share of the generated audio. It overlaps its neighbours'."""

    column: int
    start: int
    samples: Floats

    @property
    def stop(self) -> int:
        return self.start + len(self.samples)


class GeneratedAudio:
    """ISTFT(M * (restored - original)) for some ranges of blocks. It is read forwards.

    The work is done as it is read, so a recording of any length takes the same memory.
    """

    def __init__(
        self,
        source: AudioSource,
        ranges: Sequence[BlockRange],
        sampling: Sampling[Any],
        runner: Runner,
    ) -> None:
        self._source = source
        self._sampling = sampling
        self._runner = runner
        analyser = _Analyser(source, sampling, runner)
        blocks = (block for each in ranges for block in analyser.blocks(each))
        self._results = Wavefront(sampling.passes, runner).run(blocks)
        self._pieces: deque[_Piece] = deque()
        # For each channel, the sample before which nothing more will be added.
        self._complete = [0] * len(sampling.matrix.numbers)

    def read(self, start: int, stop: int) -> Floats:
        """Samples [start, stop) as (samples, channels), with zeros beyond either end."""
        while min(self._complete) < stop:
            result = next(self._results, None)
            if result is None:
                break
            with trace.stage("synthesise"):
                self._synthesise(*result)
        while self._pieces and self._pieces[0].stop <= start:
            self._pieces.popleft()

        added = np.zeros((stop - start, len(self._complete)), np.float32)
        for piece in self._pieces:
            low = max(start, piece.start, 0)
            high = min(stop, piece.stop, self._source.length)
            if low < high:
                part = piece.samples[low - piece.start : high - piece.start]
                added[low - start : high - start, piece.column] += part
        return added

    def _synthesise(self, block: Block, x: Floats) -> None:
        first = block.at.first_frame
        start = first * HOP - FFT // 2
        column = self._sampling.matrix.numbers.index(block.at.stream)
        self._complete[column] = max(self._complete[column], start + BLOCK * HOP)

        frames_left = frame_count(self._source.length) - first
        frames = min(BLOCK, frames_left)  # the others are padding
        if frames <= 0:
            return
        x = x[..., :frames]
        known = block.known[..., :frames]
        mask = block.mask[:frames].copy()
        # A silent frame has no band to extend. Only a gap, masked whole, is filled from nothing.
        silent = ~known[0].any(axis=0)
        mask[silent & (mask > 0)] = ROWS
        if self._sampling.additive:
            x = _shortfall(x, known)
        if self._sampling.additive or not self._sampling.subtracts:
            known = np.zeros_like(known)

        with self._runner.shared.turn() as kernels:
            samples, phase_error = kernels.synthesise(x, known, mask, first, frames_left - frames)
        if not np.isfinite(samples).all():
            raise NotFiniteError("the network's result overflowed")
        self._runner.monitor.cells += int((ROWS - mask).sum())
        self._runner.monitor.phase_error += phase_error
        self._pieces.append(_Piece(column, start, samples))
