"""Finding out in float32, with no GPU, whether a network would overflow in FP16."""

import math
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import torch
from torch import Tensor, nn

from a2sb_trt.backends import parity
from a2sb_trt_export.networks.unet import Rotary

_LARGEST = torch.finfo(torch.float16).max


class _Watch:
    """Hooks for a network's layers, which raise at the first value that FP16 cannot hold."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._queries: Tensor | None = None

    def layer(self, _: nn.Module, inputs: tuple[Tensor, ...], output: object) -> None:
        for values in (*inputs, output):
            if isinstance(values, Tensor):
                self._check(values)

    def scores(self, _: nn.Module, inputs: tuple[Tensor, ...], output: Tensor) -> None:
        """Attention's scores are no layer's output, but the graph holds them in FP16 too.

        They are found again from the queries and the keys, which pass through `Rotary` in turn.
        """
        if self._queries is None:
            self._queries = output
            return
        queries = self._queries * output.shape[-1] ** -0.5
        self._queries = None
        for head in range(output.shape[1]):  # one at a time, to save memory
            self._check(queries[:, head] @ output[:, head].mT)

    def _check(self, values: Tensor) -> None:
        lowest, highest = values.aminmax()
        peak = max(-float(lowest), float(highest))
        if _LARGEST < peak < math.inf:  # what float32 cannot hold either is a damaged checkpoint's
            raise parity.overflow(self._name)


@contextmanager
def refusing_overflow(network: nn.Module, name: str) -> Iterator[None]:
    """Inside the block, a pass of the float32 network raises if FP16 would overflow."""
    watch = _Watch(name)
    with ExitStack() as hooks:
        for module in network.modules():
            hooks.enter_context(module.register_forward_hook(watch.layer))
            if isinstance(module, Rotary):
                hooks.enter_context(module.register_forward_hook(watch.scores))
        yield
