"""The kernels on a CPU: the compiled library around numpy's FFT. Both release the GIL."""

import ctypes
import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from a2sb_trt_kernels.interface import (
    FFT,
    HANN,
    HOP,
    NEIGHBOURS,
    ROWS,
    Floats,
    Mask,
    Move,
    Position,
    StepArguments,
    check_features,
    frames_in,
)
from a2sb_trt_kernels.library import available_instruction_sets, library


@functools.cache
def _typed_library() -> ctypes.CDLL:
    loaded = library()
    integer, strided = ctypes.c_int, ctypes.c_void_p
    floats, bins, mask = (
        np.ctypeslib.ndpointer(dtype, flags="C") for dtype in (np.float32, np.complex64, np.int32)
    )
    step = ctypes.POINTER(StepArguments)
    step_inputs = floats, *(strided, integer) * 3, floats, mask
    signatures = {
        "window": (floats, floats, integer, floats),
        "features": (bins, integer, floats),
        "spectrum_change": (floats, floats, mask, integer, bins, floats),
        "overlap_add": (floats, floats, integer, integer, integer, floats),
        "step": (step, *step_inputs, integer, floats, strided, integer, integer),
    }
    for name, arguments in signatures.items():
        function = getattr(loaded, f"a2sb_{name}")
        function.argtypes, function.restype = (integer, *arguments), None
    loaded.a2sb_step.restype = integer
    return loaded


def _dense(array: Floats) -> Floats:
    return np.ascontiguousarray(array, np.float32)


def _evenly_strided(features: Floats) -> Floats:
    """`features` itself if it is a range of frames of dense features; otherwise a copy."""
    plane, row, frame = features.strides
    usable = features.dtype == np.float32 and frame == 4 and row > 0 and plane == ROWS * row
    return features if usable else features.astype(np.float32, order="C")


class Stepped(NamedTuple):
    x: Floats
    finite: bool  # whether both eps were


class HostKernels:
    def __init__(self, instruction_set: str | None = None) -> None:
        available = available_instruction_sets()
        self.instruction_set = instruction_set or available[-1]
        self._isa = available.index(self.instruction_set)
        self._library = _typed_library()

    def analyse(self, samples: Floats) -> Floats:
        frames = frames_in(samples)
        windowed = np.empty((frames, FFT), np.float32)
        self._library.a2sb_window(self._isa, _dense(samples), HANN, frames, windowed)
        features = np.empty((3, ROWS, frames), np.float32)
        self._library.a2sb_features(self._isa, np.fft.rfft(windowed), frames, features)
        return features

    def synthesise(
        self, restored: Floats, known: Floats, mask: Mask, frames_before: int, frames_after: int
    ) -> tuple[Floats, float]:
        frames = check_features(mask, restored, known)
        change, errors = np.zeros((frames, ROWS + 1), np.complex64), np.zeros(frames, np.float32)
        self._library.a2sb_spectrum_change(
            self._isa, _dense(restored), _dense(known), mask, frames, change, errors
        )
        samples = np.zeros((frames + NEIGHBOURS) * HOP, np.float32)
        around = min(frames_before, NEIGHBOURS), min(frames_after, NEIGHBOURS)
        with np.errstate(all="ignore"):  # an overflow shows in the samples
            waves = np.fft.irfft(change)
        self._library.a2sb_overlap_add(self._isa, waves, HANN, frames, *around, samples)
        return samples, float(errors.sum(dtype=np.float64))

    def step(
        self,
        move: Move,
        at: Position,
        x: Floats,
        eps: tuple[Floats, Floats],
        known: Floats,
        mask: Mask,
    ) -> Floats:
        return self.step_and_carry(move, at, x, eps, known, mask).x

    def step_and_carry(
        self,
        move: Move,
        at: Position,
        x: Floats,
        eps: tuple[Floats, Floats],
        known: Floats,
        mask: Mask,
        carry: tuple[Floats, Floats] | None = None,
    ) -> Stepped:
        """`step`, which in the same pass checks the eps, and copies `carry`'s first to its second.

        That second must be dense, and may be the first eps.
        """
        frames = check_features(mask, x, *eps, known, *(carry or ()))
        if carry and not (carry[1].flags.c_contiguous and carry[1].dtype == np.float32):
            raise ValueError("expected dense float32 features to carry into")
        halves = [*map(_evenly_strided, (*eps, carry[0]) if carry else eps)]
        places = [value for half in halves for value in (half.ctypes.data, half.strides[1] // 4)]
        moved = self._new_features(frames)
        step_rows = functools.partial(
            self._library.a2sb_step,
            self._isa,
            StepArguments.of(move, at),
            _dense(x),
            *(places if carry else [*places, None, 0]),
            _dense(known),
            mask,
            frames,
            moved,
            carry[1].ctypes.data if carry else None,
        )
        return Stepped(moved, self._on_all_rows(step_rows))

    def _on_all_rows(self, step_rows: Callable[[int, int], int]) -> bool:
        """Whether it was true for every range. The other cores are busy with the network."""
        return bool(step_rows(0, ROWS))

    def _new_features(self, frames: int) -> Floats:
        return np.empty((3, ROWS, frames), np.float32)
