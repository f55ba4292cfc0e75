import pytest
import torch

from a2sb_trt_export.checkpoint import read_checkpoint
from a2sb_trt_export.networks.loading import load_network
from a2sb_trt_tools.train import loop
from a2sb_trt_tools.train.tracks import find_tracks
from tests.support.audio import ROOT, music, write


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "music").mkdir()
    write(tmp_path / "music/a.flac", music(200_000, channels=2))
    write(tmp_path / "music/b.wav", music(30_000, 32000), 32000)
    return tmp_path / "music"


def test_a_resumed_run_ends_with_the_same_weights(cli, folder, tmp_path, monkeypatch):
    monkeypatch.setattr(loop, "_VALIDATION_BATCHES", 1)
    next(loop.train(find_tracks(folder), tmp_path / "resumed.ckpt", loop.Recipe(3, 1, 0), 1))
    early = {k: v.clone() for k, v in read_checkpoint(tmp_path / "resumed.ckpt").tensors.items()}
    assert "repeat those" in cli("train music --steps 4 --batch 1 -o resumed.ckpt").refusal()
    for name in ("whole.ckpt", "resumed.ckpt"):
        assert "step 3: validation loss" in cli("train music --steps 3 --batch 1 -o", name).err
    whole, resumed = (read_checkpoint(tmp_path / name) for name in ("whole.ckpt", "resumed.ckpt"))
    torch.testing.assert_close(resumed.tensors, whole.tensors, rtol=0, atol=0)
    assert not torch.equal(early["trunk.stem.weight"], whole.tensors["trunk.stem.weight"])
    assert 1.5e6 < sum(p.numel() for p in load_network(whole, "whole").parameters()) < 2.5e6


def test_a_folder_without_enough_audio(cli, folder):
    (folder / "b.wav").unlink()
    assert "at least two recordings" in cli("train music -o x.ckpt").refusal()


def test_lite_credits_every_artist_and_held_out_ones_are_never_trained_on():
    rows = [
        line.split("\t") for line in (ROOT / "training/corpus.tsv").read_text("utf-8").splitlines()
    ]
    trained, held_out = ({row[2] for row in rows if row[-1] == s} for s in ("train", "validation"))
    assert not trained & held_out
    assert "Olivier Bérubé" in held_out  # the demo's composer
    credits = (ROOT / "runtime/a2sb_trt/lite/CREDITS.md").read_text("utf-8")
    assert [artist for artist in trained if artist not in credits] == []
