"""Our kernels as operations in an OpenVINO graph.

A layer holds the weights and does the work. A node stands for it in the graph, and OpenVINO calls
the node with each batch. Every array here has its channels last.
"""

import weakref
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from a2sb_trt.backends.openvino.library import import_openvino
from a2sb_trt_kernels.interface import Floats
from a2sb_trt_kernels.thread_pool import ThreadPool
from a2sb_trt_kernels.x86.attention import attend
from a2sb_trt_kernels.x86.compact import CompactConvolution
from a2sb_trt_kernels.x86.direct import DirectConvolution
from a2sb_trt_kernels.x86.winograd import Convolution

ov: Any = import_openvino()
Value = Any  # a node's output
Doubles = NDArray[np.float64]
ConvolutionKernel = Convolution | CompactConvolution | DirectConvolution


class Norm(NamedTuple):
    """A GroupNorm's settings."""

    groups: int
    epsilon: float
    scale: Floats
    offset: Floats

    def gain_and_shift(self, team: ThreadPool, x: Floats) -> tuple[Doubles, Doubles]:
        """For each channel: the normalised x is x * gain + shift."""
        by_channel = team.moments(x)  # the means of x, and of its square
        by_group = by_channel.reshape(2, self.groups, -1).mean(axis=2)
        mean, mean_square = by_group.repeat(x.shape[-1] // self.groups, axis=1)
        variance = np.maximum(mean_square - mean**2, 0)
        gain = self.scale / np.sqrt(variance + self.epsilon)
        return gain, self.offset - mean * gain


class FusedLayer(ABC):
    """Several of the graph's layers as one. It owns the nodes that run it."""

    def __init__(self, team: ThreadPool) -> None:
        self._team = team
        self._nodes: list[FusedNode] = []

    def node(self, inputs: list[Value]) -> "FusedNode":
        """A new node for this layer. Earlier ones are let go, unless a graph still uses them.

        OpenVINO copies the node for every window, only to ask the copy for its output's shape.
        """
        self._nodes[:] = [each for each in self._nodes if each.output(0).get_target_inputs()]
        node = FusedNode(inputs, self)
        self._nodes.append(node)
        return node

    @abstractmethod
    def output_shape(self, first_input: Sequence[int]) -> Sequence[int]:
        """The result's shape, from that of the first input. Both are without the batch."""

    @abstractmethod
    def run(self, y: Floats, *inputs: Floats) -> None:
        """Compute one window, into `y`."""


class FusedConvolution(FusedLayer):
    """Its inputs are x, then any gain and shift, and then any residual."""

    def __init__(self, team: ThreadPool, convolution: ConvolutionKernel, norm: Norm | None) -> None:
        super().__init__(team)
        self._convolution = convolution
        self._norm = norm

    def output_shape(self, first_input: Sequence[int]) -> Sequence[int]:
        rows, columns, _ = first_input
        return self._convolution.output_shape(rows, columns)

    def run(self, y: Floats, *inputs: Floats) -> None:
        x, *others = inputs
        has_residual = len(others) % 2 == 1  # a gain and a shift come as a pair
        residual = others.pop() if has_residual else None
        scaling = None
        if self._norm is not None:
            with np.errstate(all="ignore"):  # an overflow shows in the result
                scaling = self._scaling(self._norm, x, modulation=others)
        self._convolution(x, y, scaling, residual)

    def _scaling(self, norm: Norm, x: Floats, modulation: list[Floats]) -> tuple[Floats, Floats]:
        """The norm and then the modulation, as one gain and one shift for each row and channel."""
        norm_gain, norm_shift = norm.gain_and_shift(self._team, x)
        if modulation:
            row_gain, row_shift = (each[:, 0] for each in modulation)  # they have one column
        else:
            row_gain = np.ones((len(x), 1), np.float32)
            row_shift = np.zeros((len(x), 1), np.float32)
        gain = norm_gain * row_gain
        shift = norm_shift * row_gain + row_shift
        return gain.astype(np.float32), shift.astype(np.float32)


class FusedAttention(FusedLayer):
    """Its input is x. `projection` gives the queries, keys and values, and `turns` rotates them."""

    def __init__(
        self, team: ThreadPool, norm: Norm, projection: DirectConvolution, heads: int, turns: Floats
    ) -> None:
        super().__init__(team)
        self._norm = norm
        self._projection = projection
        self._heads = heads
        self._turns = turns

    def output_shape(self, first_input: Sequence[int]) -> Sequence[int]:
        return first_input

    def run(self, y: Floats, *inputs: Floats) -> None:
        [x] = inputs
        rows, columns, width = x.shape
        positions = rows * columns
        normalised = y  # which is free until the last step
        with np.errstate(all="ignore"):  # an overflow shows in the result
            gain, shift = self._norm.gain_and_shift(self._team, x)
            np.multiply(x, gain.astype(np.float32), out=normalised)
            normalised += shift.astype(np.float32)

        projected = self._team.buffer("projected", 3 * x.size)
        self._projection(normalised, projected.reshape(rows, columns, 3 * width))
        by_head = projected.reshape(positions, 3, self._heads, -1)
        attend(self._team, by_head, self._turns, y.reshape(positions, self._heads, -1))


class FusedNode(ov.Op):  # type: ignore[misc]
    """A layer's place in a graph. The methods are those that OpenVINO asks of an operation."""

    class_type_info = ov.DiscreteTypeInfo("Fused", "a2sb_trt")

    def __init__(self, inputs: list[Value], layer: FusedLayer) -> None:
        self._layer: FusedLayer = weakref.proxy(layer)
        self._identity = str(id(layer))
        # The C++ node holds a reference to the first argument. Given `self`, as in OpenVINO's
        # examples, that is a cycle which Python's collector cannot see: no node is ever freed.
        super().__init__(None, inputs)

    def validate_and_infer_types(self) -> None:
        batch, *dimensions = self.get_input_partial_shape(0)
        sizes = self._layer.output_shape([each.get_length() for each in dimensions])
        shape = ov.PartialShape([batch, *map(ov.Dimension, sizes)])
        self.set_output_type(0, ov.Type.f32, shape)

    def clone_with_new_inputs(self, inputs: list[Value]) -> "FusedNode":
        return self._layer.node(inputs)

    def get_type_info(self) -> Any:
        return self.class_type_info

    def visit_attributes(self, visitor: Any) -> bool:
        visitor.on_attributes({"layer": self._identity})  # so that no two are merged
        return True

    def has_evaluate(self) -> bool:
        return True

    def evaluate(self, outputs: Any, inputs: Any) -> bool:
        arrays = [tensor.data for tensor in inputs]
        batch, *sizes = arrays[0].shape
        outputs[0].shape = [batch, *self._layer.output_shape(sizes)]
        for y, *window_inputs in zip(outputs[0].data, *arrays, strict=True):
            self._layer.run(y, *window_inputs)
        return True
