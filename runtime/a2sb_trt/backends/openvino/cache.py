"""Small compiled models on disk. Compiling `lite` takes longer than its first windows."""

import hashlib
import io
import platform
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from a2sb_trt.backends.openvino.library import import_openvino
from a2sb_trt.common import atomic
from a2sb_trt.errors import A2SBError
from a2sb_trt.models import catalogue
from a2sb_trt_kernels.library import available_instruction_sets

_DIGEST_BYTES = 32


def compiled_once(
    core: Any, graph_sha256: str, config: dict[str, str], compile_model: Callable[[], Any]
) -> Any:
    """Each file ends in its own hash, so a damaged one is compiled again."""
    machine = platform.machine(), available_instruction_sets(), import_openvino().__version__
    key = hashlib.sha256(repr((graph_sha256, config, machine)).encode()).hexdigest()[:16]
    path = catalogue.backend_cache() / "openvino" / f"{key}.blob"
    with suppress(OSError, RuntimeError):
        stored = path.read_bytes()
        if hashlib.sha256(stored[:-_DIGEST_BYTES]).digest() == stored[-_DIGEST_BYTES:]:
            return core.import_model(io.BytesIO(stored[:-_DIGEST_BYTES]), "CPU", config)
    compiled = compile_model()
    # A cache that cannot be written only costs time.
    with suppress(OSError, RuntimeError, A2SBError), atomic.new_file(path) as draft:
        compiled.export_model(blob := io.BytesIO())
        draft.write_bytes(blob.getvalue() + hashlib.sha256(blob.getvalue()).digest())
    return compiled
