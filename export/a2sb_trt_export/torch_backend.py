"""The torch back end: our rewritten network on any GPU that torch can use, or on the CPU.

`torch_gpus` finds the GPU, and `torch_executor` runs the batches.
"""

from collections.abc import Callable, Sequence

from a2sb_trt.backends import Capabilities, Settings, choose_precision
from a2sb_trt.backends.gpus import APPLE, check_precision, is_installed, usable_gpu
from a2sb_trt.common import forks
from a2sb_trt.common.notes import log
from a2sb_trt.errors import InputError, install, needs_extra
from a2sb_trt.models.manifest import PRECISIONS, Model
from a2sb_trt.sampler.sharing import Halves
from a2sb_trt_export import torch_gpus
from a2sb_trt_kernels.cuda.driver import Gpu
from a2sb_trt_kernels.interface import Floats, Kernels
from a2sb_trt_kernels.spectral.host import HostKernels

_RANK = 25  # on a GPU, `auto` tries it after TensorRT and ONNX Runtime, and before the CPU
_OLDEST_MACOS_WITH_BF16 = 14, 0


class TorchBackend:
    """It recovers each expert from the model's graph, so it runs any folder, with no build."""

    @staticmethod
    def capabilities(gpu: Gpu | None) -> Capabilities:
        return Capabilities(
            on_gpu=gpu is not None and torch_gpus.built_for() == gpu.maker,
            rank=_RANK,
            problem=None if is_installed("torch") else f"not installed: {install('export')}",
            choose_gpu=torch_gpus.choose_gpu,
        )

    def __init__(self, model: Model, settings: Settings) -> None:
        with needs_extra("export", "the torch back end"):  # imported here, as that takes seconds
            import torch

            from a2sb_trt_export.graph import recover_checkpoint
            from a2sb_trt_export.networks.loading import load_network
            from a2sb_trt_export.networks.network import TorchNetwork
            from a2sb_trt_export.torch_executor import TorchExecutor

        gpu = usable_gpu(settings.device, torch_gpus.choose_gpu)
        # `build` chose the model's precision for a GPU. A CPU is fastest and safest in float32.
        offered = list(dict.fromkeys([model.precision if gpu else "fp32", *PRECISIONS]))
        self.precision = choose_precision("torch", settings.precision, offered, model)
        if gpu:
            check_torch_precision(gpu, self.precision)
        if forks.is_forked():  # OpenMP would wait for ever for the threads of the parent
            torch.set_num_threads(1)
        elif settings.threads:
            torch.set_num_threads(settings.threads)

        def load(expert: int) -> TorchNetwork:
            return load_network(recover_checkpoint(model, expert), str(model.graph(expert)))

        experts = model.default_experts()
        self._executor = TorchExecutor(load, experts, gpu, self.precision, settings.batch)
        self._version = str(torch.__version__)
        self.depth = self._executor.depth
        self.kernels: Kernels = HostKernels()
        if gpu:
            log.info("using the %s, with batches of %d", gpu.name, self.batch)

    @property
    def batch(self) -> int:
        return self._executor.batch

    def submit(self, expert: int, windows: Sequence[Halves], t: Floats) -> Callable[[], Floats]:
        return self._executor.submit(expert, windows, t)

    def fingerprint(self, expert: int) -> str:
        return self._version

    def close(self) -> None:
        self._executor.close()


def check_torch_precision(gpu: Gpu, precision: str) -> None:
    """Raise if torch has no arithmetic of that precision on the GPU."""
    import torch

    check_precision(gpu, precision)
    needs_new_macos = gpu.maker == APPLE and precision == "bf16"
    if needs_new_macos and not torch.backends.mps.is_macos_or_newer(*_OLDEST_MACOS_WITH_BF16):
        raise InputError("bf16 needs macOS 14 or later: run a2sb-trt build --precision fp32")
