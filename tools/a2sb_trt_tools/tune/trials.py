"""Damages an excerpt, and restores it with a sampler."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from a2sb_trt.common.monitor import Monitor
from a2sb_trt.sampler.bridge import Pass
from a2sb_trt.sampler.sharing import Network, Runner, SharedNetwork
from a2sb_trt.sampler.spans import (
    BandSpan,
    BlockRange,
    Span,
    frame_count,
    frames_meeting,
    gap_spans,
)
from a2sb_trt.sampler.spectral import ArraySource, GeneratedAudio, Sampling
from a2sb_trt_kernels.interface import NEIGHBOURS, RATE, ROWS, Floats, Kernels, Mask

_CUTOFF_HZ = 4000  # the paper's hardest
_GAP_SECONDS = 0.5  # the middle of the paper's three


class Trial(NamedTuple):
    """An excerpt with one kind of damage."""

    clean: Floats
    damaged: Floats
    span: Span
    first_row: int  # of those that are generated
    frames: range  # that are measured; they hold nothing but generated sound in those rows

    def blocks(self) -> BlockRange:
        return BlockRange.covering(self.span, range(frame_count(len(self.clean))))

    def windows(self, passes: Sequence[Pass]) -> int:
        return self.blocks().windows(passes, frame_count(len(self.clean)))


def without_band(clean: Floats) -> Trial:
    spectrum = np.fft.rfft(clean)
    spectrum[np.fft.rfftfreq(len(clean), 1 / RATE) > _CUTOFF_HZ] = 0
    span = BandSpan.above(_CUTOFF_HZ)
    inner = range(NEIGHBOURS, frame_count(len(clean)) - NEIGHBOURS)
    damaged = np.fft.irfft(spectrum, len(clean)).astype(np.float32)
    return Trial(clean, damaged, span, span.first_row, inner)


def with_gap(clean: Floats) -> Trial:
    length = round(_GAP_SECONDS * RATE)
    start = (len(clean) - length) // 2
    damaged = clean.copy()
    damaged[start : start + length] = 0
    masked = frames_meeting(start, start + length)
    [span] = gap_spans([masked], frame_count(len(clean)))
    return Trial(clean, damaged, span, 0, masked[NEIGHBOURS:-NEIGHBOURS])


class Restored(NamedTuple):
    audio: Floats
    phase_errors: Floats  # the paper's measure, as a mean over each measured frame


class _WatchingPhases:
    """Kernels that note each frame's phase error, which synthesis then projects away."""

    def __init__(self, kernels: Kernels, first_row: int) -> None:
        self.analyse = kernels.analyse
        self.step = kernels.step
        self._kernels = kernels
        self._first_row = first_row
        self.by_frame: dict[int, float] = {}

    def synthesise(
        self, restored: Floats, known: Floats, mask: Mask, frames_before: int, frames_after: int
    ) -> tuple[Floats, float]:
        _, cosines, sines = restored[:, self._first_row : ROWS]
        errors = 2 * np.square(np.hypot(cosines, sines) - 1)
        self.by_frame.update(enumerate(errors.mean(axis=0).tolist(), frames_before))
        return self._kernels.synthesise(restored, known, mask, frames_before, frames_after)


class Engine(NamedTuple):
    """A loaded back end, and what counts its windows."""

    network: Network
    kernels: Kernels
    monitor: Monitor

    def restore(self, trial: Trial, passes: Sequence[Pass], seed: int) -> Restored:
        """The paper's computation, with nothing of a task's around it."""
        kernels = _WatchingPhases(self.kernels, trial.first_row)
        runner = Runner(SharedNetwork(self.network, kernels), self.monitor)
        source = ArraySource(trial.damaged[:, None])
        generated = GeneratedAudio(source, [trial.blocks()], Sampling(source, passes, seed), runner)
        audio = trial.damaged + generated.read(0, source.length)[:, 0]
        errors = [kernels.by_frame[frame] for frame in trial.frames]
        return Restored(audio, np.array(errors, np.float32))
