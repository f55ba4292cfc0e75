"""Runs an ONNX graph with every tensor in its declared type, so float16 rounds and overflows.

Products are summed in float32 and rounded once, as tensor cores do.
"""

import numpy as np
import torch
from onnx import helper, numpy_helper
from onnx.reference import ReferenceEvaluator
from torch.nn import functional as F


def _group_norm(x, scale, bias, num_groups, epsilon=1e-5, **_):
    return F.group_norm(x, num_groups, scale, bias, epsilon)


def _convolution(function):
    def run(x, w, b=None, *, strides, pads, dilations, **_):
        assert pads[:2] == pads[2:]
        return function(x, w, b, strides, pads[:2], dilation=dilations)

    return run


# onnx's own versions of these would take hours.
_IN_TORCH = {
    "Conv": _convolution(F.conv2d),
    "ConvTranspose": _convolution(F.conv_transpose2d),
    "GroupNormalization": _group_norm,
    "MatMul": torch.matmul,
    "Sigmoid": torch.sigmoid,
}


def _run(node, inputs, opsets):
    if node.op_type not in _IN_TORCH:
        evaluator = ReferenceEvaluator(node, opsets=opsets)
        return evaluator.run(None, dict(zip(filter(None, node.input), inputs, strict=True)))
    attributes = {a.name: helper.get_attribute_value(a) for a in node.attribute}
    tensors = (torch.from_numpy(array.astype(np.float32)) for array in inputs)
    return [_IN_TORCH[node.op_type](*tensors, **attributes).numpy().astype(inputs[0].dtype)]


def evaluate(model, x, t):
    """eps, and the largest float16 activation."""
    values = {"x": x, "t": t}
    weights = {tensor.name: tensor for tensor in model.graph.initializer}
    opsets = {entry.domain: entry.version for entry in model.opset_import}
    last_use = {name: node for node in model.graph.node for name in node.input}
    peak = 0.0
    for node in model.graph.node:
        inputs = [
            values[name] if name in values else numpy_helper.to_array(weights[name])
            for name in filter(None, node.input)
        ]
        with np.errstate(all="ignore"):
            outputs = _run(node, inputs, opsets)
        values |= zip(node.output, outputs, strict=True)
        for output in outputs:
            if output.dtype == np.float16:
                peak = max(peak, float(torch.from_numpy(np.array(output)).abs().max()))
        for name in node.input:
            if last_use[name] is node:
                values.pop(name, None)
    return values["eps"], peak
