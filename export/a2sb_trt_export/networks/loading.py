"""From a checkpoint's tensors to a network, with a reason whenever they do not fit one."""

from collections.abc import Mapping

import torch
from torch import Tensor, nn

from a2sb_trt.backends.parity import Evaluate
from a2sb_trt.errors import InputError
from a2sb_trt.models.architecture import ARCHITECTURES
from a2sb_trt_export.checkpoint import Checkpoint
from a2sb_trt_export.networks.network import MisfitError, TorchNetwork, network_class
from a2sb_trt_kernels.interface import Floats

DTYPES = {"fp32": torch.float32, "fp16": torch.float16, "bf16": torch.bfloat16}


def _skeleton(checkpoint: Checkpoint) -> TorchNetwork:
    architecture = ARCHITECTURES.get(checkpoint.architecture)
    if architecture is None:
        raise MisfitError(f"this release knows no architecture {checkpoint.architecture!r}")
    return network_class(architecture).shaped_for(checkpoint.tensors)


def _first_and_count(keys: list[str]) -> str:
    if len(keys) == 1:
        return keys[0]
    return f"{keys[0]} and {len(keys) - 1} more"


def _compare(tensors: Mapping[str, Tensor], expected: Mapping[str, Tensor]) -> None:
    missing = [key for key in expected if key not in tensors]
    if missing:
        raise MisfitError(f"it lacks the tensor {_first_and_count(missing)}")
    unexpected = [key for key in tensors if key not in expected]
    if unexpected:
        raise MisfitError(f"it has the unexpected tensor {_first_and_count(unexpected)}")
    for key, tensor in tensors.items():
        found = tuple(tensor.shape)
        wanted = tuple(expected[key].shape)
        if found != wanted:
            raise MisfitError(f"{key} has shape {found} where {wanted} is expected")
        if not tensor.is_floating_point():
            raise MisfitError(f"{key} holds {tensor.dtype}, not floating-point numbers")


def check_layout(checkpoint: Checkpoint, name: str) -> TorchNetwork:
    """The network that the keys and shapes describe, still without its weights."""
    try:
        network = _skeleton(checkpoint)
        _compare(checkpoint.tensors, network.state_dict())
    except MisfitError as error:
        raise InputError(f"checkpoint {name} does not fit the network: {error}") from None
    return network


def load_network(checkpoint: Checkpoint, name: str) -> TorchNetwork:
    """The network as written, in float32, sharing the checkpoint's memory."""
    network = check_layout(checkpoint, name)
    tensors = {key: tensor.float() for key, tensor in checkpoint.tensors.items()}
    for key, tensor in tensors.items():
        if not tensor.isfinite().all():
            raise InputError(f"checkpoint {name} is damaged: {key} holds NaN or infinity")
    network.load_state_dict(tensors, assign=True)
    return network.eval().requires_grad_(False)


def for_inference(network: TorchNetwork, precision: str) -> TorchNetwork:
    """Changes `network` in place into the form that is exported in `precision`."""
    network.prepare_for_inference(DTYPES[precision])
    return network.requires_grad_(False)


def evaluator(network: nn.Module) -> Evaluate:
    """The network as a function of NumPy arrays."""
    device = next(network.parameters()).device

    @torch.inference_mode()
    def evaluate(x: Floats, t: Floats) -> Floats:
        output = network(torch.from_numpy(x).to(device), torch.from_numpy(t).to(device))
        eps: Floats = output.cpu().numpy()
        return eps

    return evaluate
