"""TensorRT-RTX builds no float32 matrix product for Turing, so an FP16 graph must have none."""

import numpy as np
import onnx_ir


def spell_out_float32_products(graph: onnx_ir.Graph) -> None:
    """Replace each float32 MatMul by a multiplication and a sum, which engines fuse.

    That is (..., m, k, 1) times (..., 1, k, n), summed over k. It is cheap enough, because only
    small products are in float32.
    """
    axes = {
        axis: onnx_ir.val(f"axis_{-axis}", const_value=onnx_ir.tensor(np.array([axis])))
        for axis in (-1, -2, -3)
    }
    for node in list(graph):
        if node.op_type != "MatMul" or node.outputs[0].dtype != onnx_ir.DataType.FLOAT:
            continue
        left = onnx_ir.node("Unsqueeze", [node.inputs[0], axes[-1]])
        right = onnx_ir.node("Unsqueeze", [node.inputs[1], axes[-3]])
        terms = onnx_ir.node("Mul", [left.outputs[0], right.outputs[0]])
        total = onnx_ir.node("ReduceSum", [terms.outputs[0], axes[-2]], {"keepdims": 0})
        onnx_ir.convenience.replace_nodes_and_values(
            graph, node, [node], [left, right, terms, total], node.outputs, total.outputs
        )
    for value in axes.values():
        if value.uses():
            graph.register_initializer(value)
