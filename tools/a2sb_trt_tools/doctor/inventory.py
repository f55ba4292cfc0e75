"""The driver, GPUs, libraries, back ends and models that can be found."""

import platform
from collections.abc import Iterator
from importlib import metadata

from a2sb_trt.backends.choice import backend_names, capabilities, fastest_first
from a2sb_trt.backends.gpus import choose_gpu, is_installed, usable_gpu
from a2sb_trt.backends.openvino import native_precisions
from a2sb_trt.errors import A2SBError, install
from a2sb_trt.models import catalogue
from a2sb_trt_kernels.cuda import driver
from a2sb_trt_kernels.library import available_instruction_sets
from a2sb_trt_kernels.x86 import processor
from a2sb_trt_tools.doctor import Finding

# Each library: its extra, and the distributions that can supply it.
_LIBRARIES = {
    "openvino": (None, "openvino"),
    "PyAV": (None, "av"),
    "cuda-python": ("gpu", "cuda-bindings"),
    "NVRTC": ("gpu", "nvidia-cuda-nvrtc"),
    "TensorRT": ("gpu", "tensorrt", "tensorrt-cu13", "tensorrt-cu12"),
    "TensorRT-RTX": ("rtx", "tensorrt-rtx"),
    "ONNX Runtime": ("onnxruntime", "onnxruntime-gpu", "onnxruntime"),
    "torch": ("export", "torch"),
    "onnxscript": ("export", "onnxscript"),
    "huggingface-hub": ("export", "huggingface-hub"),
    "matplotlib": ("plot", "matplotlib"),
    "FastAPI": ("serve", "fastapi"),
    "Ray": ("ray", "ray"),
    "ViSQOL": ("visqol", "visqol-python"),
}


def _missing(section: str, name: str, error: A2SBError | str) -> Finding:
    """Our messages have the form "cause: remedy", or give only the cause."""
    cause, _, remedy = str(error).rpartition(": ")
    if not cause:
        return Finding(section, name, "missing", remedy)
    return Finding(section, name, "missing", cause, remedy)


def _hardware() -> Iterator[Finding]:
    abilities = f"{available_instruction_sets()[-1]} kernels, {' and '.join(native_precisions())}"
    yield Finding("hardware", "CPU", "ok", f"{platform.machine()}, {abilities}")
    cause = processor.why_not_built()
    if cause:
        yield _missing("hardware", "CPU kernels", cause)
    if not is_installed("cuda"):
        detail = "unknown, because cuda-python is not installed"
        yield Finding("hardware", "GPU", "missing", detail, install("gpu"))
        return
    try:
        major, minor = divmod(driver.driver_version() // 10, 100)  # 12040 is CUDA 12.4
        yield Finding("hardware", "driver", "ok", f"CUDA {major}.{minor}")
        gpus = driver.list_gpus()
    except A2SBError as error:
        yield _missing("hardware", "GPU", error)
        return
    for gpu in gpus:
        try:
            choose_gpu(gpu.index)
            detail = f"{gpu.name}, sm_{gpu.capability}, {gpu.memory_bytes / 2**30:.1f} GiB"
            yield Finding("hardware", f"GPU {gpu.index}", "ok", detail)
        except A2SBError as error:
            yield _missing("hardware", f"GPU {gpu.index}", error)


def _libraries() -> Iterator[Finding]:
    for name, (extra, *candidates) in _LIBRARIES.items():
        found = {}
        for candidate in candidates:
            for distribution in metadata.distributions(name=candidate):
                found[candidate] = distribution.version
        detail = ", ".join(f"{package} {version}" for package, version in found.items())
        if found.keys() >= {"onnxruntime", "onnxruntime-gpu"}:
            fix = f"pip uninstall onnxruntime onnxruntime-gpu, then {install('onnxruntime-gpu')}"
            yield Finding("libraries", name, "missing", f"{detail} overwrite each other", fix)
        elif found:
            yield Finding("libraries", name, "ok", detail)
        else:
            yield Finding("libraries", name, "missing", "not installed", install(extra))


def _backends(device: int | None) -> Iterator[Finding]:
    gpu = usable_gpu(device)
    default = fastest_first(device)[0]
    for name in backend_names():
        abilities = capabilities(name, gpu)
        if abilities.problem:
            yield _missing("back ends", name, abilities.problem)
            continue
        detail = f"on the {gpu.name}" if gpu and abilities.on_gpu else "on the CPU"
        if name == default:
            detail += " (the default)"
        yield Finding("back ends", name, "ok", detail)


def _models() -> Iterator[Finding]:
    for name in ("auto", "lite", *catalogue.PUBLISHED):
        try:
            model = catalogue.find_model(name)
        except A2SBError as error:
            yield _missing("models", name, error)
            continue
        count = len(model.experts)
        experts = f"{count} experts" if count > 1 else f"{count} expert"
        detail = f"{model.name}, {experts}, {model.precision}, in {model.folder}"
        yield Finding("models", name, "ok", detail)


def inventory(device: int | None) -> Iterator[Finding]:
    yield from _hardware()
    yield from _libraries()
    yield from _backends(device)
    yield from _models()
