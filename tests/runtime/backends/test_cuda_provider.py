"""ONNX Runtime runs an operator on the CPU, in silence, if it has no CUDA kernel for it."""

import onnx
import pytest

from tests.support.gpu import cuda_provider

pytestmark = pytest.mark.full  # it downloads 250 MB


@pytest.fixture(scope="module")
def provider(tmp_path_factory):
    folder = tmp_path_factory.mktemp("provider")
    cuda_provider.install(folder)
    return folder


@pytest.mark.parametrize("precision", ["fp16", "bf16", "fp32"])
@pytest.mark.parametrize("architecture", ["a2sb", "lite"])
def test_every_operator_has_a_kernel(provider, cli, checkpoints, tmp_path, architecture, precision):
    sources = {"a2sb": f"--checkpoint {checkpoints['a']}", "lite": "--model lite --partitions 1"}
    result = cli(f"build --backend openvino --precision {precision} -o m", sources[architecture])
    assert result.status == 0, result.err
    assert not cuda_provider.operators_without_a_kernel(provider, tmp_path / "m/expert-0.onnx")


def test_one_that_has_none_is_noticed(provider, tmp_path):
    text = """<ir_version: 10, opset_import: ["": 21]> g (float[3, 3] x) => (float y) {
        [first] z = Relu(x) [second] y = Det(z) }"""
    onnx.save(onnx.parser.parse_model(text), tmp_path / "g.onnx")
    assert cuda_provider.operators_without_a_kernel(provider, tmp_path / "g.onnx") == {"Det"}
