"""An attention block as wide as the published ones, which the small models do not have."""

import itertools
from contextlib import closing

import numpy as np
import pytest
import torch

from a2sb_trt.backends import Settings
from a2sb_trt.backends.openvino import OpenVinoBackend
from a2sb_trt.backends.openvino.fusion import fuse
from a2sb_trt.backends.openvino.library import new_core
from a2sb_trt.models.manifest import read_model
from a2sb_trt_export.checkpoint import Checkpoint
from a2sb_trt_export.graph import save_graph
from a2sb_trt_export.networks.unet import Attention
from a2sb_trt_kernels.thread_pool import ThreadPool
from a2sb_trt_kernels.x86 import attention
from a2sb_trt_kernels.x86.processor import instruction_sets
from tests.reference import synthetic
from tests.support.audio import db, eps_vector_db
from tests.support.layers import normal

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not instruction_sets(), reason="the kernels are for x86 with AVX2"),
]


class OneBlock(torch.nn.Module):
    def __init__(self):
        super().__init__()
        self.block = Attention(768, 64)
        self.block.q_proj.weight.data *= 8  # so that the positions matter
        for parameter in self.block.gnorm.parameters():
            torch.nn.init.normal_(parameter)

    def forward(self, x, t):
        return self.block(x.reshape(-1, 768, 64, 16) + t[:, None, None, None], t)


def exported(network, folder):
    save_graph(network, Checkpoint("a2sb", {}), folder / "block.onnx", folder / "block.rest")
    return folder / "block.onnx"


@pytest.fixture(scope="module")
def published_block(tmp_path_factory):
    torch.manual_seed(0)
    network = OneBlock().eval()
    return network, exported(network, tmp_path_factory.mktemp("block"))


@pytest.fixture
def team():
    with closing(ThreadPool(2, instruction_sets(narrow=True)[-1])) as pool:
        yield pool


def fused_kinds(network, path, team):
    """The kinds of layer that the graph is fused into. It must still agree with torch."""
    core = new_core()
    graph = core.read_model(path)
    layers = fuse(graph, team, "int16")
    x = normal(2, 3, 1024, 256)
    t = np.float32([0, 2])
    found = core.compile_model(graph, "CPU", {"INFERENCE_PRECISION_HINT": "f32"})([x, t])[0]
    with torch.no_grad():
        assert db(network(torch.from_numpy(x), torch.from_numpy(t)).numpy(), found) > 50
    return [type(layer).__name__ for layer in layers]


def test_the_published_block_becomes_one_operation(published_block, team):
    assert fused_kinds(*published_block, team) == ["FusedAttention"]


def test_a_block_that_turns_its_keys_otherwise_does_not(tmp_path, team):
    torch.manual_seed(0)
    network = OneBlock().eval()
    roles = itertools.cycle(["queries", "keys"])  # the rotation is called for each in turn

    def reverse_the_keys(module, inputs, turned):
        return turned.flip(2) if next(roles) == "keys" else turned

    network.block.pos_emb.register_forward_hook(reverse_the_keys)
    assert fused_kinds(network, exported(network, tmp_path), team) == ["FusedConvolution"] * 3


def test_a_fault_while_matching_is_not_taken_for_a_mismatch(published_block, team, monkeypatch):
    def broken(*_):
        raise IndexError("a real one")

    monkeypatch.setattr(attention, "fits", broken)
    _, path = published_block
    with pytest.raises(IndexError, match="a real one"):
        fuse(new_core().read_model(path), team, "int16")


@pytest.mark.full
def test_the_full_size_network_in_int16_matches_the_authors(cli, tmp_path):
    synthetic.save_checkpoint("full", str(tmp_path / "n.ckpt"))
    assert cli("build --checkpoint n.ckpt --backend openvino --precision fp32 -o m").status == 0
    window = np.split(synthetic.probe()[0], 2, axis=-1)
    t = np.float32([0.7])
    with closing(OpenVinoBackend(read_model(tmp_path / "m"), Settings("int16"))) as backend:
        found = eps_vector_db("full", backend.submit(0, [window], t)())
        layers = backend.layer_seconds(window, t)
    print(f"full, int16: {found:.1f} dB")
    assert found >= 35
    assert sum(name.startswith("Attention") for name in layers) == 9
