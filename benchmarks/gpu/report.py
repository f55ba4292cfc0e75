"""The report, in Markdown. Each line is printed when it is known, so a crash loses no others."""

import _thread
import os
import platform
import signal
import subprocess
import threading
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from importlib import metadata
from itertools import chain
from pathlib import Path
from unittest import mock

import torch

from a2sb_trt.backends import parity
from a2sb_trt.backends.devices import CPU, MPS, Device, parse_device
from a2sb_trt.backends.gpus import is_installed, usable_gpu
from a2sb_trt.errors import A2SBError, InputError, first_line
from a2sb_trt.models import catalogue
from a2sb_trt.sampler.bridge import BLOCK
from a2sb_trt_export import torch_gpus
from a2sb_trt_kernels.cuda import driver, nvrtc
from a2sb_trt_kernels.cuda.driver import Gpu
from a2sb_trt_kernels.spectral.device import DeviceKernels
from a2sb_trt_tools.doctor.self_test import kernel_scores
from benchmarks.gpu.checkout import ROOT
from benchmarks.gpu.networks import Bench, Way

_PACKAGES = (
    "numpy",
    "cuda-bindings",
    "onnxscript",
    "onnxruntime-gpu",
    "tensorrt-cu12",
    "tensorrt-cu13",
    "tensorrt-rtx",
)
_COLUMNS = "runs | precision | batch | ms a window | against eager | agreement | needs | result"
_STEP_THREADS = 2


def _say(line: str = "") -> None:
    print(line, flush=True)


def _cause(error: Exception) -> str:
    """One line that fits in a table's cell."""
    line = first_line(error).replace("|", "/")
    return line if isinstance(error, A2SBError) else f"{type(error).__name__}: {line}"


def _commit() -> str:
    with suppress(OSError, subprocess.CalledProcessError):
        command = "git", "describe", "--always", "--dirty"
        return (
            subprocess.check_output(command, cwd=ROOT, stderr=subprocess.DEVNULL).decode().strip()
        )
    return "unknown"


def _say_machine(gpu: Gpu | None, device: Device) -> None:
    _say(f"- commit: {_commit()}")
    _say(f"- system: {platform.platform()}, {os.cpu_count()} cores")
    versions = [f"Python {platform.python_version()}", f"torch {torch.__version__}"]
    for name in _PACKAGES:
        with suppress(metadata.PackageNotFoundError):
            versions.append(f"{name} {metadata.version(name)}")
    _say(f"- software: {', '.join(versions)}")
    if gpu:
        memory = f"{torch_gpus.free_bytes(gpu) / 2**30:.1f} of {gpu.memory_bytes / 2**30:.1f} GiB"
        _say(f"- torch runs on: {torch_gpus.torch_device(gpu)}, {gpu.name}, with {memory} free")
        return
    _say(f"- torch runs on: the CPU, with {torch.get_num_threads()} threads")
    if device != CPU:
        try:
            torch_gpus.choose_gpu(device)
        except InputError as error:
            _say(f"- torch has no GPU, because {error}")


def _gpu_for_our_kernels(device: Device) -> Gpu:
    """The driver's release is not checked, since the kernels also run with CUDA 12."""
    if device in (CPU, MPS):
        raise InputError(f"the device is {device}")
    if not is_installed("cuda"):
        raise InputError("cuda-python is not installed")
    gpus = driver.list_gpus()
    return gpus[int(device or 0)]


def _check_kernels(device: Device) -> bool:
    """Whether nothing failed."""
    try:
        gpu = _gpu_for_our_kernels(device)
    except (A2SBError, ImportError) as error:
        _say(f"Not run: {_cause(error)}.")
        return True
    try:
        major, minor = divmod(driver.driver_version() // 10, 100)  # 12040 is CUDA 12.4
        _say(f"{gpu.name}, sm_{gpu.capability}, with a driver for CUDA {major}.{minor}.")
        cubin, _ = nvrtc.compile_kernels(gpu.capability)
        with closing(driver.Resources(gpu)) as resources:
            scores = kernel_scores(DeviceKernels(resources, cubin, BLOCK, _STEP_THREADS))
    except Exception as error:  # whatever it is, the report is wanted
        _say(f"FAILED: {_cause(error)}")
        return False
    least_db = parity.LEAST_DB["fp32"]
    _say("\n| kernel | agreement with the host | needs | result |\n|---|--:|--:|---|")
    for kernel, db in scores.items():
        _say(f"| {kernel} | {db:.1f} dB | {least_db:.0f} dB | {_verdict(db >= least_db)} |")
    return all(db >= least_db for db in scores.values())


def _verdict(has_passed: bool) -> str:
    return "ok" if has_passed else "FAILED"


class _NetworkTable:
    """A row for each way of running the network."""

    def __init__(self, bench: Bench) -> None:
        self.has_passed = True
        self._bench = bench
        self._eager_seconds: float | None = None
        _say(f"| {_COLUMNS} |\n|---|---|--:|--:|--:|--:|--:|---|")

    def add(self, way: Way) -> None:
        try:
            found = self._bench.measure(way)
        except KeyboardInterrupt:
            self._say_unmeasured(way, "stopped")
            raise
        except Exception as error:  # whatever it is, the other rows are wanted
            self._say_unmeasured(way, f"FAILED: {_cause(error)}")
            self.has_passed = self.has_passed and not way.is_ours
            return
        if not way.is_ours and way.precision == "fp32":
            self._eager_seconds = found.seconds
        cells = [way.name, way.precision, str(found.batch), f"{1000 * found.seconds:,.1f}"]
        cells.append(f"{self._eager_seconds / found.seconds:.2f}x" if self._eager_seconds else "")
        cells.append(f"{found.agreement_db:.1f} dB")
        if way.is_ours:
            least_db = parity.LEAST_DB[way.precision]
            agrees = found.agreement_db >= least_db
            self.has_passed = self.has_passed and agrees
            cells += [f"{least_db:.0f} dB", _verdict(agrees)]
        else:
            cells += ["", ""]
        _say(f"| {' | '.join(cells)} |")

    @staticmethod
    def _say_unmeasured(way: Way, result: str) -> None:
        _say(f"| {way.name} | {way.precision} | | | | | | {result} |")


@contextmanager
def _time_limit(seconds: float) -> Iterator[None]:
    """Stop the block as Ctrl-C does, which also ends a TensorRT build."""
    # A job in the background ignores SIGINT, and would then ignore the timer too.
    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)
    timer = threading.Timer(max(seconds, 0), _thread.interrupt_main)
    timer.start()
    try:
        yield
    finally:
        timer.cancel()
        signal.signal(signal.SIGINT, earlier)


def _check_networks(bench: Bench, device: Device, seconds: float) -> bool:
    """Whether nothing failed. A row that there is no time for is no failure."""
    table = _NetworkTable(bench)
    from_a_graph = list(bench.ways_from_a_graph(device))
    try:
        with _time_limit(seconds):
            for way in chain(bench.ways(), from_a_graph):
                table.add(way)
    except KeyboardInterrupt:
        _say("\nThe time ran out, or Ctrl-C was pressed. For more time, give --minutes.")
    if not from_a_graph:
        needs = "an NVIDIA GPU, driver 580, and the extras export and gpu"
        _say(f"\nTensorRT and ONNX Runtime were not run. They need {needs}.")
    return table.has_passed


def report(named_device: str | None, size: str, scratch: Path, seconds: float) -> int:
    """Print the report. The exit status is 1 if a check failed, and 2 for a wrong device."""
    started = time.monotonic()
    try:
        device = parse_device(named_device)
        gpu = usable_gpu(device, torch_gpus.choose_gpu)
    except InputError as error:
        _say(f"error: {error}")
        return 2

    _say("## a2sb-trt on this machine\n")
    _say_machine(gpu, device)
    _say("\n### Our CUDA kernels\n")
    kernels_passed = _check_kernels(device)
    _say(f"\n### A window of the {size}-size network\n")
    _say("Its weights are synthetic. Agreement is with the output of the authors' float32 code.\n")
    # An engine of the full size is over 1 GB, which should not stay in the user's cache.
    with mock.patch.object(catalogue, "backend_cache", return_value=scratch / "cache"):
        seconds_left = started + seconds - time.monotonic()
        networks_passed = _check_networks(Bench(size, gpu, scratch), device, seconds_left)

    has_passed = kernels_passed and networks_passed
    outcome = "Every check that ran has passed" if has_passed else "A check has FAILED"
    _say(f"\n{outcome}, in {time.monotonic() - started:.0f} s.")
    return 0 if has_passed else 1
