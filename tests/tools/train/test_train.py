import subprocess
import sys

import numpy as np
import pytest
import soxr
import torch

from a2sb_trt.models import catalogue
from a2sb_trt.models.manifest import read_model
from a2sb_trt_export.checkpoint import read_checkpoint
from a2sb_trt_export.graph import recover_checkpoint
from a2sb_trt_export.networks.loading import load_network
from a2sb_trt_tools.train import loop
from a2sb_trt_tools.train.examples import draw_batch
from a2sb_trt_tools.train.excerpts import Excerpts
from a2sb_trt_tools.train.learner import Learner
from a2sb_trt_tools.train.tracks import find_tracks
from tests.support.audio import ROOT, music, noise, write
from tests.support.media import encode

pytestmark = pytest.mark.slow


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(loop, "MOST_VALIDATION_WINDOWS", 1)
    (tmp_path / "music").mkdir()
    write(tmp_path / "music/a.flac", music(200_000, channels=2))
    write(tmp_path / "music/b.wav", music(30_000, 32000), 32000)
    return tmp_path / "music"


def distance(a, b):
    return sum(float((a.tensors[key] - b.tensors[key]).square().sum()) for key in a.tensors) ** 0.5


def variance(t):
    return np.where(t <= 0.5, t**3 / 3, 1 / 12 - (1 - t) ** 3 / 3)


@pytest.mark.parametrize("published", [False, True])
def test_a_resumed_run_ends_with_the_same_weights(
    cli, folder, checkpoints, tmp_path, monkeypatch, published
):
    start = ["--checkpoint", checkpoints["a"]] if published else []
    job = ["train music --steps 2 --batch 1", *start, "-o"]

    def write_then_stop(*arguments, write=loop.write_checkpoint):
        write(*arguments)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(loop, "STEPS_BETWEEN_CHECKPOINTS", 1)
        patch.setattr(loop, "write_checkpoint", write_then_stop)
        assert cli(*job, "resumed.ckpt").status == 130
    (tmp_path / "early.ckpt").write_bytes((tmp_path / "resumed.ckpt").read_bytes())
    assert "--seed 0: repeat those" in cli(*job, "resumed.ckpt --seed 1").refusal()
    for name in ("whole.ckpt", "resumed.ckpt"):
        assert "step 2: validation loss" in cli(*job, name).err
    early, whole, resumed = (
        read_checkpoint(tmp_path / f"{n}.ckpt") for n in ("early", "whole", "resumed")
    )
    assert distance(resumed, whole) == 0 < distance(early, whole)
    assert whole.architecture == ("a2sb" if published else "lite-4")
    load_network(whole, "whole")


def test_training_lowers_the_validation_loss(cli, folder, monkeypatch):
    monkeypatch.setattr(loop, "MOST_VALIDATION_WINDOWS", 6)
    for seed, name in enumerate(("a.flac", "b.wav")):  # an untrained network expects a slope
        write(folder / name, noise(200_000, seed))

    def validation_loss(steps):
        said = cli(f"train music --steps {steps} --learning-rate 0.02 -o {steps}.ckpt").err
        return float(said.split("loss ")[-1].split()[0])

    assert validation_loss(30) < 0.8 * validation_loss(1)


def test_experts_start_from_their_parents_and_see_only_their_own_t(
    cli, folder, tmp_path, monkeypatch
):
    seen = []

    def record_t(learner, batch, errors=Learner.errors):
        seen.append(batch.t)
        return errors(learner, batch)

    monkeypatch.setattr(Learner, "errors", record_t)
    assert cli("train music --model lite --partitions 2 --steps 1 -o two.ckpt").status == 0
    parents = [read_checkpoint(tmp_path / f"two-{n}of2.ckpt") for n in (1, 2)]
    shipped = catalogue.with_partitions(read_model(catalogue.LITE), 2)
    assert distance(parents[1], recover_checkpoint(shipped, 1)) < 0.1 * distance(*parents)
    seen.clear()
    starts = "--checkpoint two-1of2.ckpt --checkpoint two-2of2.ckpt"
    assert cli("train music --partitions 4 --steps 1 -o four.ckpt", starts).status == 0
    assert np.digitize(torch.cat(seen), [0.39685, 0.5, 0.60315]).tolist() == sorted(
        [0, 1, 2, 3] * 4
    )
    for n in range(4):
        expert = read_checkpoint(tmp_path / f"four-{n + 1}of4.ckpt")
        assert 0 < distance(expert, parents[n // 2]) < 0.1 * distance(*parents)
    backwards = [f"--checkpoint four-{n}of4.ckpt" for n in (4, 3, 2, 1)]
    for words in ("build -o m", "train music -o again.ckpt"):
        assert "wrong order" in cli(words, *backwards).refusal()


def test_two_processes_under_torchrun_make_the_step_of_one(cli, folder, tmp_path):
    job = "train music --model lite --partitions 1 --steps 1 --batch 4 -o"
    assert cli(job, "one.ckpt").status == 0
    torchrun = (
        "-m torch.distributed.run --nproc-per-node 2 --rdzv-backend c10d --local-addr 127.0.0.1"
    )
    words = f"{torchrun} --rdzv-endpoint 127.0.0.1:0 -m a2sb_trt_tools {job} two.ckpt".split()
    done = subprocess.run([sys.executable, *words], capture_output=True, text=True, timeout=300)
    assert (done.returncode, done.stderr.count("validation loss")) == (0, 2), done.stderr
    # After one step, Muon's momentum is a multiple of the gradient.
    one, two = (
        torch.cat([s["momentum"].flatten() for s in run.training["optimiser"][0]["state"].values()])
        for run in (read_checkpoint(tmp_path / name) for name in ("one.ckpt", "two.ckpt"))
    )
    assert (one - two).norm() < 0.05 * one.norm()


def test_examples_lie_on_the_bridge_and_are_scored_below_the_true_bandwidth(folder):
    write(folder / "a.flac", soxr.resample(noise(90_000), 16000, 44100))
    [track], _ = find_tracks(folder)
    assert 7000 < track.top_hz < 8000
    x, t, clean, scored = (
        part.numpy() for part in draw_batch(Excerpts([track]), (0, 1), [0], 40, range(40))
    )
    assert not scored[:, round(8000 * 2**0.5 / 44100 * 2048) :].any()
    assert 2 < scored[:, 0].any(axis=1).sum() < 14  # gaps, which are a fifth of the masks
    for n in np.flatnonzero(scored.sum(axis=(1, 2)) > 3000):
        early, late = variance(t[n]), variance(1 - t[n])
        rest = (x[n] - 12 * late * clean[n])[:, scored[n]]
        assert rest.var() == pytest.approx((6 * early) ** 2 + 12 * early * late, rel=0.06)


def test_the_published_network_has_the_papers_loss(folder, checkpoints):
    network = load_network(read_checkpoint(checkpoints["a"]), "a")
    batch = draw_batch(Excerpts(find_tracks(folder)[0]), (0.5, 1), [1], 1, [0])
    target = (batch.x - batch.clean) / float(variance(batch.t.numpy())[0]) ** 0.5
    with torch.no_grad():
        expected = (network(batch.x, batch.t) - target)[0][:, batch.scored[0]].square().mean()
        found = Learner(network, torch.device("cpu")).errors(batch) / batch.scored.sum()
    assert float(found) == pytest.approx(float(expected), rel=0.01)


def test_any_readable_format_can_be_trained_on(folder):
    (folder / "a.flac").unlink()
    encode(folder / "a.m4a", music(100_000), "aac")
    [track], _ = find_tracks(folder)
    np.testing.assert_array_equal(track.seek(5000, 9000), track.decode(0, track.length)[5000:9000])


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--partitions 2", "train one without --partitions"),
        ("--model lite --partitions 3", "use --partitions 1 or 2 or 4"),
        ("--model lite --architecture a2sb", "has lite's architecture"),
        ("--architecture large", "choose lite or a2sb"),
        ("--learning-rate nan", "--learning-rate is nan"),
        ("--device 99", "no GPU 99"),
        ("-o music/a.flac", "not a checkpoint"),
    ],
)
def test_refusals(cli, folder, flags, cause):
    assert cause in cli("train music -o x.ckpt", flags).refusal()


def test_a_folder_without_enough_audio_or_with_a_broken_file(cli, folder):
    (folder / "b.wav").unlink()
    assert "at least two recordings" in cli("train music -o x.ckpt").refusal()
    (folder / "c.flac").write_bytes(b"fLaC" + bytes(1000))
    assert "c.flac: " in cli("train music -o x.ckpt --steps 1").refusal()


def test_lite_credits_every_artist_and_held_out_ones_are_never_trained_on():
    rows = [
        line.split("\t") for line in (ROOT / "training/corpus.tsv").read_text("utf-8").splitlines()
    ]
    trained, held_out = ({row[2] for row in rows if row[-1] == s} for s in ("train", "validation"))
    assert not trained & held_out
    assert "Olivier Bérubé" in held_out  # the demo's composer
    credits = (ROOT / "runtime/a2sb_trt/models/lite/CREDITS.md").read_text("utf-8")
    assert [artist for artist in trained if artist not in credits] == []
