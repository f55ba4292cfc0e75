"""Matching convolutions: what does not fit is left alone, and a fault is never taken for that."""

from contextlib import closing

import onnx
import pytest

from a2sb_trt.backends.openvino.fusion import fuse
from a2sb_trt.backends.openvino.library import new_core
from a2sb_trt_kernels.thread_pool import ThreadPool
from a2sb_trt_kernels.x86 import winograd
from a2sb_trt_kernels.x86.processor import instruction_sets
from tests.support.audio import db
from tests.support.layers import normal

pytestmark = pytest.mark.skipif(not instruction_sets(), reason="the kernels are for x86 with AVX2")

IMAGE = 3, 32, 32
SQUARE = 3, 3
FIRST_LAYER = "y = Conv<pads = [1, 1, 1, 1]>(x, weights, bias)"


@pytest.fixture
def team():
    with closing(ThreadPool(1, instruction_sets()[-1])) as pool:
        yield pool


def graph_of(layers, shape, kernel):
    """The layers lead from x to y. Their convolution takes 3 channels to 32."""
    sizes = ", ".join(map(str, shape))
    model = onnx.parser.parse_model(
        f'<ir_version: 10, opset_import: ["": 21]> g (float[batch, {sizes}] x) => (y) {{{layers}}}'
    )
    model.graph.output[0].type.tensor_type.elem_type = onnx.TensorProto.FLOAT
    for name, values in (("weights", normal(32, 3, *kernel)), ("bias", normal(32))):
        model.graph.initializer.append(onnx.numpy_helper.from_array(values, name))
    return new_core().read_model(model.SerializeToString())


def result_of(graph, x):
    core = new_core()
    return core.compile_model(graph, "CPU", {"INFERENCE_PRECISION_HINT": "f32"})([x])[0]


@pytest.mark.parametrize(
    ("layers", "shape", "kernel", "fused"),
    [
        (FIRST_LAYER, IMAGE, SQUARE, 1),
        ("y = Conv<pads = [1, 1]>(x, weights, bias)", (3, 32), (3,), 0),
        ("y = Conv<pads = [1, 0, 1, 0]>(x, weights, bias)", IMAGE, (3, 1), 0),
        ("y = Conv<pads = [2, 2, 0, 0]>(x, weights, bias)", IMAGE, SQUARE, 0),
        ("y = Conv<pads = [1, 1, 1, 1], dilations = [2, 2]>(x, weights, bias)", IMAGE, SQUARE, 0),
    ],
    ids=["the UNet's", "one axis", "not square", "padded on one side", "dilated"],
)
def test_only_a_convolution_of_the_unet_is_replaced(team, layers, shape, kernel, fused):
    graph = graph_of(layers, shape, kernel)
    x = normal(1, *shape)
    expected = result_of(graph.clone(), x)
    found = fuse(graph, team, "fp32")
    assert len(found) == fused
    assert db(expected, result_of(graph, x)) > 100


@pytest.mark.parametrize("fault", [IndexError, KeyError])
def test_a_fault_while_matching_is_not_taken_for_a_mismatch(team, monkeypatch, fault):
    def broken(*_):
        raise fault("a real one")

    monkeypatch.setattr(winograd, "fits", broken)
    with pytest.raises(fault, match="a real one"):
        fuse(graph_of(FIRST_LAYER, IMAGE, SQUARE), team, "fp32")
