"""Memory stays constant on each real CPU back end, in Python's heap and outside it."""

import json
import subprocess
import sys

import numpy as np
import pytest

from a2sb_trt.backends.openvino import can_fuse
from tests.support import toy
from tests.support.audio import ROOT

pytestmark = pytest.mark.slow

# Two convolutions of the smallest size that OpenVINO hands to our kernel.
GRAPH = """
<ir_version: 10, opset_import: ["": 21]>
small (float[batch, 3, 1024, 256] x, float[batch] t) => (float[batch, 3, 1024, 256] eps) {
    starts = Constant<value_ints = [0, 0]>()
    ends = Constant<value_ints = [32, 32]>()
    axes = Constant<value_ints = [2, 3]>()
    corner = Slice(x, starts, ends, axes)
    first = Conv<pads = [1, 1, 1, 1]>(corner, widening, bias)
    sigmoid = Sigmoid(first)
    active = Mul(first, sigmoid)
    narrow = Conv(active, narrowing)
    second = Conv<pads = [1, 1, 1, 1]>(narrow, widening, bias)
    mean = GlobalAveragePool(second)
    level = Conv(mean, narrowing)
    column = Reshape(t, shape)
    offset = Mul(level, column)
    eps = Add(x, offset)
}
"""


@pytest.fixture(scope="module")
def small_model(tmp_path_factory):
    shapes = {"widening": (32, 3, 3, 3), "bias": (32,), "narrowing": (3, 32, 1, 1)}
    rng = np.random.default_rng(0)
    weights = {name: rng.standard_normal(shape, np.float32) for name, shape in shapes.items()}
    return toy.write_model(tmp_path_factory.mktemp("small"), 2, text=GRAPH, weights=weights)


@pytest.mark.parametrize("backend", ["openvino", "onnxruntime", "torch"])
def test_thousands_of_windows_leave_nothing_behind(small_model, backend):
    command = [sys.executable, "-m", "tests.support.endurance", backend, small_model]
    gained = json.loads(subprocess.check_output(command, cwd=ROOT))
    assert gained["objects"] < 100, gained
    assert gained["megabytes"] < 5, gained
    assert (gained["fused nodes"] >= 4) == (backend == "openvino" and can_fuse("fp32"))
    assert gained["fused nodes when closed"] == 0
