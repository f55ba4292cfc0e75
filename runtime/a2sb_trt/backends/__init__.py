"""Back ends: the inference engines that evaluate a model's experts, behind one protocol.

This module has that protocol, and what any back end needs to meet it. Beside it are:

    tensorrt, openvino, onnxruntime   the back ends that restore without torch
    choice                            finds the back ends, and picks one for this machine
    devices                           the names of devices, as users write them
    gpus                              finds a GPU, or says why none can be used
    parity, gate                      check a back end's results against float32
    stored_probe                      the gate's reference, in a model's folder
    remedies                          the commands that errors name
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Protocol, runtime_checkable

import numpy as np

from a2sb_trt.backends.devices import Device, parse_device
from a2sb_trt.common import limits
from a2sb_trt.common.notes import argument
from a2sb_trt.errors import InputError
from a2sb_trt.models.manifest import Model
from a2sb_trt.sampler.bridge import BLOCK, WINDOW
from a2sb_trt.sampler.sharing import Halves, Network
from a2sb_trt_kernels.cuda.driver import Gpu
from a2sb_trt_kernels.interface import ROWS, Floats, Kernels

WINDOW_SHAPE = 3, ROWS, WINDOW  # features, frequency rows and frames


@dataclass(frozen=True)
class Settings:
    """How a back end is asked to run. None leaves a choice to the back end."""

    precision: str = "auto"
    batch: int | None = None
    device: Device = None  # a GPU's number, "mps" or "cpu"; other spellings become one of those
    fused: bool = True  # whether OpenVINO may use our convolution; without it, it is a reference
    threads: int | None = None  # on a CPU; by default, one for each core
    expected_seconds: float | None = None  # of audio, in all the jobs to come, if that is known

    def __post_init__(self) -> None:
        if self.batch is not None:
            limits.check_whole("the batch size", self.batch, 1, limits.BATCH)
        object.__setattr__(self, "device", parse_device(self.device))
        seconds = self.expected_seconds
        if seconds is not None and not (isinstance(seconds, Real) and seconds >= 0):
            raise InputError(f"{argument('expected_seconds')} is {seconds!r}: give 0 or more")


@dataclass(frozen=True)
class Capabilities:
    """What a back end can do on this machine. The defaults stand for one that does not say."""

    supports_gpus: bool = True  # on any machine; if not, it refuses a device and Ray gives it none
    on_gpu: bool = False  # whether it would run on the GPU that it was asked about
    rank: int | None = None  # `auto` tries the lowest first, and never one with no rank
    problem: str | None = None  # why it cannot run here, as "cause: remedy"
    # Only a back end with engines to build has this. It takes a device, and raises if it
    # cannot build. Otherwise it gives the function that puts the engines into a model's folder.
    engine_builder: Callable[[Device], Callable[[Model], None]] | None = None
    # Such a back end may also tell whether a model's engines for a GPU are stored already.
    has_engines: Callable[[Model, Gpu], bool] | None = None
    # Only a back end that finds GPUs by itself has this, and `auto` takes it only on one of them.
    # It gives the GPU for a device, or raises an InputError that says why there is none. It may
    # be slow, so `auto` calls it only when this back end's turn has come.
    choose_gpu: Callable[[Device], Gpu] | None = None


class Backend(Network, Protocol):
    """A model's experts, loaded on one device.

    Life cycle: the constructor loads the model; `submit` is called any number of times; `close`
    frees everything, with or without batches in flight. Calls may come from different threads, but
    never at once. A class may also have `capabilities(gpu) -> Capabilities`, a static method that
    is asked with a usable GPU or None. It must be quick, since `auto` asks every back end.

    Buffers: the caller owns `windows` and `t`, and never changes them after `submit`. The back end
    owns eps, and may overwrite it once `depth` more batches have been submitted; the caller waits
    for a batch before then. What `kernels` return belongs to the caller.
    """

    precision: str
    kernels: Kernels

    def __init__(self, model: Model, settings: Settings) -> None:
        """Load the model, or raise an A2SBError if the settings cannot be had."""

    def close(self) -> None:
        """Free all that it holds. It may be called twice."""


@runtime_checkable
class TimesLayers(Protocol):
    """A back end may offer this to the profiler."""

    def layer_seconds(self, window: Halves, t: Floats) -> dict[str, float]:
        """Each layer's time for one window through the first expert."""


@runtime_checkable
class Fingerprinted(Protocol):
    """A back end on a GPU may offer this to the parity gate, which remembers what has passed."""

    def fingerprint(self, expert: int) -> str:
        """All besides the graph and the GPU that decides an expert's result."""


def stack(windows: Sequence[Halves], out: Floats | None = None) -> Floats:
    """Join windows into one batch, in `out` if that is given."""
    batch = np.empty((len(windows), *WINDOW_SHAPE), np.float32) if out is None else out
    for index, (left, right) in enumerate(windows):
        batch[index, ..., :BLOCK] = left
        batch[index, ..., BLOCK:] = right
    return batch[: len(windows)]


def choose_precision(backend: str, wanted: str, offered: Sequence[str], model: Model) -> str:
    """The precision to run in, from those `offered`, which have the fastest first."""
    # What `auto` takes can also be named, as another process does to repeat this one's choice.
    if wanted in ("auto", offered[0]):
        return offered[0]
    if wanted not in offered:
        remedy = f"use {argument('precision', *offered)}"
        raise InputError(f"{backend} cannot run this model in {wanted} here: {remedy}")
    if model.precision not in ("fp32", wanted):  # narrowed weights cannot be widened again
        remedy = f"run a2sb-trt build --precision {wanted}"
        raise InputError(f"the model was built in {model.precision}: {remedy}")
    return wanted
