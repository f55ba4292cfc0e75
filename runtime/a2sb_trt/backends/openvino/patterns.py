"""Reading and rewiring an OpenVINO graph.

A pattern is matched backwards, from a value to the operations that made it. A reader that finds
something else raises `Mismatch`, which only means that the layer is left to OpenVINO. Any other
exception is a fault, and nothing here catches it.
"""

from typing import Any

import numpy as np

from a2sb_trt.backends.openvino.library import import_openvino
from a2sb_trt.backends.openvino.operations import Norm, Value
from a2sb_trt_kernels.interface import Floats

ov: Any = import_openvino()
ops = ov.opset13

# Orders of axes. The graph has its channels first, and our kernels have theirs last.
TO_CHANNELS_LAST = (0, 2, 3, 1)
TO_CHANNELS_FIRST = (0, 3, 1, 2)


class Mismatch(Exception):
    """This part of the graph is not the pattern. The message says what was expected."""


def require(condition: bool, expected: str) -> None:
    if not condition:
        raise Mismatch(expected)


def kind_of(value: Value) -> str:
    """The type of the operation that made it."""
    return str(value.get_node().get_type_name())


def inputs_of(value: Value, kind: str) -> list[Value]:
    """The inputs of the operation that made it, which must be a `kind`. Casts are looked past."""
    value = _before_casts(value)
    require(kind_of(value) == kind, kind)
    return [_before_casts(each) for each in value.get_node().input_values()]


def _before_casts(value: Value) -> Value:
    while kind_of(value) == "Convert":
        value = value.get_node().input_value(0)
    return value


def users_of(value: Value) -> list[Value]:
    """The results of the operations that read its numbers, and not merely its shape."""
    nodes = [each.get_node() for each in value.get_target_inputs()]
    return [node.output(0) for node in nodes if node.get_type_name() != "ShapeOf"]


def constant_of(value: Value) -> Floats:
    """The numbers of a float32 constant, before any reshaping."""
    if kind_of(value) == "Reshape":
        value = inputs_of(value, "Reshape")[0]
    require(kind_of(value) == "Constant", "a constant")
    require(value.get_element_type() == ov.Type.f32, "float32")
    return np.asarray(value.get_node().data)


def integers_of(value: Value) -> list[int]:
    """The numbers of a constant that holds axes or bounds."""
    require(kind_of(value) == "Constant", "a constant")
    return list(value.get_node().data.ravel().tolist())


def shape_of(value: Value) -> tuple[int, ...]:
    """Its shape, without the batch."""
    sizes = tuple(size.max_length for size in value.get_partial_shape())
    return sizes[1:]


def three_sizes_of(value: Value) -> tuple[int, int, int]:
    """Its shape without the batch, which must have three axes."""
    sizes = shape_of(value)
    require(len(sizes) == 3, "a batch and three more axes")
    return sizes[0], sizes[1], sizes[2]


def group_norm(value: Value) -> tuple[Value, Norm]:
    """The input and the settings of the GroupNorm that made it."""
    x, scale, offset = inputs_of(value, "GroupNormalization")
    settings = value.get_node().get_attributes()
    # The constants are copied, since they are freed with the nodes that the layer replaces.
    norm = Norm(
        groups=settings["num_groups"],
        epsilon=settings["epsilon"],
        scale=constant_of(scale).copy(),
        offset=constant_of(offset).copy(),
    )
    return x, norm


def transposed(value: Value, order: tuple[int, ...]) -> Value:
    """A transpose of a value with four axes.

    If that would undo the transpose which made the value, there is neither. So the channels stay
    last from one fused layer to the next.
    """
    if kind_of(value) == "Transpose":
        before, earlier = value.get_node().input_values()
        if kind_of(earlier) == "Constant":
            earlier_order = integers_of(earlier)
            if earlier_order == np.argsort(order).tolist():  # the inverse of `order`
                return before
    return ops.transpose(value, np.array(order)).output(0)


def replace(old: Value, new: Value) -> None:
    """Make all that reads `old` read `new`."""
    for user in old.get_target_inputs():
        user.replace_source_output(new)
