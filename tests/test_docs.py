import json
import os
import re
import runpy
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import typer

from a2sb_trt import BandwidthExtension, Options
from a2sb_trt_tools import cli as command_line
from tests.support.audio import ROOT, music, read, write

pytestmark = pytest.mark.slow


def test_the_api_example_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write(tmp_path / "song.flac", music(44100))
    [example] = re.findall(r"```python\n(.*?)```", (ROOT / "docs/api.md").read_text("utf-8"), re.S)
    exec(example, names := {})
    assert (names["samples"], names["filled"].shape) == (44100, (44100,))


def examples(*pages):
    """The arguments of each a2sb-trt command that the pages set apart."""
    text = "".join((ROOT / page).read_text("utf-8") for page in pages)
    found = re.findall(r"^    (?:.*\| |.*-m )?(?:a2sb-trt|a2sb_trt_tools) ([^>\n]+)", text, re.M)
    return [shlex.split(line, comments=True) for line in found]


def test_every_command_in_the_manual_is_understood():
    commands = typer.main.get_command(command_line.make_app()).commands
    found = examples("README.md", *ROOT.glob("docs/*.md"))
    assert {words[0] for words in found} == commands.keys()
    for name, *arguments in found:
        commands[name].make_context(name, arguments)


def test_the_restoring_examples_run(cli, tmp_path):
    (tmp_path / "tapes").mkdir()
    damaged = music(16000, 16000)
    damaged[8000:9000] = 0
    for name in ("song.mp3", "tape.wav", "tapes/one.wav"):
        write(tmp_path / name, damaged, 16000)
    found = {" ".join(w) for w in examples("README.md", "docs/restoring.md") if w[0] == "restore"}
    assert [line for line in found if " - " not in line and cli(line).status] == []
    for name in ("song.restored.flac", "tape.restored.wav", "out/one.restored.wav"):
        assert (tmp_path / name).exists()


def test_the_training_and_evaluation_examples_run(cli, tmp_path):
    (tmp_path / "music").mkdir()
    for name in "ab":
        write(tmp_path / f"music/{name}.flac", music(44100))
    (tmp_path / "theirs").symlink_to("damaged")
    for words in examples("docs/evaluating.md", "docs/training.md"):
        # The published weights are not at hand, and test_fine_tuning.py runs --held-out.
        if "a2sb" not in words and "--held-out" not in words:
            shorter = "--steps 1 --batch 1" * (words[0] == "train")
            assert (result := cli(*words, shorter)).status == 0, result.err
    assert "model mine" in cli("restore music/a.flac --task bwe --cutoff 4k").err


def test_every_link_leads_to_a_file_and_a_heading():
    for page in (*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")):
        for name, place in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)", page.read_text("utf-8")):
            target = page.parent / (name or page.name)
            assert target.exists(), (page, name)
            headings = re.findall("^#+ (.*)", target.read_text("utf-8"), re.M) if place else [""]
            anchors = [re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings]
            assert place in anchors, (page, name, place)


def test_the_example_programs_run_and_carry_on(tmp_path):
    (tmp_path / "in/side a").mkdir(parents=True)
    damaged = music(16000, 16000)
    damaged[8000:8200] = 0
    write(tmp_path / "in/side a/one.wav", damaged, 16000)
    path = {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}

    def run(*words):
        subprocess.run(words, cwd=tmp_path, env=os.environ | path, check=True)

    run("sh", ROOT / "examples/archive.sh", "in", "copies")
    [report] = tmp_path.glob("copies/reports/*.json")
    assert json.loads(report.read_text())["files"][0]["gaps"] == [[0.5, 0.5125]]
    assert read(tmp_path / "copies/side a/one.restored.wav")[8000:8200].any()

    for _ in range(2):
        run(sys.executable, ROOT / "examples/dataset.py", "in", "set")
        (tmp_path / "in/notes.txt").write_text("no audio")
    first, second = map(json.loads, (tmp_path / "set/metadata.jsonl").read_text().splitlines())
    assert len(read(tmp_path / "set" / first["file_name"])) == 44100
    assert "not audio" in second["error"]


def test_the_engine_alone_gives_what_the_api_gives(toy_models, restorer):
    example = runpy.run_path(ROOT / "examples/engine_alone.py")
    audio = music(100_000, channels=2) / 2
    found = example["extend_band"](audio, 4000, toy_models[1])
    expected, _ = restorer.restore_array(
        audio, 44100, BandwidthExtension(4000), Options(stereo="lr")
    )
    # The task also turns the band down where it would clip, and mutes it in pauses.
    assert np.mean(found == expected) > 0.99
    assert np.mean(found == audio) < 0.01
