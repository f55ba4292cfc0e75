"""Showing that fine-tuning helped: the loss before it, the held-out files, and the model's name."""

import json
import re
from pathlib import Path

import pytest

from a2sb_trt_export.naming import name_for
from a2sb_trt_tools.train import loop
from tests.support.audio import music, write

pytestmark = pytest.mark.slow


@pytest.fixture
def folder(cli, monkeypatch):
    monkeypatch.setattr(loop, "MOST_VALIDATION_WINDOWS", 1)
    Path("music").mkdir()
    for number in range(12):
        write(Path(f"music/{number:02}.wav"), music(20_000 + number))


def test_a_checkpoint_is_scored_on_the_files_that_its_run_held_out(cli, folder):
    job = "train music --model lite --partitions 1 --steps 1 --batch 1 --learning-rate 1e-12"
    said = cli(job, "-o mine.ckpt").err
    assert re.findall(r"^  music/(\d+)\.wav$", said, re.M) == ["01", "11"]
    # So small a step changes nothing, which shows that both losses are of the same examples.
    (first, before), (last, after) = re.findall(r"step (\d): validation loss (\S+)", said)
    assert (first, last, before) == ("0", "1", after)
    assert "validation loss" not in cli(job, "-o mine.ckpt").err

    words = "eval music --held-out --cutoff 4k --precision fp32 --json e.json --partitions 1"
    scored = cli(words, "--checkpoint mine.ckpt --model lite")
    assert scored.status == 0, scored.err
    results = {each["method"]: each for each in json.loads(Path("e.json").read_text())["results"]}
    assert list(results["mine"]["files"]) == ["01", "11"]
    assert results["mine"]["mean"] == pytest.approx(results["lite"]["mean"], abs=0.02)
    assert "mine, partitions" in scored.out


def test_a_checkpoint_is_an_input_and_must_be_one(cli, folder):
    Path("a.ckpt").write_text("no weights")
    for flag in ("--checkpoint", "--model"):
        assert "never overwritten" in cli("eval music --json a.ckpt", flag, "a.ckpt").refusal()
        assert "a.ckpt" in cli("eval music", flag, "a.ckpt").refusal()


def test_a_built_model_has_its_folders_name_in_a_report(cli, two_experts):
    write(Path("a.wav"), music(4000))
    assert cli("restore a.wav --dry-run --report r.json --model", two_experts).status == 0
    assert json.loads(Path("r.json").read_text())["files"][0]["model"] == two_experts.name


@pytest.mark.parametrize(
    ("checkpoints", "output", "name"),
    [
        ("runs/jazz-1of2.ckpt runs/jazz-2of2.ckpt", None, "jazz"),
        ("low.ckpt high.ckpt", None, "custom"),
        ("lite.ckpt", None, "lite-custom"),
        ("a.ckpt", Path("models/a2sb"), "a2sb-custom"),
        ("a.ckpt", Path("two\nlines"), "twolines"),
    ],
)
def test_no_name_poses_as_another_models(checkpoints, output, name):
    assert name_for([Path(each) for each in checkpoints.split()], output) == name
