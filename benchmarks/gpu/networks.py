"""Each way of running the network: timed, and held to the authors' reference vector."""

import runpy
import statistics
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import NamedTuple, Protocol

import numpy as np
import torch

from a2sb_trt.backends import Settings, parity, stack
from a2sb_trt.backends.choice import nvidia_gpu
from a2sb_trt.backends.gpus import is_installed
from a2sb_trt.backends.onnxruntime import OnnxRuntimeBackend
from a2sb_trt.backends.tensorrt import TensorRTBackend
from a2sb_trt.errors import A2SBError
from a2sb_trt.models.manifest import Model
from a2sb_trt.sampler.bridge import BLOCK
from a2sb_trt.sampler.sharing import Halves, Network
from a2sb_trt_export.checkpoint import Checkpoint
from a2sb_trt_export.networks.loading import DTYPES, for_inference, load_network
from a2sb_trt_export.networks.network import TorchNetwork
from a2sb_trt_export.torch_backend import check_torch_precision
from a2sb_trt_export.torch_executor import TorchExecutor, release_memory
from a2sb_trt_export.torch_gpus import torch_device
from a2sb_trt_kernels.cuda.driver import Gpu
from a2sb_trt_kernels.interface import Floats
from a2sb_trt_kernels.x86 import processor
from a2sb_trt_tools.profile.latency import timings
from benchmarks.gpu.checkout import ROOT

_REFERENCE = ROOT / "tests" / "reference"  # its README defines the vectors
_REFERENCE_T = 0.7
_REFERENCE_CELLS = np.s_[:, ::11, ::5]
_REPEATS = 3
_SLOW_SECONDS = 1.0  # for a window on a CPU, whose first run is then the only one


class ClosingNetwork(Network, Protocol):
    def close(self) -> None: ...


class Way(NamedTuple):
    """One way of running the network."""

    name: str
    precision: str
    open: Callable[[], ClosingNetwork]
    is_ours: bool = True  # ours must reach the parity gate's agreement


class Measured(NamedTuple):
    batch: int
    seconds: float  # for a window
    agreement_db: float


class _AsWritten:
    """The network in eager PyTorch, with torch's defaults, as a `Network`."""

    batch = 1
    depth = 1

    def __init__(self, load: Callable[[], TorchNetwork], gpu: Gpu | None, precision: str) -> None:
        self._device = torch.device(torch_device(gpu))
        self._network = load().to(self._device)
        self._precision = precision

    def submit(self, expert: int, windows: Sequence[Halves], t: Floats) -> Callable[[], Floats]:
        return partial(self._evaluate, stack(windows), t)

    @torch.inference_mode()
    def _evaluate(self, x: Floats, t: Floats) -> Floats:
        inputs = [torch.from_numpy(each).to(self._device) for each in (x, t)]
        if self._precision == "fp32":
            return np.asarray(self._network(*inputs).cpu())
        with torch.autocast(self._device.type, DTYPES[self._precision]):
            return np.asarray(self._network(*inputs).cpu())

    def close(self) -> None:
        del self._network
        release_memory(self._device)


@dataclass
class Bench:
    """The network of the reference vectors, whose weights come from a formula."""

    size: str
    gpu: Gpu | None
    scratch: Path

    def __post_init__(self) -> None:
        self._formulas = runpy.run_path(str(_REFERENCE / "synthetic.py"))

    @cached_property
    def _checkpoint(self) -> Checkpoint:
        weights = self._formulas["weights"](self.size)
        return Checkpoint("a2sb", {name: torch.from_numpy(each) for name, each in weights.items()})

    def _load(self, expert: int = 0) -> TorchNetwork:
        return load_network(self._checkpoint, self.size)

    @cached_property
    def _exported(self) -> Model:
        from a2sb_trt_export.synthetic import as_model  # which needs the export extra

        network = for_inference(self._load(), "fp16")
        return as_model(network, self.size, self.scratch, "fp16")

    def _sixteen_bits(self) -> list[str]:
        """The narrow precisions that this device is fast in, with its default first."""
        if self.gpu is None:
            return ["bf16"] if processor.has_bfloat16_products() else []
        try:
            check_torch_precision(self.gpu, "bf16")
        except A2SBError:
            return ["fp16"]
        return ["fp16", "bf16"]

    def ways(self) -> Iterator[Way]:
        """The eager one is first. Those that take longest to open are last."""
        narrow = self._sixteen_bits()
        yield Way("eager PyTorch", "fp32", partial(_AsWritten, self._load, self.gpu, "fp32"), False)
        for precision in narrow[:1]:
            autocast = partial(_AsWritten, self._load, self.gpu, precision)
            yield Way("autocast PyTorch", precision, autocast, is_ours=False)
        for precision in (*narrow, "fp32"):
            ours = partial(TorchExecutor, self._load, [0], self.gpu, precision, batch=None)
            yield Way("torch back end", precision, ours)

    def ways_from_a_graph(self, device: int | str | None) -> Iterator[Way]:
        """ONNX Runtime and TensorRT, if they are installed for an NVIDIA GPU."""
        gpu = nvidia_gpu(device)
        if gpu is None or not is_installed("onnxscript"):
            return
        settings = Settings(device=gpu.index)
        if OnnxRuntimeBackend.capabilities(gpu).on_gpu:
            yield Way("ONNX Runtime", "fp16", lambda: OnnxRuntimeBackend(self._exported, settings))
        if TensorRTBackend.capabilities(gpu).on_gpu:
            yield Way("TensorRT", "fp16", lambda: TensorRTBackend(self._exported, settings))

    def measure(self, way: Way) -> Measured:
        with closing(way.open()) as network:
            started = time.perf_counter()
            agreement_db = self._agreement_db(network)
            seconds = (time.perf_counter() - started) / (network.depth * network.batch)
            if self.gpu or seconds < _SLOW_SECONDS:
                submit = partial(self._submit, network, 0)
                seconds = (
                    statistics.median(timings(submit, network.depth, _REPEATS)) / network.batch
                )
            return Measured(network.batch, seconds, agreement_db)

    @cached_property
    def _windows(self) -> tuple[Halves, Halves]:
        """The reference vector's input, and another."""
        x = self._formulas["probe"]()[0]
        left = x[..., :BLOCK]
        right = x[..., BLOCK:]
        return (left, right), (right, left)

    def _submit(self, network: Network, place: int) -> Callable[[], Floats]:
        """A full batch, with the reference vector's input at one place in it."""
        wanted, other = self._windows
        windows = [wanted if index == place else other for index in range(network.batch)]
        return network.submit(0, windows, np.full(len(windows), _REFERENCE_T, np.float32))

    def _agreement_db(self, network: Network) -> float:
        """The worst of as many batches as a job keeps in flight, each with another order."""
        expected = np.load(_REFERENCE / f"eps_{self.size}.npy")
        in_flight = []
        for turn in range(network.depth):
            place = turn % network.batch
            in_flight.append((place, self._submit(network, place)))
        found = [wait()[place][_REFERENCE_CELLS] for place, wait in in_flight]
        return min(parity.agreement_db(expected, eps) for eps in found)
