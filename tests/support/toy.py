"""A real model folder whose experts cost almost nothing.

Each mirrors its window in time, so a block that is missing or misplaced changes the result at once.
"""

from dataclasses import replace

import numpy as np
import onnx
from onnx import numpy_helper

from a2sb_trt.models.manifest import Expert, Model, read_model, write_manifest
from a2sb_trt_export.published import sha256

RAMP = np.linspace(-0.2, 0.2, 256, dtype=np.float32)
BACKWARDS = np.arange(256)[::-1]  # for Gather, as OpenVINO is slow at a Slice that steps back
GRAPH = """
<ir_version: 10, opset_import: ["": 21]>
toy (float[batch, 3, 1024, 256] x, float[batch] t) => (float[batch, 3, 1024, 256] eps) {
    mirror = Gather<axis = 3>(x, backwards)
    column = Reshape(t, shape)
    weight = Mul(column, gain)
    mixed = Mul(mirror, weight)
    sum = Add(mixed, x)
    eps = Add(sum, ramp)
}
"""


def gain(expert):
    return np.float32(0.5 + 0.25 * expert)


def experts(count):
    def network(index):
        return lambda x, t: x[..., ::-1] * (t[:, None, None, None] * gain(index)) + x + RAMP

    return [network(index) for index in range(count)]


def _through_half(graph, scale):
    """Passes eps through float16, at `scale` times its size."""
    node, last = onnx.helper.make_node, graph.node[-1]
    graph.initializer.append(numpy_helper.from_array(np.float16(scale), "scale"))
    last.output[0] = "wide"
    graph.node.extend(
        [
            node("Cast", ["wide"], ["narrow"], to=onnx.TensorProto.FLOAT16),
            node("Mul", ["narrow", "scale"], ["large"]),
            node("Div", ["large", "scale"], ["small"]),
            node("Cast", ["small"], ["eps"], to=onnx.TensorProto.FLOAT),
        ]
    )


def write_model(folder, count=1, ramp=RAMP, precision="fp32", half_scale=2, text=GRAPH, weights=()):
    folder.mkdir(parents=True, exist_ok=True)
    entries = []
    for index in range(count):
        constants = {"backwards": BACKWARDS, "shape": [-1, 1, 1, 1]}
        graph = onnx.parser.parse_model(text)
        for name, value in (
            constants | {"gain": gain(index), "ramp": ramp} | dict(weights)
        ).items():
            graph.graph.initializer.append(numpy_helper.from_array(np.array(value), name))
        if precision == "fp16":
            _through_half(graph.graph, half_scale)
        path = folder / f"expert-{index}.onnx"
        onnx.save(graph, path)
        files = {path.name: path.stat().st_size}
        entries.append(Expert(path.name, path.name, files, sha256(path), "0", 0.0))
    write_manifest(Model(folder, "toy", "MIT", precision, 3, tuple(entries), tuple(range(count))))
    return folder


def with_steps(folder, steps):
    """Gives a model folder another default step count."""
    write_manifest(replace(read_model(folder), default_steps=steps))
    return folder
