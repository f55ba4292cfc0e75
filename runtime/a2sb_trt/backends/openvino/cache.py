"""Compiled experts of `lite` on disk. Compiling one takes longer than its first windows.

Other models are compiled at each start. The published ones would take gigabytes here, and OpenVINO
cannot store our fused operations, of which `lite` has none.
"""

import hashlib
import io
import platform
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from a2sb_trt.backends.openvino.library import import_openvino
from a2sb_trt.common import atomic
from a2sb_trt.errors import A2SBError, InputError
from a2sb_trt.models import catalogue
from a2sb_trt.models.manifest import MANIFEST, Model, read_model
from a2sb_trt_kernels.library import available_instruction_sets

_DIGEST_BYTES = 32  # each file ends in the SHA-256 of the rest
_NAME_DIGITS = 16


def is_of_lite(model: Model, expert: int) -> bool:
    """Whether the expert is one of the bundled `lite`, or was built from one, in any folder."""
    if model.folder.is_relative_to(catalogue.LITE):
        return True
    source = model.experts[expert].source_sha256
    for manifest in catalogue.LITE.rglob(MANIFEST):  # its sets of four, two and one
        with suppress(InputError):
            if any(each.source_sha256 == source for each in read_model(manifest.parent).experts):
                return True
    return False


def compiled_once(
    core: Any,
    model: Model,
    expert: int,
    config: dict[str, str],
    compile_model: Callable[[], Any],
    has_fixed_shape: bool,
) -> Any:
    """The compiled expert: from the cache if it is there and whole, and otherwise into it."""
    try:
        path = _path(model, expert, config, has_fixed_shape)
    except OSError:
        return compile_model()  # whose error names the file that cannot be read

    with suppress(OSError, RuntimeError):
        stored = path.read_bytes()
        blob = stored[:-_DIGEST_BYTES]
        if hashlib.sha256(blob).digest() == stored[-_DIGEST_BYTES:]:
            return core.import_model(io.BytesIO(blob), "CPU", config)

    compiled = compile_model()
    with suppress(OSError, RuntimeError, A2SBError):  # a cache that is not written only costs time
        _store(compiled, path)
    return compiled


def _path(model: Model, expert: int, config: dict[str, str], has_fixed_shape: bool) -> Path:
    """The name depends on all that the compiled expert does.

    The files are hashed, whatever their manifest says of them. Otherwise one damaged copy of `lite`
    would leave its weights in the cache for every other copy.
    """
    machine = platform.machine(), available_instruction_sets(), import_openvino().__version__
    key = hashlib.sha256(repr((config, has_fixed_shape, machine)).encode())
    for name in sorted(model.experts[expert].files):
        key.update((model.folder / name).read_bytes())
    return catalogue.backend_cache() / "openvino" / f"{key.hexdigest()[:_NAME_DIGITS]}.blob"


def _store(compiled: Any, path: Path) -> None:
    with atomic.new_file(path) as draft:
        stream = io.BytesIO()
        compiled.export_model(stream)
        blob = stream.getvalue()
        draft.write_bytes(blob + hashlib.sha256(blob).digest())
