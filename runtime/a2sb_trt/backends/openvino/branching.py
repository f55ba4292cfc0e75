"""Joins a model's experts into one OpenVINO graph, as the branches of If operations.

A compiled model keeps the memory of its activations between windows: 60 MB for an expert of `lite`.
Branches share that memory, since only one of them runs at a time.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from a2sb_trt.backends.openvino.library import import_openvino

ov: Any = import_openvino()
ops = ov.opset13


def join_experts(graphs: Sequence[Any], first: int = 0) -> Any:
    """A graph with the experts' inputs and one more, `expert`: the number of the one to run.

    The graphs become part of it, and are numbered from `first`. An If has two branches, so each
    takes half of the experts, which are joined in the same way.
    """
    expert = _input("expert", [], np.int32)
    if len(graphs) == 1:
        graphs[0].add_parameters([expert])
        return graphs[0]

    half = len(graphs) // 2
    lower = join_experts(graphs[:half], first)
    upper = join_experts(graphs[half:], first + half)
    is_in_lower = ops.less(expert, np.int32(first + half))
    choice = ops.if_op(is_in_lower.output(0))
    choice.set_then_body(lower)
    choice.set_else_body(upper)

    x = _input("x", lower.input("x").partial_shape, np.float32)
    t = _input("t", lower.input("t").partial_shape, np.float32)
    for outer in (x, t, expert):
        name = outer.friendly_name
        choice.set_input(
            outer.output(0), lower.input(name).get_node(), upper.input(name).get_node()
        )
    eps = choice.set_output(lower.get_result(), upper.get_result())
    return ov.Model([eps], [x, t, expert])


def _input(name: str, shape: Any, dtype: type) -> Any:
    parameter = ops.parameter(shape, dtype, name=name)
    parameter.output(0).set_names({name})
    return parameter
