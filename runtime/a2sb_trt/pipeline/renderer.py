"""Renderers compute the audio of a plan: a model loaded here, or a pool of workers."""

import os
import time
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple, Protocol, cast

import numpy as np

from a2sb_trt.audio.signal import UNKNOWN_LENGTH, Samples
from a2sb_trt.backends import Backend, Settings
from a2sb_trt.backends.choice import gpu_of, open_backend
from a2sb_trt.backends.devices import CPU
from a2sb_trt.backends.gpus import gpu_maker
from a2sb_trt.backends.remedies import wider_precision
from a2sb_trt.common.effort import slowness
from a2sb_trt.common.forks import ProcessLocal
from a2sb_trt.common.monitor import Monitor
from a2sb_trt.common.notes import log
from a2sb_trt.errors import InputError
from a2sb_trt.models.catalogue import find_again, find_model, lasting_name
from a2sb_trt.models.manifest import Model
from a2sb_trt.output.identity import BACKEND, MODEL, PRECISION
from a2sb_trt.pipeline.plan import Plan
from a2sb_trt.sampler.bridge import BLOCK
from a2sb_trt.sampler.sharing import CLOSED, NotFiniteError, Runner, SharedNetwork
from a2sb_trt_kernels.interface import ROWS

_TIMED_SECONDS = 0.3  # for which a dry run times the network
_SPECTRUM_PLANES = 3  # magnitude, and the cosine and sine of the phase
# A job does not stop to time its windows, so its progress weighs them by the kind of network.
_SMALL_WINDOW_EFFORT = 0.025
_PUBLISHED_WINDOW_EFFORT = 1.0


class ModelSetup(NamedTuple):
    """A model, with the back end and precision that run it."""

    model: Model
    backend: str
    precision: str

    @property
    def window_effort(self) -> float:
        """About what a window costs, in the units of `common.effort`."""
        if self.model.published_architecture:
            return _PUBLISHED_WINDOW_EFFORT
        return _SMALL_WINDOW_EFFORT

    def identity(self) -> dict[str, str]:
        """What of it decides the audio, as the resume file stores it."""
        return {BACKEND: self.backend, PRECISION: self.precision, MODEL: self.model.identity()}


def left_to_auto(backend: str, settings: Settings) -> frozenset[str]:
    """The keys, in a `ModelSetup.identity`, of what the user let the machine choose."""
    asked = {BACKEND: backend, PRECISION: settings.precision}
    return frozenset(key for key, value in asked.items() if value == "auto")


class Renderer(Protocol):
    """Whatever computes a plan's audio."""

    setup: ModelSetup
    settings: Settings  # with the batch size and the device, where they are known
    automatic: frozenset[str]  # see left_to_auto

    def render(self, plan: Plan, start: int, stop: int, monitor: Monitor) -> Iterator[Samples]:
        """Samples [start, stop) of the plan's result, with their windows counted in `monitor`."""


class LoadedModel:
    """A model on a back end in this process. Any number of threads may render with it.

    A process that inherits or unpickles it loads the same setup again, when it first needs it.
    """

    def __init__(self, model: Model, backend: str, settings: Settings) -> None:
        self._shared = ProcessLocal[SharedNetwork]()
        with self._shared.at_rest():  # a fork must not catch an engine while it loads
            name, opened = open_backend(backend, model, settings)
            self._shared.get(lambda: SharedNetwork(opened, opened.kernels))
        self.setup = ModelSetup(model, name, opened.precision)
        self.automatic = left_to_auto(backend, settings)
        self._window_seconds = 0.0
        self._closed = False

        # Another process gets what was chosen here, and does not choose for itself.
        gpu = gpu_of(name, settings.device)
        device = gpu.index if gpu else settings.device
        self._chosen = replace(settings, precision=opened.precision, device=device)
        self.settings = replace(self._chosen, batch=opened.batch)
        self._gpu = gpu
        self._model_name = lasting_name(model)

    @property
    def shared(self) -> SharedNetwork:
        """This process's network."""
        return self._shared.get(self._load_again)

    @property
    def backend(self) -> Backend:
        return cast(Backend, self.shared.network)

    def _load_again(self) -> SharedNetwork:
        if self._closed:
            raise InputError(CLOSED)
        model = find_again(self._model_name, self.setup.model)
        _, opened = open_backend(self.setup.backend, model, self._chosen)
        return SharedNetwork(opened, opened.kernels)

    def render(self, plan: Plan, start: int, stop: int, monitor: Monitor) -> Iterator[Samples]:
        if plan.source.length != UNKNOWN_LENGTH:
            windows = plan.cost(start, stop).windows
            monitor.expect(windows, plan.effort(start, stop), self.setup.window_effort)
        monitor.count(0)
        blocks = plan.render(start, stop, Runner(self.shared, monitor))
        return plan.counted(self._with_remedy(blocks), start, monitor)

    def _with_remedy(self, blocks: Iterator[Samples]) -> Iterator[Samples]:
        """If the network overflows, add what works for this model on this device."""
        try:
            yield from blocks
        except NotFiniteError as error:
            remedy = wider_precision(self.setup.model, self.setup.precision, self._gpu)
            remedy = remedy or "there is no wider precision than fp32, so check the model"
            raise NotFiniteError(f"{error}: {remedy}") from error

    def seconds_for(self, windows: int, effort: float) -> float:
        """The time that some windows and some of the host's effort take on this machine."""
        return self._network_seconds(windows) + effort * slowness()

    def _network_seconds(self, windows: int) -> float:
        with self.shared.turn():
            if windows and not self._window_seconds:
                self._window_seconds = self._time_a_window()
            return windows * self._window_seconds

    def _time_a_window(self) -> float:
        """Run full batches of zeros: one to warm up, and then at least one that is timed."""
        batch = self.backend.batch
        block = np.zeros((_SPECTRUM_PLANES, ROWS, BLOCK), np.float32)
        windows = [(block, block)] * batch
        t = np.ones(batch, np.float32)
        partition = self.setup.model.partitions[-1]  # the one that serves t = 1

        self.shared.submit(partition, windows, t).fetch()
        started = time.perf_counter()
        timed_windows = 0
        seconds = 0.0
        while seconds < _TIMED_SECONDS:
            self.shared.submit(partition, windows, t).fetch()
            timed_windows += batch
            seconds = time.perf_counter() - started
        return seconds / timed_windows

    def close(self) -> None:
        self._closed = True
        shared = self._shared.made()
        if shared:
            shared.close(self.backend.close)


def load_model(model: str | os.PathLike[str], backend: str, settings: Settings) -> LoadedModel:
    """Find a model by name or folder, load it, and log what was chosen."""
    found = find_model(model)
    loaded = LoadedModel(found, backend, settings)
    log.info("model %s on %s in %s", found.name, loaded.setup.backend, loaded.setup.precision)
    if found.tuned:
        choices = ", ".join(f"{sampler} for {task}" for task, sampler in found.tuned.items())
        log.info("it is tuned: its default is %s", choices)
    if model == "auto" and found.name == "lite" and settings.device != CPU and gpu_maker():
        log.info("lite is our small model; a2sb-trt build --model a2sb fetches the paper's")
    return loaded
