"""Engines on disk. They are caches: any that does not fit is rebuilt from its graph."""

import json
import re
import zlib
from pathlib import Path
from typing import Any

from a2sb_trt.backends.tensorrt.builder import LARGEST_BATCH, build_engine
from a2sb_trt.backends.tensorrt.library import Library
from a2sb_trt.common import atomic
from a2sb_trt.common.notes import log, note
from a2sb_trt.errors import InputError, install
from a2sb_trt.models import catalogue
from a2sb_trt.models.manifest import Model
from a2sb_trt_kernels.driver import Gpu
from a2sb_trt_kernels.errors import DeviceError, DeviceMemoryError

VERSION = 1
TURING = 75
_FOLDER = "engines"


def _slug(text: str) -> str:
    return re.sub(r"[^\w.]+", "_", text, flags=re.ASCII)


def _description(plan: bytes | memoryview) -> dict[str, int]:
    return {"version": VERSION, "bytes": memoryview(plan).nbytes, "crc32": zlib.crc32(plan)}


class EngineCache:
    """A model's plan files. `build` puts them in its folder; later ones go to the user's cache."""

    def __init__(
        self, library: Library, model: Model, gpu: Gpu | None, batch: int = LARGEST_BATCH
    ) -> None:
        self._library, self._model = library, model
        self._cache = catalogue.cache_folder() / _FOLDER
        self._machine = _slug(f"{library.name}-{library.version}-{gpu.name if gpu else ''}")
        self._target, self._batch, self._capability = self._machine, batch, None
        # TensorRT-RTX finishes compiling for the GPU and the batch that run. So one plan serves
        # them all, except Turing.
        if library.rtx:
            self._target, self._batch = _slug(f"{library.name}-{library.version}"), LARGEST_BATCH
            if gpu and gpu.capability == TURING:
                self._target, self._capability = f"{self._target}-sm_{TURING}", TURING
        self.fingerprints: dict[int, str] = {}  # of the plans that were loaded

    def _key(self, expert: int) -> str:
        return self._model.experts[expert].graph_sha256[:16]

    def _path(self, folder: Path, expert: int) -> Path:
        tuning = "" if self._batch == LARGEST_BATCH else f"-batch_{self._batch}"
        return folder / f"{self._key(expert)}-{self._target}{tuning}.plan"

    @property
    def tuning_cache(self) -> Path:
        """TensorRT's timings, or TensorRT-RTX's compiled kernels."""
        return self._cache / f"{self._machine}.cache"

    def build(self, expert: int, *, in_model: bool) -> memoryview:
        place = expert + 1, len(self._model.experts)
        log.info("building the engine of expert %d of %d, for %d windows", *place, self._batch)
        graph, sizes = self._model.graph(expert), (self._batch, self._capability)
        try:
            plan = build_engine(self._library, graph, self.tuning_cache, *sizes)
        except DeviceError as error:
            if self._capability is None or self._model.precision != "fp32":
                raise
            cause = "TensorRT-RTX has no float32 matrix product for Turing"
            remedy = f"run a2sb-trt build --precision fp16; or for TensorRT, {install('gpu')}"
            raise InputError(f"{cause}: {remedy}") from error
        path = self._path(self._model.folder / _FOLDER if in_model else self._cache, expert)
        with atomic.new_file(path) as draft:
            draft.write_bytes(plan)
        with atomic.new_file(path.with_suffix(".json")) as draft:
            draft.write_text(json.dumps(_description(plan)), encoding="ascii")
        return plan

    def _deserialise(self, runtime: Any, expert: int, plan: bytes | memoryview, crc32: int) -> Any:
        self.fingerprints[expert] = f"{self._machine}-{crc32:08x}"
        return self._library.check(runtime.deserialize_cuda_engine(plan), "load an engine")

    def load(self, runtime: Any, expert: int) -> Any:
        folders, fault = (self._cache, self._model.folder / _FOLDER), None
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
            if self._target not in path.name:  # one for another batch is as good as before
                fault = fault or f"{path} is stale, being for another GPU or TensorRT"
        if fault:
            note(f"the engine {fault}: rebuilding it from the graph")
        built = self.build(expert, in_model=False)
        return self._deserialise(runtime, expert, built, zlib.crc32(built))
