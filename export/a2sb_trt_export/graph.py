"""A network as an ONNX graph on disk, and the way back to its checkpoint."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import onnx_ir
import onnxscript.optimizer
import torch
from google.protobuf.message import DecodeError
from torch import Tensor, nn

from a2sb_trt.backends import WINDOW_SHAPE
from a2sb_trt.errors import InputError
from a2sb_trt.models.manifest import Model
from a2sb_trt_export.checkpoint import Checkpoint, read_checkpoint, write_checkpoint
from a2sb_trt_export.turing import spell_out_float32_products

_OPSET = 21  # the first whose GroupNormalization has a scale for each channel
_BF16_OPSET = 22  # the first whose convolutions take bfloat16
_FOLDED_VALUES = 2**18  # enough for the rotary tables


@contextmanager
def _quiet_exporter() -> Iterator[None]:
    """Hides the exporter's warnings about torchvision and itself, which no user can act on."""
    logger = logging.getLogger("torch.onnx")
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        logger.setLevel(level)


def _trace(network: nn.Module) -> onnx_ir.Model:
    batch = {0: torch.export.Dim("batch")}
    dtypes = {weight.dtype for weight in network.parameters()}
    with _quiet_exporter():
        program = torch.onnx.export(
            network,
            (torch.zeros(2, *WINDOW_SHAPE), torch.ones(2)),  # a batch of 1 would be made static
            input_names=["x", "t"],
            output_names=["eps"],
            dynamic_shapes=(batch, batch),
            opset_version=_BF16_OPSET if torch.bfloat16 in dtypes else _OPSET,
            dynamo=True,  # which is not the default before torch 2.9
            optimize=False,
            verbose=False,
        )
        assert program is not None
        model: onnx_ir.Model = onnxscript.optimizer.optimize(
            program.model, input_size_limit=_FOLDED_VALUES, output_size_limit=_FOLDED_VALUES
        )
    if torch.float16 in dtypes:
        spell_out_float32_products(model.graph)
    _clear_notes(model)
    return model


def _clear_notes(model: onnx_ir.Model) -> None:
    """The exporter's notes hold stack traces, and with them the paths of this machine."""
    values = [*model.graph.inputs, *model.graph.initializers.values()]
    for node in model.graph:
        node.metadata_props.clear()
        values += node.outputs
    for value in values:
        value.metadata_props.clear()
    model.graph.metadata_props.clear()


def _weight(model: onnx_ir.Model, name: str) -> Tensor | None:
    value = model.graph.initializers.get(name)
    if value is None or value.const_value is None:
        return None
    return torch.from_numpy(value.const_value.numpy().astype(np.float32))


def save_graph(network: nn.Module, checkpoint: Checkpoint, graph: Path, rest: Path) -> None:
    """Most of the checkpoint's tensors are the graph's own weights; `rest` gets the others."""
    model = _trace(network)
    exported = network.state_dict()
    onnx_ir.save(model, graph, external_data=graph.with_suffix(".weights").name)
    others = {}
    for name, tensor in checkpoint.tensors.items():
        weight = _weight(model, name)
        if weight is not None and name in exported and torch.equal(weight, exported[name].float()):
            others[name] = torch.empty(0)  # stands for a tensor that the graph holds
        else:
            others[name] = tensor.clone()
    write_checkpoint(rest, Checkpoint(checkpoint.architecture, others))


def recover_checkpoint(model: Model, expert: int) -> Checkpoint:
    """An expert's checkpoint: exact from a float32 model, and otherwise with rounded weights."""
    rest = read_checkpoint(model.folder / model.experts[expert].rest)
    path = model.graph(expert)
    try:
        graph = onnx_ir.load(path)
    except (OSError, DecodeError) as error:
        raise InputError(f"{path} is damaged: run a2sb-trt build again") from error
    tensors = {}
    for name, kept in rest.tensors.items():
        tensor = kept if kept.numel() else _weight(graph, name)
        if tensor is not None:  # the loader names any that is missing
            tensors[name] = tensor
    return Checkpoint(rest.architecture, tensors)
