"""What the kernels take and give, on any device.

Features are float32, (3, ROWS, frames). A mask is int32, (frames,): the first row to generate
in each frame, so 0 masks a whole frame and ROWS none of it.
"""

import ctypes
from dataclasses import dataclass
from typing import Protocol, Self

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float32]
Mask = NDArray[np.int32]

FLOAT_BYTES = 4

RATE = 44_100
FFT = 2048
HOP = 512
ROWS = 1024
NEIGHBOURS = FFT // HOP - 1  # later frames that a frame overlaps
HANN: Floats = (0.5 - 0.5 * np.cos(2 * np.pi * np.arange(FFT) / FFT)).astype(np.float32)


@dataclass(frozen=True)
class Move:
    """One move along the bridge, with Z the noise of number `draw`.

    Masked cells become keep * x - eps_gain * eps + masked_noise * Z; the others become
    known + known_noise * Z.
    """

    keep: float
    eps_gain: float
    masked_noise: float
    known_noise: float
    draw: int


@dataclass(frozen=True)
class Recall:
    """What a multistep solver adds to a move.

    Masked cells also get earlier_gain times the last pass's prediction of x0. This pass's,
    x - eps_gain * eps, then takes its place.
    """

    eps_gain: float
    earlier_gain: float


@dataclass(frozen=True)
class Position:
    """The seed, channel and frame that key a block's noise."""

    seed: int
    stream: int  # the number of the network's mono channel, which selects a Philox stream
    first_frame: int


class StepArguments(ctypes.Structure):
    """Field for field, `Step` in step_math.h."""

    _fields_ = (
        ("keep", ctypes.c_float),
        ("eps_gain", ctypes.c_float),
        ("masked_noise", ctypes.c_float),
        ("known_noise", ctypes.c_float),
        ("prediction_eps_gain", ctypes.c_float),
        ("earlier_gain", ctypes.c_float),
        ("seed_low", ctypes.c_uint32),
        ("seed_high", ctypes.c_uint32),
        ("draw", ctypes.c_uint32),
        ("stream", ctypes.c_uint32),
        ("first_frame", ctypes.c_uint32),
    )

    @classmethod
    def of(cls, move: Move, at: Position, recall: Recall | None = None) -> Self:
        return cls(
            keep=move.keep,
            eps_gain=move.eps_gain,
            masked_noise=move.masked_noise,
            known_noise=move.known_noise,
            prediction_eps_gain=recall.eps_gain if recall else 0,
            earlier_gain=recall.earlier_gain if recall else 0,
            seed_low=at.seed & 0xFFFFFFFF,
            seed_high=at.seed >> 32,
            draw=move.draw,
            stream=at.stream,
            first_frame=at.first_frame,
        )


class Kernels(Protocol):
    def analyse(self, samples: Floats) -> Floats:
        """Features of every whole frame in `samples`; the caller pads the ends."""

    def synthesise(
        self, restored: Floats, known: Floats, mask: Mask, frames_before: int, frames_after: int
    ) -> tuple[Floats, float]:
        """These frames' share of ISTFT(mask * (restored - known)), and their summed phase error.

        The samples start half an FFT before the first frame's centre, and overlap those of the
        neighbouring frames. The two counts say how many more frames the recording has.
        """

    def step(
        self,
        move: Move,
        at: Position,
        x: Floats,
        eps: tuple[Floats, Floats],
        known: Floats,
        mask: Mask,
    ) -> Floats:
        """Make `move` with the mean of the two `eps`."""


def frames_in(samples: Floats) -> int:
    if samples.ndim != 1 or len(samples) < FFT:
        raise ValueError(f"expected at least {FFT} mono samples, got shape {samples.shape}")
    return 1 + (len(samples) - FFT) // HOP


def check_features(mask: Mask, *features: Floats) -> int:
    """The number of frames. Kernels trust their pointers, so shapes are checked first."""
    shape = 3, ROWS, len(mask)
    for array in features:
        if array.shape != shape:
            raise ValueError(f"expected features of shape {shape}, got {array.shape}")
    return len(mask)
