"""Plans on disk. They are only caches: one that is damaged or stale is rebuilt from its graph.

A plan's name says which graph it was built from, and for which TensorRT and GPU. A JSON file beside
it has its size, its checksum and its batch sizes. In place of a plan that `build` could not make,
that file has the reason, so that each job does not spend minutes on failing again.
"""

import json
import os
import re
import zlib
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from a2sb_trt.backends.remedies import rebuild
from a2sb_trt.backends.tensorrt.builder import (
    DEFAULT_BATCHES,
    TURING,
    BuiltPlan,
    build_engine,
    with_single,
)
from a2sb_trt.backends.tensorrt.library import Library
from a2sb_trt.common import atomic
from a2sb_trt.common.notes import log, note
from a2sb_trt.models import catalogue
from a2sb_trt.models.manifest import Model
from a2sb_trt_kernels.cuda.driver import Gpu
from a2sb_trt_kernels.errors import DeviceError, DeviceMemoryError

VERSION = 3  # of the way in which we build plans
_USABLE_VERSIONS = VERSION, 2  # a plan of version 2 always has batches of 1, 2, 4 and so on
_FOLDER = "engines"
_HASH_DIGITS = 16  # of the graph's hash, in a plan's name
_FILE_FAULTS = OSError, ValueError, KeyError, TypeError, RecursionError


class _UnusablePlan(Exception):
    """Its message says what is wrong with the file."""


class EngineCache:
    """A model's plans. The build command puts them in its folder; rebuilt ones go to the cache."""

    def __init__(self, library: Library, model: Model, gpu: Gpu | None) -> None:
        self.fingerprints: dict[int, str] = {}  # of the plans that were loaded, by expert
        self._library = library
        self._model = model
        self._gpu = gpu
        self._in_model = model.folder / _FOLDER
        self._in_cache = catalogue.backend_cache() / _FOLDER

        release = f"{library.name}-{library.version}"
        gpu_name = gpu.name if gpu else ""
        self._machine = _slug(f"{release}-{gpu_name}")
        # TensorRT tunes a plan for one kind of GPU. TensorRT-RTX finishes compiling on the GPU
        # that runs it, so one plan serves all but Turing.
        self._capability: int | None = None
        if not library.rtx:
            self._target = self._machine
        elif gpu and gpu.capability == TURING:
            self._target = f"{_slug(release)}-sm_{TURING}"
            self._capability = TURING
        else:
            self._target = _slug(release)

    @property
    def tuning_cache(self) -> Path:
        """The file of TensorRT's timings, or of TensorRT-RTX's compiled kernels."""
        return self._in_cache / f"{self._machine}.cache"

    def build_in_model(self, expert: int, batches: Sequence[int]) -> None:
        """Put an expert's plan in the model's folder, unless a whole one is there already.

        With no `batches`, a plan of any sizes will do, and a new one gets the default sizes.
        """
        path, *older = self._paths(self._in_model, expert)
        if _is_whole(path, batches):
            log.info("the engine of expert %d is built already", expert + 1)
            return
        try:
            plan = self._build(expert, batches or DEFAULT_BATCHES)
        except DeviceError as error:
            may_pass = isinstance(error, DeviceMemoryError)  # once other programs have ended
            if not may_pass and not path.exists():
                failure = {"version": VERSION, "failure": str(error)}
                atomic.write_json(path.with_suffix(".json"), failure)
            raise
        _store(plan, path)
        # One in the user's cache would be loaded in its place.
        _remove([*older, *self._paths(self._in_cache, expert)])

    def has_plan(self, expert: int) -> bool:
        """Whether loading would begin with a stored plan. That may still turn out to be damaged."""
        folders = self._readable_folders()
        return any(path.exists() for folder in folders for path in self._paths(folder, expert))

    def load(self, runtime: Any, expert: int, batches: Sequence[int]) -> Any:
        """An expert's engine: from a stored plan if one is good, or a new one for `batches`."""
        fault = None
        for folder in self._readable_folders():
            for path in filter(Path.exists, self._paths(folder, expert)):
                try:
                    return self._load_stored(runtime, expert, path)
                except _UnusablePlan as error:
                    fault = str(error)

        self._refuse_if_failed(expert)
        fault = fault or self._plan_for_another_machine(expert)
        if fault:
            note(f"the engine {fault}: rebuilding it from the graph")
        plan = self._build(expert, batches)
        try:
            _store(plan, self._paths(self._in_cache, expert)[0])
        except OSError:
            remedy = "set XDG_CACHE_HOME to a folder that can be written"
            note(f"the engine cannot be kept, so the next run builds it again: {remedy}")
        return self._deserialise(runtime, expert, plan.content, zlib.crc32(plan.content))

    def _build(self, expert: int, batches: Sequence[int]) -> BuiltPlan:
        count = len(self._model.experts)
        sizes = " and ".join(map(str, with_single(batches)))
        log.info(
            "building the engine of expert %d of %d, for batches of %s", expert + 1, count, sizes
        )
        graph = self._model.graph(expert)
        return build_engine(
            self._library, graph, self.tuning_cache, batches, self._capability, self._gpu
        )

    def _load_stored(self, runtime: Any, expert: int, path: Path) -> Any:
        plan, description = _read(path)
        try:
            return self._deserialise(runtime, expert, plan, description["crc32"])
        except DeviceMemoryError:
            raise  # a new plan would not fit either
        except DeviceError as error:
            raise _UnusablePlan(f"{path} is stale, as this TensorRT refuses it") from error

    def _refuse_if_failed(self, expert: int) -> None:
        with suppress(*_FILE_FAULTS):
            failure = _description(self._paths(self._in_model, expert)[0])["failure"]
            remedy = f"to try again, {rebuild(self._model, self._gpu)}"
            raise DeviceError(f"when the model was built, {failure}; {remedy}")

    def _plan_for_another_machine(self, expert: int) -> str | None:
        """Words for a note, if the graph has a plan that is of no use here."""
        for folder in self._readable_folders():
            for path in folder.glob(f"{self._graph_key(expert)}-*.plan"):
                return f"{path} is stale, being for another GPU, TensorRT or release"
        return None

    def _deserialise(self, runtime: Any, expert: int, plan: bytes | memoryview, crc32: int) -> Any:
        self.fingerprints[expert] = f"{self._machine}-{crc32:08x}"
        return self._library.check(runtime.deserialize_cuda_engine(plan), "load an engine")

    def _readable_folders(self) -> list[Path]:
        """The user's cache is first, since a plan there replaces a bad one in the model."""
        folders = self._in_cache, self._in_model
        return [folder for folder in folders if os.access(folder, os.R_OK | os.X_OK)]

    def _graph_key(self, expert: int) -> str:
        return self._model.experts[expert].graph_sha256[:_HASH_DIGITS]

    def _paths(self, folder: Path, expert: int) -> list[Path]:
        """Where the expert's plan may lie in a folder. A new one goes to the first."""
        stem = f"{self._graph_key(expert)}-{self._target}"
        return [folder / f"{stem}-v{version}.plan" for version in _USABLE_VERSIONS]


def _slug(text: str) -> str:
    """The text as a part of a file's name."""
    return re.sub(r"[^\w.]+", "_", text, flags=re.ASCII)


def _description(path: Path) -> Any:
    return json.loads(path.with_suffix(".json").read_bytes())


def _read(path: Path) -> tuple[bytes, dict[str, Any]]:
    """TensorRT trusts a plan's contents, so damage must be found before it reads one."""
    with suppress(*_FILE_FAULTS):
        plan = path.read_bytes()
        description = _description(path)
        if description["bytes"] == len(plan) and description["crc32"] == zlib.crc32(plan):
            return plan, description
    raise _UnusablePlan(f"{path} is damaged")


def _is_whole(path: Path, batches: Sequence[int]) -> bool:
    try:
        _, description = _read(path)
    except _UnusablePlan:
        return False
    return not batches or description.get("batches") == with_single(batches)


def _store(plan: BuiltPlan, path: Path) -> None:
    with atomic.new_file(path) as draft:
        draft.write_bytes(plan.content)
    description = {
        "version": VERSION,
        "bytes": plan.content.nbytes,
        "crc32": zlib.crc32(plan.content),
        "batches": plan.batches,
    }
    atomic.write_json(path.with_suffix(".json"), description)


def _remove(plans: Iterable[Path]) -> None:
    for path in plans:
        with suppress(OSError):
            path.unlink()
            path.with_suffix(".json").unlink()
