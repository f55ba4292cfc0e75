"""An attention block as wide as the published ones, which the small models do not have."""

from contextlib import closing

import numpy as np
import onnx_ir
import pytest
import torch

from a2sb_trt.backends import Settings
from a2sb_trt.backends.openvino import OpenVinoBackend
from a2sb_trt.backends.openvino.fusion import fuse
from a2sb_trt.backends.openvino.library import import_openvino
from a2sb_trt.models.manifest import read_model
from a2sb_trt_export.graph import _trace
from a2sb_trt_export.networks.unet import Attention
from a2sb_trt_kernels.thread_pool import ThreadPool
from a2sb_trt_kernels.x86.processor import instruction_sets
from tests.reference import synthetic
from tests.support.audio import db, eps_vector_db
from tests.support.layers import normal

pytestmark = pytest.mark.skipif(not instruction_sets(), reason="the kernels are for x86 with AVX2")


class OneBlock(torch.nn.Module):
    def __init__(self):
        super().__init__()
        self.block = Attention(768, 64)
        self.block.q_proj.weight.data *= 8  # so that the positions matter
        for parameter in self.block.gnorm.parameters():
            torch.nn.init.normal_(parameter)

    def forward(self, x, t):
        return self.block(x.reshape(-1, 768, 64, 16) + t[:, None, None, None], t)


@pytest.mark.parametrize("turn_keys_otherwise", [False, True])
def test_only_the_published_block_becomes_one_operation(tmp_path, turn_keys_otherwise):
    torch.manual_seed(0)
    network, x, t = OneBlock().eval(), normal(2, 3, 1024, 256), np.float32([0, 2])
    if turn_keys_otherwise:
        attend = network.block._attend
        network.block._attend = lambda q, k, v: attend(q, k.flip(2), v)
    onnx_ir.save(_trace(network), tmp_path / "block.onnx")
    core = import_openvino().Core()
    graph = core.read_model(tmp_path / "block.onnx")
    with closing(ThreadPool(2, instruction_sets(narrow=True)[-1])) as team:
        layers = fuse(graph, team, "int16")
        found = core.compile_model(graph, "CPU", {"INFERENCE_PRECISION_HINT": "f32"})([x, t])[0]
    kinds = [type(layer).__name__ for layer in layers]
    assert kinds == (["FusedConvolution"] * 3 if turn_keys_otherwise else ["FusedAttention"])
    with torch.no_grad():
        assert db(network(torch.from_numpy(x), torch.from_numpy(t)).numpy(), found) > 50


@pytest.mark.full
def test_the_full_size_network_in_int16_matches_the_authors(cli, tmp_path):
    synthetic.save_checkpoint("full", str(tmp_path / "n.ckpt"))
    assert cli("build --checkpoint n.ckpt --backend openvino --precision fp32 -o m").status == 0
    window, t = np.split(synthetic.probe()[0], 2, axis=-1), np.float32([0.7])
    with closing(OpenVinoBackend(read_model(tmp_path / "m"), Settings("int16"))) as backend:
        found = eps_vector_db("full", backend.submit(0, [window], t)())
        layers = backend.layer_seconds(window, t)
    print(f"full, int16: {found:.1f} dB")
    assert found >= 35
    assert sum(name.startswith("Attention") for name in layers) == 9
