"""The kernels on a CPU: the compiled library around numpy's FFT. Both release the GIL."""

import ctypes
import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from a2sb_trt_kernels.interface import (
    FFT,
    FLOAT_BYTES,
    HANN,
    HOP,
    NEIGHBOURS,
    ROWS,
    Floats,
    Mask,
    Move,
    Position,
    Recall,
    StepArguments,
    check_features,
    frames_in,
)
from a2sb_trt_kernels.library import available_instruction_sets, library
from a2sb_trt_kernels.spectral.fft import real_fft


@functools.cache
def _typed_library() -> ctypes.CDLL:
    """The library, told the types of host.cpp's functions so that ctypes checks each array."""
    integer = ctypes.c_int
    pointer = ctypes.c_void_p
    floats = np.ctypeslib.ndpointer(np.float32, flags="C")
    bins = np.ctypeslib.ndpointer(np.complex64, flags="C")
    mask = np.ctypeslib.ndpointer(np.int32, flags="C")
    # Each function also takes the instruction set, first.
    signatures: dict[str, tuple[type, ...]] = {
        "window": (floats, floats, integer, floats),
        "features": (bins, integer, floats),
        "spectrum_change": (floats, floats, mask, integer, bins, floats),
        "overlap_add": (floats, floats, integer, integer, integer, floats),
        "step": (
            ctypes.POINTER(StepArguments),
            floats,  # x
            *(pointer, integer),  # the first eps, and its stride
            *(pointer, integer),  # the second eps
            *(pointer, integer),  # what is to be carried
            floats,  # known
            mask,
            integer,  # frames
            floats,  # the next x
            pointer,  # where to carry to
            pointer,  # the prediction
            integer,  # the first row
            integer,  # the row after the last
        ),
    }
    loaded = library()
    for name, arguments in signatures.items():
        function = getattr(loaded, f"a2sb_{name}")
        function.argtypes = (integer, *arguments)
        function.restype = integer if name == "step" else None
    return loaded


def _dense(array: Floats) -> Floats:
    return np.ascontiguousarray(array, np.float32)


def _evenly_strided(features: Floats) -> Floats:
    """`features` itself if it is a range of frames of dense features; otherwise a copy."""
    plane_bytes, row_bytes, frame_bytes = features.strides
    dense_rows = features.dtype == np.float32 and frame_bytes == FLOAT_BYTES
    evenly_spaced = row_bytes > 0 and plane_bytes == ROWS * row_bytes
    if dense_rows and evenly_spaced:
        return features
    return features.astype(np.float32, order="C")


def _address_and_stride(features: Floats | None) -> tuple[int | None, int]:
    """Where evenly strided features start, and the floats from one row to the next."""
    if features is None:
        return None, 0
    return features.ctypes.data, features.strides[1] // FLOAT_BYTES


def _address_to_write(features: Floats | None, mask: Mask) -> int | None:
    if features is None:
        return None
    check_features(mask, features)
    if not features.flags.c_contiguous or features.dtype != np.float32:
        raise ValueError("expected dense float32 features to write into")
    return features.ctypes.data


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
        self._library.a2sb_features(self._isa, real_fft(windowed), frames, features)
        return features

    def synthesise(
        self, restored: Floats, known: Floats, mask: Mask, frames_before: int, frames_after: int
    ) -> tuple[Floats, float]:
        frames = check_features(mask, restored, known)
        change = np.zeros((frames, ROWS + 1), np.complex64)
        errors = np.zeros(frames, np.float32)
        self._library.a2sb_spectrum_change(
            self._isa, _dense(restored), _dense(known), mask, frames, change, errors
        )
        samples = np.zeros((frames + NEIGHBOURS) * HOP, np.float32)
        before = min(frames_before, NEIGHBOURS)
        after = min(frames_after, NEIGHBOURS)
        with np.errstate(all="ignore"):  # an overflow shows in the samples
            waves = np.fft.irfft(change)
        self._library.a2sb_overlap_add(self._isa, waves, HANN, frames, before, after, samples)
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
        memory: tuple[Recall, Floats] | None = None,
    ) -> Stepped:
        """`step`, which in the same pass checks that the eps are finite, and makes a copy.

        `carry` is that copy's source and target. The target must be dense, and may be eps[0].
        `memory` is a multistep solver's, with the dense prediction that is read and replaced.
        """
        frames = check_features(mask, x, *eps, known)
        eps_a = _evenly_strided(eps[0])
        eps_b = _evenly_strided(eps[1])
        source = None
        target = None
        if carry:
            source, target = carry
            check_features(mask, source)
            source = _evenly_strided(source)
        recall, prediction = memory or (None, None)
        moved = self._new_features(frames)
        step_rows = functools.partial(
            self._library.a2sb_step,
            self._isa,
            StepArguments.of(move, at, recall),
            _dense(x),
            *_address_and_stride(eps_a),
            *_address_and_stride(eps_b),
            *_address_and_stride(source),
            _dense(known),
            mask,
            frames,
            moved,
            _address_to_write(target, mask),
            _address_to_write(prediction, mask),
        )
        return Stepped(moved, self._on_all_rows(step_rows))

    def _on_all_rows(self, step_rows: Callable[[int, int], int]) -> bool:
        """Step every row, and say whether the eps were finite.

        One thread does it all, since the other cores are busy with the network.
        """
        return bool(step_rows(0, ROWS))

    def _new_features(self, frames: int) -> Floats:
        return np.empty((3, ROWS, frames), np.float32)
