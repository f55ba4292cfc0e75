"""The reference back end: the network as written, in torch."""

import functools
from collections.abc import Callable, Sequence

from a2sb_trt.backends import Capabilities, Settings, choose_precision, stack
from a2sb_trt.backends.gpus import is_installed
from a2sb_trt.common import forks
from a2sb_trt.errors import install, needs_extra
from a2sb_trt.models.manifest import Model
from a2sb_trt.sampler.sharing import Halves
from a2sb_trt_kernels.interface import Floats, Kernels
from a2sb_trt_kernels.spectral.host import HostKernels


class TorchBackend:
    """A batch is evaluated when its result is asked for. `auto` never takes this back end."""

    depth = 1

    @staticmethod
    def capabilities(gpu: object) -> Capabilities:
        problem = None if is_installed("torch") else f"not installed: {install('export')}"
        return Capabilities(supports_gpus=False, problem=problem)

    def __init__(self, model: Model, settings: Settings) -> None:
        with needs_extra("export", "the torch back end"):  # imported here, as that takes seconds
            import torch
        self.precision = choose_precision("torch", settings.precision, ["fp32", "bf16"], model)
        self.batch = settings.batch or 1
        self.kernels: Kernels = HostKernels()
        if forks.is_forked():  # OpenMP would wait for ever for the threads of the parent
            torch.set_num_threads(1)
        elif settings.threads:
            torch.set_num_threads(settings.threads)
        self._model = model
        self._experts = {expert: self._load(expert) for expert in model.default_experts()}

    def _load(self, expert: int) -> Callable[[Floats, Floats], Floats]:
        with needs_extra("export", "the torch back end"):
            from a2sb_trt_export.graph import recover_checkpoint
            from a2sb_trt_export.networks.loading import evaluator, for_inference, load_network
        checkpoint = recover_checkpoint(self._model, expert)
        network = load_network(checkpoint, str(self._model.graph(expert)))
        if self.precision != "fp32":
            network = for_inference(network, self.precision)
        return evaluator(network)

    def submit(self, expert: int, windows: Sequence[Halves], t: Floats) -> Callable[[], Floats]:
        if expert not in self._experts:
            self._experts[expert] = self._load(expert)
        return functools.partial(self._experts[expert], stack(windows), t)

    def close(self) -> None:
        self._experts.clear()
