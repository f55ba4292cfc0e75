"""The networks as the torch back end runs them: on fake GPUs, and in 16 bits on the CPU."""

from contextlib import closing

import numpy as np
import pytest
import torch
from torch._subclasses.fake_tensor import FakeTensorMode
from torch.overrides import TorchFunctionMode
from torch.utils._python_dispatch import TorchDispatchMode, _disable_current_modes
from torch.utils._pytree import tree_leaves, tree_map_only

from a2sb_trt.backends import WINDOW_SHAPE, parity
from a2sb_trt.models.architecture import ARCHITECTURES
from a2sb_trt.models.catalogue import find_model
from a2sb_trt_export.checkpoint import Checkpoint
from a2sb_trt_export.networks.loading import DTYPES, load_network
from a2sb_trt_export.networks.network import network_class
from a2sb_trt_export.torch_executor import TorchExecutor, rewritten_for
from tests.reference import synthetic
from tests.support.audio import eps_vector_db

pytestmark = pytest.mark.slow


class Operations(TorchDispatchMode):
    """Notes the device and the type of every tensor that an operation takes or gives."""

    def __init__(self):
        super().__init__()
        self.devices = set()
        self.dtypes = set()
        self.convolved = set()

    def __torch_dispatch__(self, function, types, arguments=(), keywords=None):
        result = function(*arguments, **(keywords or {}))
        for value in tree_leaves((arguments, keywords, result)):
            if isinstance(value, torch.Tensor):
                self.devices.add(value.device.type)
                self.dtypes.add(value.dtype)
        if "conv" in function.__name__:
            self.convolved.add(result.dtype)
        return result


class WithoutDeviceGuards(TorchFunctionMode):
    """Three functions ask the device's library first, which a torch for the CPU lacks."""

    def __torch_function__(self, function, types, arguments=(), keywords=None):
        if function is torch.Tensor.contiguous:
            function = torch.ops.aten.contiguous
        if function is torch.nn.functional.scaled_dot_product_attention:
            return torch.ops.aten._scaled_dot_product_attention_math(*arguments)[0]
        if function is torch.Tensor.__getitem__:
            tensor, index = arguments
            for part in tree_leaves(index):
                assert not isinstance(part, torch.Tensor) or part.device == tensor.device
            index = tree_map_only(torch.Tensor, _on_the_cpu, index)
            with _disable_current_modes():
                shape = torch.empty(tensor.shape, device="meta")[index].shape
            return tensor.new_empty(shape)
        return function(*arguments, **(keywords or {}))


def _on_the_cpu(index):
    with _disable_current_modes():
        return torch.zeros(index.shape, dtype=index.dtype)


def synthetic_network(size):
    weights = {name: torch.from_numpy(each) for name, each in synthetic.weights(size).items()}
    return load_network(Checkpoint("a2sb", weights), size)


@pytest.mark.parametrize(
    ("device", "precision"), [("cuda", "fp16"), ("cuda", "bf16"), ("mps", "fp16"), ("mps", "fp32")]
)
@pytest.mark.parametrize("model", ["lite", "a2sb"])
def test_no_tensor_is_on_another_device_or_in_float64(model, device, precision):
    if model == "lite":
        network = network_class(ARCHITECTURES[find_model("lite").architecture]).untrained().eval()
    else:
        network = synthetic_network("small")
    network = rewritten_for(network, precision, torch.device(device))
    with FakeTensorMode(allow_non_fake_inputs=True):
        # These are all that `network.to(device)` moves, which fake tensors do not support.
        held = [*network.named_parameters(), *network.named_buffers()]
        moved = {name: torch.empty_like(tensor, device=device) for name, tensor in held}
        x = torch.empty(2, *WINDOW_SHAPE, device=device)
        t = torch.empty(2, device=device)
        with torch.no_grad(), WithoutDeviceGuards(), Operations() as seen:
            eps = torch.func.functional_call(network, moved, (x, t))
    assert (eps.shape, eps.dtype) == (x.shape, torch.float32)
    assert seen.devices == {device}
    assert torch.float64 not in seen.dtypes
    assert DTYPES[precision] in seen.convolved


@pytest.mark.parametrize("precision", ["fp16", "bf16"])
@pytest.mark.parametrize("size", ["small", pytest.param("full", marks=pytest.mark.full)])
def test_true_16_bits_agree_with_the_authors_float32(size, precision):
    executor = TorchExecutor(lambda _: synthetic_network(size), [0], None, precision, 1)
    with closing(executor), Operations() as seen:
        eps = parity.evaluator(executor, 0)(synthetic.probe(), np.float32([0.7]))
    found = eps_vector_db(size, eps)
    print(f"{size} in {precision}: {found:.1f} dB")
    assert seen.convolved == {DTYPES[precision]}
    assert found >= parity.LEAST_DB[precision]
