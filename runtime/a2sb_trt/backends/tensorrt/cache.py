"""Engines on disk. They are caches: any that does not fit is rebuilt from its graph."""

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

VERSION = 2
_FOLDER = "engines"


def _slug(text: str) -> str:
    return re.sub(r"[^\w.]+", "_", text, flags=re.ASCII)


def _description(plan: bytes | memoryview) -> dict[str, int]:
    return {"version": VERSION, "bytes": memoryview(plan).nbytes, "crc32": zlib.crc32(plan)}


def _store(plan: memoryview, path: Path) -> None:
    with atomic.new_file(path) as draft:
        draft.write_bytes(plan)
    with atomic.new_file(path.with_suffix(".json")) as draft:
        draft.write_text(json.dumps(_description(plan)), encoding="ascii")


class EngineCache:
    """A model's plan files. `build` puts them in its folder; later ones go to the user's cache."""

    def __init__(self, library: Library, model: Model, gpu: Gpu | None) -> None:
        self._library, self._model = library, model
        self._cache = catalogue.backend_cache() / _FOLDER
        self._machine = _slug(f"{library.name}-{library.version}-{gpu.name if gpu else ''}")
        self._target, self._capability = self._machine, None
        # TensorRT-RTX finishes compiling on the GPU that runs it: one plan serves all but Turing.
        if library.rtx:
            self._target = _slug(f"{library.name}-{library.version}")
            if gpu and gpu.capability == TURING:
                self._target, self._capability = f"{self._target}-sm_{TURING}", TURING
        self.fingerprints: dict[int, str] = {}  # of the plans that were loaded

    def _key(self, expert: int) -> str:
        return self._model.experts[expert].graph_sha256[:16]

    def _path(self, folder: Path, expert: int) -> Path:
        return folder / f"{self._key(expert)}-{self._target}-v{VERSION}.plan"

    @property
    def tuning_cache(self) -> Path:
        """TensorRT's timings, or TensorRT-RTX's compiled kernels."""
        return self._cache / f"{self._machine}.cache"

    def build(self, expert: int, *, in_model: bool) -> memoryview:
        log.info("building the engine of expert %d of %d", expert + 1, len(self._model.experts))
        graph = self._model.graph(expert)
        plan = build_engine(self._library, graph, self.tuning_cache, capability=self._capability)
        if in_model:
            _store(plan, self._path(self._model.folder / _FOLDER, expert))
            return plan
        try:
            _store(plan, self._path(self._cache, expert))
        except OSError:
            remedy = "set XDG_CACHE_HOME to a folder that can be written"
            note(f"the engine cannot be kept, so the next run builds it again: {remedy}")
        return plan

    def _deserialise(self, runtime: Any, expert: int, plan: bytes | memoryview, crc32: int) -> Any:
        self.fingerprints[expert] = f"{self._machine}-{crc32:08x}"
        return self._library.check(runtime.deserialize_cuda_engine(plan), "load an engine")

    def load(self, runtime: Any, expert: int) -> Any:
        places = self._cache, self._model.folder / _FOLDER
        folders = [folder for folder in places if os.access(folder, os.R_OK | os.X_OK)]
        fault = None
        for path in filter(Path.exists, (self._path(folder, expert) for folder in folders)):
            try:
                # TensorRT trusts a plan's contents, so damage must be found before it reads one.
                found = _description(plan := path.read_bytes())
                if json.loads(path.with_suffix(".json").read_bytes()) == found:
                    return self._deserialise(runtime, expert, plan, found["crc32"])
                fault = f"{path} is damaged"
            except DeviceMemoryError:
                raise
            except DeviceError:
                fault = f"{path} is stale, as this TensorRT refuses it"
            except (OSError, ValueError):
                fault = f"{path} is damaged"
        pattern = f"{self._key(expert)}-*.plan"
        for path in (path for folder in folders for path in folder.glob(pattern)):
            fault = fault or f"{path} is stale, being for another GPU, TensorRT or release"
        if fault:
            note(f"the engine {fault}: rebuilding it from the graph")
        built = self.build(expert, in_model=False)
        return self._deserialise(runtime, expert, built, zlib.crc32(built))
