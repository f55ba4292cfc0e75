"""Plans on disk. They are only caches: one that is damaged or stale is rebuilt from its graph.

A plan's name says which graph it was built from, and for which TensorRT and GPU. A JSON file beside
it has its size and checksum.
"""

import json
import os
import re
import zlib
from pathlib import Path
from typing import Any

from a2sb_trt.backends.tensorrt.builder import TURING, build_engine
from a2sb_trt.backends.tensorrt.library import Library
from a2sb_trt.common import atomic
from a2sb_trt.common.notes import log, note
from a2sb_trt.models import catalogue
from a2sb_trt.models.manifest import Model
from a2sb_trt_kernels.cuda.driver import Gpu
from a2sb_trt_kernels.errors import DeviceError, DeviceMemoryError

VERSION = 2  # of the way in which we build plans; raising it makes all older ones stale
_FOLDER = "engines"
_HASH_DIGITS = 16  # of the graph's hash, in a plan's name


class _UnusablePlan(Exception):
    """Its message says what is wrong with the file."""


class EngineCache:
    """A model's plans. The build command puts them in its folder; rebuilt ones go to the cache."""

    def __init__(self, library: Library, model: Model, gpu: Gpu | None) -> None:
        self.fingerprints: dict[int, str] = {}  # of the plans that were loaded, by expert
        self._library = library
        self._model = model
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

    def build(self, expert: int, *, in_model: bool) -> memoryview:
        """Build an expert's plan, and store it in the model's folder or in the user's cache."""
        log.info("building the engine of expert %d of %d", expert + 1, len(self._model.experts))
        graph = self._model.graph(expert)
        plan = build_engine(self._library, graph, self.tuning_cache, capability=self._capability)
        if in_model:
            _store(plan, self._in_model / self._file_name(expert))
            return plan
        try:
            _store(plan, self._in_cache / self._file_name(expert))
        except OSError:
            remedy = "set XDG_CACHE_HOME to a folder that can be written"
            note(f"the engine cannot be kept, so the next run builds it again: {remedy}")
        return plan

    def load(self, runtime: Any, expert: int) -> Any:
        """An expert's engine: from a stored plan if one is good, and otherwise from a new one."""
        fault = None
        for folder in self._readable_folders():
            path = folder / self._file_name(expert)
            if path.exists():
                try:
                    return self._load_stored(runtime, expert, path)
                except _UnusablePlan as error:
                    fault = str(error)

        fault = fault or self._plan_for_another_machine(expert)
        if fault:
            note(f"the engine {fault}: rebuilding it from the graph")
        plan = self.build(expert, in_model=False)
        return self._deserialise(runtime, expert, plan, zlib.crc32(plan))

    def _load_stored(self, runtime: Any, expert: int, path: Path) -> Any:
        try:
            plan = path.read_bytes()
            found = _description(plan)
            # TensorRT trusts a plan's contents, so damage must be found before it reads one.
            if found != json.loads(path.with_suffix(".json").read_bytes()):
                raise _UnusablePlan(f"{path} is damaged")
            return self._deserialise(runtime, expert, plan, found["crc32"])
        except DeviceMemoryError:
            raise  # a new plan would not fit either
        except DeviceError as error:
            raise _UnusablePlan(f"{path} is stale, as this TensorRT refuses it") from error
        except (OSError, ValueError) as error:
            raise _UnusablePlan(f"{path} is damaged") from error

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

    def _file_name(self, expert: int) -> str:
        return f"{self._graph_key(expert)}-{self._target}-v{VERSION}.plan"


def _slug(text: str) -> str:
    """The text as a part of a file's name."""
    return re.sub(r"[^\w.]+", "_", text, flags=re.ASCII)


def _description(plan: bytes | memoryview) -> dict[str, int]:
    return {"version": VERSION, "bytes": memoryview(plan).nbytes, "crc32": zlib.crc32(plan)}


def _store(plan: memoryview, path: Path) -> None:
    with atomic.new_file(path) as draft:
        draft.write_bytes(plan)
    with atomic.new_file(path.with_suffix(".json")) as draft:
        draft.write_text(json.dumps(_description(plan)), encoding="ascii")
