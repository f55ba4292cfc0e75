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

# These lie in spectral/. NVRTC is handed the text of every header that the program includes.
_PROGRAM = "device.cu"
_HEADERS = "common.h", "features_math.h", "fft.cuh", "noise_math.h"
# Without fused multiply-adds, the arithmetic is that of the host.
_OPTIONS = "--std=c++17", "--fmad=false", "--ptxas-options=-v"
_DIGEST_BYTES = 32  # of SHA-256
_KEY_DIGITS = 16


def _call(function: str, *arguments: object) -> list[Any]:
    """Call an NVRTC function, raise on a bad status, and give its other results."""
    try:
        nvrtc = importlib.import_module("cuda.bindings.nvrtc")
        status, *results = getattr(nvrtc, function)(*arguments)
    except RuntimeError as error:
        raise DeviceError("NVRTC was not found: run pip install nvidia-cuda-nvrtc") from error
    if status:
        raise DeviceError(f"{function} failed with {status.name}")
    return list(results)


def nvrtc_version() -> str:
    major, minor = _call("nvrtcVersion")
    return f"{major}.{minor}"


def _source(name: str) -> bytes:
    return (resources.files("a2sb_trt_kernels") / "spectral" / name).read_bytes()


def _fetch(kind: str, program: object) -> bytes:
    [size] = _call(f"nvrtcGet{kind}Size", program)
    content = bytearray(size)
    _call(f"nvrtcGet{kind}", program, content)
    return bytes(content)


def _log(program: object) -> str:
    return _fetch("ProgramLog", program).decode(errors="replace")


def compile_kernels(capability: int) -> tuple[bytes, str]:
    """The cubin, and the log with each kernel's registers and spills."""
    headers = [_source(name) for name in _HEADERS]
    names = [name.encode() for name in _HEADERS]
    [program] = _call(
        "nvrtcCreateProgram", _source(_PROGRAM), _PROGRAM.encode(), len(names), headers, names
    )
    options = [option.encode() for option in _OPTIONS]
    options.append(f"--gpu-architecture=sm_{capability}".encode())
    try:
        _call("nvrtcCompileProgram", program, len(options), options)
        return _fetch("CUBIN", program), _log(program)
    except DeviceError as error:
        first_line = _log(program).strip("\0\n").partition("\n")[0]
        raise DeviceError(
            f"NVRTC {nvrtc_version()} cannot compile for sm_{capability} ({first_line}): "
            "run pip install --upgrade nvidia-cuda-nvrtc"
        ) from error
    finally:
        _call("nvrtcDestroyProgram", program)


def _cache_key() -> str:
    """A hash of all that decides the cubin, apart from the GPU."""
    sources = [_source(name) for name in (_PROGRAM, *_HEADERS)]
    recipe = repr((sources, _OPTIONS, nvrtc_version()))
    return hashlib.sha256(recipe.encode()).hexdigest()[:_KEY_DIGITS]


def cached_cubin(capability: int, cache: Path) -> bytes:
    """The cubin from the cache. Each file ends in its own hash, so a damaged one is made again."""
    path = cache / f"{_cache_key()}-sm_{capability}.cubin"
    with suppress(OSError):
        stored = path.read_bytes()
        cubin = stored[:-_DIGEST_BYTES]
        if hashlib.sha256(cubin).digest() == stored[-_DIGEST_BYTES:]:
            return cubin
    cubin, _ = compile_kernels(capability)
    with suppress(OSError):  # a cache that cannot be written only costs time
        cache.mkdir(parents=True, exist_ok=True)
        path.write_bytes(cubin + hashlib.sha256(cubin).digest())
    return cubin
