"""Our kernels as operations in an OpenVINO graph."""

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
from a2sb_trt_kernels.x86.direct import DirectConvolution
from a2sb_trt_kernels.x86.winograd import Convolution

ov: Any = import_openvino()
Value = Any  # a node's output
Doubles = NDArray[np.float64]


class FusedLayer(ABC):
    """The owner of the graph nodes that run it."""

    def __init__(self, team: ThreadPool) -> None:
        self._team, self._nodes = team, list["_Fused"]()

    def node(self, inputs: list[Value]) -> "_Fused":
        """A new node for this layer. Earlier ones are let go, unless a graph still uses them.

        OpenVINO copies the node for every window, only to ask the copy for its output's shape.
        """
        self._nodes[:] = [each for each in self._nodes if each.output(0).get_target_inputs()]
        self._nodes.append(node := _Fused(inputs, self))
        return node

    @abstractmethod
    def output_shape(self, first_input: Sequence[int]) -> Sequence[int]:
        """Both are without the batch."""

    @abstractmethod
    def run(self, y: Floats, *inputs: Floats) -> None:
        """On one window."""


class Norm(NamedTuple):
    groups: int
    epsilon: float
    scale: Floats
    offset: Floats

    def gain_and_shift(self, team: ThreadPool, x: Floats) -> tuple[Doubles, Doubles]:
        """For each channel: the normalised x is x * gain + shift."""
        by_group = team.moments(x).reshape(2, self.groups, -1).mean(axis=2)
        mean, square = by_group.repeat(x.shape[-1] // self.groups, axis=1)
        gain = self.scale / np.sqrt(np.maximum(square - mean**2, 0) + self.epsilon)
        return gain, self.offset - mean * gain


class FusedConvolution(FusedLayer):
    """Its inputs are x, then any gain and shift, then any residual; all with channels last."""

    def __init__(
        self, team: ThreadPool, convolution: Convolution | DirectConvolution, norm: Norm | None
    ) -> None:
        super().__init__(team)
        self._convolution, self._norm = convolution, norm

    def output_shape(self, first_input: Sequence[int]) -> Sequence[int]:
        return self._convolution.output_shape(*first_input[:2])

    def _normalising(self, x: Floats, modulation: list[Floats]) -> tuple[Floats, Floats] | None:
        if self._norm is None:
            return None
        scale, offset = self._norm.gain_and_shift(self._team, x)
        gain, shift = modulation or np.repeat([1.0, 0.0], len(x)).reshape(2, -1, 1, 1)
        pair = scale * gain[:, 0], offset * gain[:, 0] + shift[:, 0]
        return pair[0].astype(np.float32), pair[1].astype(np.float32)

    def run(self, y: Floats, *inputs: Floats) -> None:
        x, *others = inputs
        residual = others.pop() if len(others) % 2 else None
        with np.errstate(all="ignore"):  # an overflow shows in the result
            modulation = self._normalising(x, others)
        self._convolution(x, y, modulation, residual)


class FusedAttention(FusedLayer):
    """Its input is x, with channels last. `projection` gives the queries, keys and values."""

    def __init__(
        self, team: ThreadPool, norm: Norm, projection: DirectConvolution, heads: int, turns: Floats
    ) -> None:
        super().__init__(team)
        self._norm, self._projection, self._heads, self._turns = norm, projection, heads, turns

    def output_shape(self, first_input: Sequence[int]) -> Sequence[int]:
        return first_input

    def run(self, y: Floats, *inputs: Floats) -> None:
        [x] = inputs
        with np.errstate(all="ignore"):  # an overflow shows in the result
            gain, shift = self._norm.gain_and_shift(self._team, x)
            np.multiply(x, gain.astype(np.float32), out=y)  # y is free until the last step
            y += shift.astype(np.float32)
        (rows, columns, width), heads = x.shape, self._heads
        projected = self._team.buffer("projected", 3 * x.size).reshape(rows * columns, 3, heads, -1)
        self._projection(y, projected.reshape(rows, columns, 3 * width))
        attend(self._team, projected, self._turns, y.reshape(rows * columns, heads, -1))


class _Fused(ov.Op):  # type: ignore[misc]
    class_type_info = ov.DiscreteTypeInfo("Fused", "a2sb_trt")

    def __init__(self, inputs: list[Value], layer: FusedLayer) -> None:
        self._layer: FusedLayer = weakref.proxy(layer)
        self._identity = str(id(layer))
        # The C++ node holds a reference to the first argument. Given `self`, as in OpenVINO's
        # examples, that is a cycle which Python's collector cannot see: no node is ever freed.
        super().__init__(None, inputs)

    def validate_and_infer_types(self) -> None:
        batch, *sizes = self.get_input_partial_shape(0)
        shape = self._layer.output_shape([size.get_length() for size in sizes])
        self.set_output_type(0, ov.Type.f32, ov.PartialShape([batch, *map(ov.Dimension, shape)]))

    def clone_with_new_inputs(self, inputs: list[Value]) -> "_Fused":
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
        outputs[0].shape = [len(arrays[0]), *self._layer.output_shape(arrays[0].shape[1:])]
        for window in zip(outputs[0].data, *arrays, strict=True):
            self._layer.run(*window)
        return True
