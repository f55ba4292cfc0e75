from pathlib import Path

import numpy as np
import pytest
import torch

from a2sb_trt_export.checkpoint import Checkpoint, read_checkpoint
from a2sb_trt_export.networks.loading import check_layout, evaluator, for_inference, load_network
from tests.reference import synthetic
from tests.support.audio import REFERENCE, eps_vector_db

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("size", ["small", pytest.param("full", marks=pytest.mark.full)])
def test_the_network_matches_the_authors_as_written_and_rewritten(size, tmp_path):
    synthetic.save_checkpoint(size, str(tmp_path / "n.ckpt"))
    network = load_network(read_checkpoint(tmp_path / "n.ckpt"), size)
    inputs = synthetic.probe(), np.float32([0.7])
    written = eps_vector_db(size, evaluator(network)(*inputs))
    rewritten = eps_vector_db(size, evaluator(for_inference(network, "fp32"))(*inputs))
    print(f"{size}: {written:.1f} dB as written, {rewritten:.1f} dB rewritten")
    assert min(written, rewritten) >= 80


def test_the_published_size_is_read_from_its_keys():
    rows = (line.split("\t") for line in (REFERENCE / "keys_full.tsv").read_text().splitlines())
    tensors = {key: torch.empty([*map(int, dims.split("x"))], device="meta") for key, dims in rows}
    network = check_layout(Checkpoint("a2sb", tensors), "full")
    assert sum(tensor.numel() for tensor in network.state_dict().values()) == 565_544_851


def edited(change):
    def make(good, path):
        content = torch.load(good, weights_only=True)
        change(content["state_dict"])
        torch.save(content, path)

    return make


BIAS = "vf_model.enc_blocks.2.0.out_norm.bias"
FAULTS = {
    "No such file": lambda good, path: None,
    "is empty": lambda good, path: path.touch(),
    "cut off": lambda good, path: path.write_bytes(good.read_bytes()[:1_000_000]),
    "not a checkpoint": lambda good, path: path.write_text("<html>"),
    "Git LFS pointer": lambda good, path: path.write_text("version https://git-lfs.github.com/"),
    "no state_dict": lambda good, path: torch.save([1], path),
    "unsafe to load": lambda good, path: torch.save({"state_dict": {}, "x": Path()}, path),
    "starts with vf_model.": edited(lambda state: state.clear()),
    "lacks the tensor enc_blocks.2.0.out_norm.bias": edited(lambda state: state.pop(BIAS)),
    "shape (7,) where (32,)": edited(lambda state: state.update({BIAS: torch.ones(7)})),
    "unexpected tensor extra": edited(
        lambda state: state.update({"vf_model.extra": torch.ones(7)})
    ),
    "out_norm.bias holds NaN": edited(lambda state: state[BIAS].fill_(torch.nan)),
}


@pytest.mark.parametrize("cause", FAULTS)
def test_a_bad_checkpoint_is_named_with_its_fault(cli, checkpoints, tmp_path, cause):
    FAULTS[cause](checkpoints["a"], tmp_path / "bad.ckpt")
    line = cli("build --checkpoint bad.ckpt -o model").refusal()
    assert cause in line
    assert "bad.ckpt" in line
    assert {path.name for path in tmp_path.iterdir()} <= {"bad.ckpt"}


def test_experts_of_different_sizes_are_mismatched(cli, checkpoints, tmp_path):
    def drop_a_block(state):
        for key in [key for key in state if key.startswith("vf_model.middle_block.2.")]:
            del state[key]

    edited(drop_a_block)(checkpoints["a"], tmp_path / "b.ckpt")
    assert (
        "mismatched" in cli("build --checkpoint", checkpoints["a"], "--checkpoint b.ckpt").refusal()
    )
