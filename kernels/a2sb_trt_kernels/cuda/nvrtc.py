"""Compiles the device kernels at run time, so that users need no CUDA toolkit.

The result is a cubin, never PTX, which a driver older than the compiler may refuse.
"""

import hashlib
import importlib
from contextlib import suppress
from importlib import resources
from pathlib import Path
from typing import Any

from a2sb_trt_kernels.errors import DeviceError

_MAIN = "device.cu"
# Without fused multiply-adds, the arithmetic is that of the host.
_OPTIONS = "--std=c++17", "--fmad=false", "--ptxas-options=-v"
_DIGEST_BYTES = 32


def _call(function: str, *arguments: object) -> list[Any]:
    try:
        status, *results = getattr(importlib.import_module("cuda.bindings.nvrtc"), function)(
            *arguments
        )
    except RuntimeError as error:
        raise DeviceError("NVRTC was not found: run pip install nvidia-cuda-nvrtc") from error
    if status:
        raise DeviceError(f"{function} failed with {status.name}")
    return list(results)


def nvrtc_version() -> str:
    return ".".join(map(str, _call("nvrtcVersion")))


def _sources() -> dict[str, bytes]:
    files = sorted((resources.files("a2sb_trt_kernels") / "csrc").iterdir(), key=lambda f: f.name)
    return {
        file.name: file.read_bytes() for file in files if file.name.endswith((".h", ".cuh", ".cu"))
    }


def _fetch(kind: str, program: object) -> bytes:
    content = bytearray(*_call(f"nvrtcGet{kind}Size", program))
    _call(f"nvrtcGet{kind}", program, content)
    return bytes(content)


def compile_kernels(capability: int) -> tuple[bytes, str]:
    """The cubin, and the log with each kernel's registers and spills."""
    headers = _sources()
    main, names = headers.pop(_MAIN), [name.encode() for name in headers]
    [program] = _call(
        "nvrtcCreateProgram", main, _MAIN.encode(), len(names), [*headers.values()], names
    )
    options = [option.encode() for option in (*_OPTIONS, f"--gpu-architecture=sm_{capability}")]
    try:
        _call("nvrtcCompileProgram", program, len(options), options)
        return _fetch("CUBIN", program), _fetch("ProgramLog", program).decode(errors="replace")
    except DeviceError as error:
        log = (
            _fetch("ProgramLog", program).decode(errors="replace").strip("\0\n").partition("\n")[0]
        )
        raise DeviceError(
            f"NVRTC {nvrtc_version()} cannot compile for sm_{capability} ({log}): "
            "run pip install --upgrade nvidia-cuda-nvrtc"
        ) from error
    finally:
        _call("nvrtcDestroyProgram", program)


def cached_cubin(capability: int, cache: Path) -> bytes:
    """Each file ends in its own hash, so a damaged one is compiled again."""
    key = hashlib.sha256(repr((_sources(), _OPTIONS, nvrtc_version())).encode()).hexdigest()[:16]
    path = cache / f"{key}-sm_{capability}.cubin"
    with suppress(OSError):
        stored = path.read_bytes()
        if hashlib.sha256(stored[:-_DIGEST_BYTES]).digest() == stored[-_DIGEST_BYTES:]:
            return stored[:-_DIGEST_BYTES]
    cubin, _ = compile_kernels(capability)
    with suppress(OSError):  # a cache that cannot be written only costs time
        cache.mkdir(parents=True, exist_ok=True)
        path.write_bytes(cubin + hashlib.sha256(cubin).digest())
    return cubin
