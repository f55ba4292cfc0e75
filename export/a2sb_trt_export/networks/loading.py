"""From a checkpoint's tensors to a network, with a reason whenever they do not fit one."""

import re
from collections.abc import Mapping
from itertools import count, takewhile

import torch
from torch import Tensor, nn

from a2sb_trt.backends.parity import Evaluate
from a2sb_trt.errors import InputError
from a2sb_trt.sampler.bridge import WINDOW
from a2sb_trt_export.checkpoint import Checkpoint
from a2sb_trt_export.networks.lite import Lite
from a2sb_trt_export.networks.narrow import narrow
from a2sb_trt_export.networks.rewrites import avoid_transposed, rewrite
from a2sb_trt_export.networks.superseded.lite1 import Lite1
from a2sb_trt_export.networks.superseded.lite2 import Lite2
from a2sb_trt_export.networks.unet import (
    GROUPS,
    HEADS,
    ROTARY_CHANNELS,
    Attention,
    Shape,
    UNet,
)
from a2sb_trt_kernels.interface import Floats

DTYPES = {"fp32": torch.float32, "fp16": torch.float16, "bf16": torch.bfloat16}
# By the name that a checkpoint stores.
SMALL_NETWORKS: dict[str, type[nn.Module]] = {"lite": Lite1, "lite-2": Lite2, "lite-3": Lite}


class _MisfitError(Exception):
    pass


def _stage(tensors: Mapping[str, Tensor], prefix: str) -> str:
    blocks: dict[int, str] = {}
    for key in tensors:
        if match := re.match(rf"{re.escape(prefix)}\.(\d{{1,2}})\.(\w+)", key):
            attention = match[2] in ("gnorm", "q_proj", "k_proj", "v_proj", "pos_emb")
            blocks[int(match[1])] = "a" if attention else "r"
    # A hole becomes a residual block, whose tensors are then reported as missing.
    return "".join(blocks.get(index, "r") for index in range(max(blocks, default=0) + 1))


def _width(tensors: Mapping[str, Tensor], key: str) -> int:
    if key not in tensors:
        raise _MisfitError(f"it lacks the tensor {key}")
    if tensors[key].ndim != 4 or len(tensors[key]) % GROUPS or not len(tensors[key]):
        raise _MisfitError(f"{key} has the impossible shape {tuple(tensors[key].shape)}")
    return len(tensors[key])


def _read_shape(tensors: Mapping[str, Tensor]) -> Shape:
    def has_level(level: int) -> bool:
        return any(
            key.startswith((f"enc_blocks.{level}.", f"ds_layers.{level}.")) for key in tensors
        )

    levels = list(takewhile(has_level, count()))
    if 2 ** len(levels) > WINDOW:
        raise _MisfitError(f"its {len(levels)} levels are too many for a window")
    sources = ["input_projection.weight", *(f"ds_layers.{level}.op.weight" for level in levels)]
    return Shape(
        widths=tuple(_width(tensors, key) for key in sources),
        encoder=tuple(_stage(tensors, f"enc_blocks.{level}") for level in levels),
        middle=_stage(tensors, "middle_block"),
        decoder=tuple(_stage(tensors, f"dec_blocks.{level}") for level in levels),
    )


def _skeleton(checkpoint: Checkpoint) -> nn.Module:
    if checkpoint.architecture in SMALL_NETWORKS:
        return SMALL_NETWORKS[checkpoint.architecture]()
    if checkpoint.architecture != "a2sb":
        raise _MisfitError(f"this release knows no architecture {checkpoint.architecture!r}")
    with torch.device("meta"):
        network = UNet(_read_shape(checkpoint.tensors))
    for name, module in network.named_modules():
        if isinstance(module, Attention) and module.gnorm.num_channels < HEADS * ROTARY_CHANNELS:
            raise _MisfitError(f"{name} is too narrow for {HEADS} attention heads")
    return network


def _compare(tensors: Mapping[str, Tensor], expected: Mapping[str, Tensor]) -> None:
    for problem, keys in (
        ("lacks the tensor", [key for key in expected if key not in tensors]),
        ("has the unexpected tensor", [key for key in tensors if key not in expected]),
    ):
        if keys:
            others = f" and {len(keys) - 1} more" if len(keys) > 1 else ""
            raise _MisfitError(f"it {problem} {keys[0]}{others}")
    for key, tensor in tensors.items():
        if tensor.shape != expected[key].shape:
            found, wanted = tuple(tensor.shape), tuple(expected[key].shape)
            raise _MisfitError(f"{key} has shape {found} where {wanted} is expected")
        if not tensor.is_floating_point():
            raise _MisfitError(f"{key} holds {tensor.dtype}, not floating-point numbers")


def check_layout(checkpoint: Checkpoint, name: str) -> nn.Module:
    """The network that the keys and shapes describe, still without its weights."""
    try:
        network = _skeleton(checkpoint)
        _compare(checkpoint.tensors, network.state_dict())
    except _MisfitError as error:
        raise InputError(f"checkpoint {name} does not fit the network: {error}") from None
    return network


def load_network(checkpoint: Checkpoint, name: str) -> nn.Module:
    """As written, in float32, sharing the checkpoint's memory."""
    network = check_layout(checkpoint, name)
    tensors = {key: tensor.float() for key, tensor in checkpoint.tensors.items()}
    for key, tensor in tensors.items():
        if not tensor.isfinite().all():
            raise InputError(f"checkpoint {name} is damaged: {key} holds NaN or infinity")
    network.load_state_dict(tensors, assign=True)
    return network.eval().requires_grad_(False)


def for_inference(network: nn.Module, precision: str) -> nn.Module:
    """Rewrites `network` in place, and narrows the layers that carry the cost."""
    if isinstance(network, UNet):
        rewrite(network)
    if precision == "bf16":  # TensorRT-RTX cannot build a transposed convolution in it
        avoid_transposed(network)
    if isinstance(network, Lite) and precision == "fp16":
        network.phase.half()
    if isinstance(network, Lite | Lite1 | Lite2):
        network.trunk.to(DTYPES[precision])
    elif isinstance(network, UNet) and precision != "fp32":
        narrow(network, DTYPES[precision])
    return network.requires_grad_(False)


def evaluator(network: nn.Module) -> Evaluate:
    device = next(network.parameters()).device

    @torch.inference_mode()
    def evaluate(x: Floats, t: Floats) -> Floats:
        inputs = (torch.from_numpy(array).to(device) for array in (x, t))
        eps: Floats = network(*inputs).cpu().numpy()
        return eps

    return evaluate
