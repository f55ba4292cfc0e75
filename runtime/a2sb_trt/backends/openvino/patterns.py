"""Reading and rewiring an OpenVINO graph. A reader raises LookupError where it does not match."""

from typing import Any

import numpy as np

from a2sb_trt.backends.openvino.library import import_openvino
from a2sb_trt.backends.openvino.operations import Norm, Value
from a2sb_trt_kernels.interface import Floats

ov: Any = import_openvino()
ops = ov.opset13

TO_LAST, TO_FIRST = (0, 2, 3, 1), (0, 3, 1, 2)  # the place of the channels


def kind_of(value: Value) -> str:
    return str(value.get_node().get_type_name())


def _source(value: Value) -> Value:
    """Before any change of precision."""
    while kind_of(value) == "Convert":
        value = value.get_node().input_value(0)
    return value


def inputs_of(value: Value, kind: str) -> list[Value]:
    """Raises LookupError unless a `kind` made it."""
    if kind_of(value := _source(value)) != kind:
        raise LookupError(kind)
    return [_source(each) for each in value.get_node().input_values()]


def constant_of(value: Value) -> Floats:
    if kind_of(value) == "Reshape":
        value = inputs_of(value, "Reshape")[0]
    inputs_of(value, "Constant")
    if value.get_element_type() != ov.Type.f32:
        raise LookupError("float32")
    return np.asarray(value.get_node().data)


def shape_of(value: Value) -> tuple[int, ...]:
    """Without the batch."""
    return tuple(size.max_length for size in value.get_partial_shape())[1:]


def users_of(value: Value) -> list[Value]:
    nodes = (each.get_node() for each in value.get_target_inputs())
    return [node.output(0) for node in nodes if node.get_type_name() != "ShapeOf"]


def transposed(value: Value, order: tuple[int, ...]) -> Value:
    if kind_of(value) == "Transpose":
        inner, first = value.get_node().input_values()
        undone = kind_of(first) == "Constant" and first.get_node().data[list(order)].tolist()
        if undone == [0, 1, 2, 3]:
            return inner
    return ops.transpose(value, np.array(order)).output(0)


def replace(old: Value, new: Value) -> None:
    for user in old.get_target_inputs():
        user.replace_source_output(new)


def group_norm(value: Value) -> tuple[Value, Norm]:
    """Its input and its settings."""
    x, scale, offset = inputs_of(value, "GroupNormalization")
    settings = value.get_node().get_attributes()
    scale, offset = (constant_of(each).copy() for each in (scale, offset))
    return x, Norm(settings["num_groups"], settings["epsilon"], scale, offset)
