"""Engines that evaluate a model's experts, behind one protocol.

A back end is a class registered under the entry-point group below, which lets the torch back end
live outside the runtime.
"""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from importlib import metadata
from typing import Protocol

import numpy as np

from a2sb_trt.bridge import BLOCK, WINDOW
from a2sb_trt.errors import InputError
from a2sb_trt.model import PRECISIONS, Model
from a2sb_trt.wavefront import Halves, Network
from a2sb_trt_kernels.interface import ROWS, Floats, Kernels

WINDOW_SHAPE = 3, ROWS, WINDOW
_GROUP = "a2sb_trt.backends"
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Settings:
    precision: str = "auto"
    batch: int | None = None


class Backend(Network, Protocol):
    precision: str
    kernels: Kernels

    def __init__(self, model: Model, settings: Settings) -> None:
        """Raises InputError if the settings cannot be had."""

    def close(self) -> None: ...


def stack(windows: Sequence[Halves], out: Floats | None = None) -> Floats:
    batch = np.empty((len(windows), *WINDOW_SHAPE), np.float32) if out is None else out
    for index, (left, right) in enumerate(windows):
        batch[index, ..., :BLOCK], batch[index, ..., BLOCK:] = left, right
    return batch[: len(windows)]


def choose_precision(backend: str, wanted: str, offered: Sequence[str], model: Model) -> str:
    """`offered` has the fastest first. Weights that were narrowed cannot be widened again."""
    if wanted == "auto":
        return offered[0]
    if wanted not in offered:
        raise InputError(
            f"{backend} cannot run this model in {wanted} here: "
            f"use --precision {' or '.join(offered)}"
        )
    if model.precision not in ("fp32", wanted):
        raise InputError(
            f"the model was built in {model.precision}: build it again with --precision {wanted}"
        )
    return wanted


def check_choices(name: str, precision: str) -> None:
    known = ("auto", *sorted(metadata.entry_points(group=_GROUP).names))
    if name not in known:
        raise InputError(f"there is no back end {name}: choose from {', '.join(known)}")
    if precision not in ("auto", *PRECISIONS):
        raise InputError(
            f"there is no precision {precision}: choose from auto, {', '.join(PRECISIONS)}"
        )


def open_backend(name: str, model: Model, settings: Settings) -> tuple[str, Backend]:
    check_choices(name, settings.precision)
    if name == "auto":
        name = "openvino"
    backend: type[Backend] = metadata.entry_points(group=_GROUP)[name].load()
    return name, backend(model, settings)
