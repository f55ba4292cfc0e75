"""The driver, GPUs, libraries, back ends and models that can be found."""

import platform
from collections.abc import Iterator
from contextlib import suppress
from importlib import metadata

from a2sb_trt.backends.choice import backend_names, candidates, capabilities, gpu_of, nvidia_gpu
from a2sb_trt.backends.devices import Device
from a2sb_trt.backends.gpus import AMD, APPLE, NVIDIA, choose_gpu, gpu_maker, is_installed
from a2sb_trt.backends.openvino import native_precisions
from a2sb_trt.errors import A2SBError, install
from a2sb_trt.models import catalogue
from a2sb_trt_export import torch_gpus
from a2sb_trt_kernels.cuda import driver
from a2sb_trt_kernels.cuda.driver import Gpu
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
    "prometheus-client": ("serve", "prometheus-client"),
    "Ray": ("ray", "ray"),
    "ViSQOL": ("visqol", "visqol-python"),
}
# TensorRT's package on PyPI is a stub, which fetches the libraries from NVIDIA's own index.
_BEHIND_A_MIRROR = "where pip cannot reach pypi.nvidia.com, use the extra rtx or export instead"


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
    maker = gpu_maker()
    if maker not in (AMD, APPLE):
        yield from _gpus_of_the_driver()
    if maker or torch_gpus.built_for() == AMD:
        yield from _gpus_of_torch()


def _described(gpu: Gpu) -> str:
    generation = f"sm_{gpu.capability}, " if gpu.maker == NVIDIA else ""
    return f"{gpu.name}, {generation}{gpu.memory_bytes / 2**30:.1f} GiB"


def _gpus_of_torch() -> Iterator[Finding]:
    try:
        gpus = torch_gpus.list_gpus()
    except A2SBError as error:
        yield _missing("hardware", "GPU in torch", error)
        return
    for gpu in gpus:
        name = f"{torch_gpus.torch_device(gpu)} in torch"
        try:
            torch_gpus.choose_gpu(gpu.index)
            yield Finding("hardware", name, "ok", _described(gpu))
        except A2SBError as error:
            yield _missing("hardware", name, error)


def _gpus_of_the_driver() -> Iterator[Finding]:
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
            yield Finding("hardware", f"GPU {gpu.index}", "ok", _described(gpu))
        except A2SBError as error:
            yield _missing("hardware", f"GPU {gpu.index}", error)


def _libraries() -> Iterator[Finding]:
    for name, (extra, *packages) in _LIBRARIES.items():
        found = {}
        for package in packages:
            for distribution in metadata.distributions(name=package):
                found[package] = distribution.version
        detail = ", ".join(f"{package} {version}" for package, version in found.items())
        if found.keys() >= {"onnxruntime", "onnxruntime-gpu"}:
            fix = f"pip uninstall onnxruntime onnxruntime-gpu, then {install('onnxruntime-gpu')}"
            yield Finding("libraries", name, "missing", f"{detail} overwrite each other", fix)
        elif found:
            yield Finding("libraries", name, "ok", detail)
        else:
            fix = f"{install(extra)}; {_BEHIND_A_MIRROR}" if name == "TensorRT" else install(extra)
            yield Finding("libraries", name, "missing", "not installed", fix)


def _backends(device: Device) -> Iterator[Finding]:
    default = next(candidates(device))
    for name in backend_names():
        abilities = capabilities(name, nvidia_gpu(device))
        if abilities.problem:
            yield _missing("back ends", name, abilities.problem)
            continue
        gpu = None
        with suppress(A2SBError):  # the device is one that only another back end can use
            gpu = gpu_of(name, device)
        detail = f"on the {gpu.name}" if gpu else "on the CPU"
        if name == default and gpu and device is None:
            detail += " (the default, except for lite)"
        elif name == default:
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


def inventory(device: Device) -> Iterator[Finding]:
    yield from _hardware()
    yield from _libraries()
    yield from _backends(device)
    yield from _models()
