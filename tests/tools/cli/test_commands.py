import json
import os
import pty
import re
import subprocess
import sys
from pathlib import Path

import pytest
import soundfile
import typer

from a2sb_trt_tools import cli as command_line
from tests.support.audio import ROOT, level_db, music, read, write

pytestmark = pytest.mark.slow

REPORTED = (
    "input output model backend precision cutoff_hz gaps windows phase_error seconds peak_rss_mb"
)
BASE_INSTALL = """
import socket, sys
for name in ("torch", "onnx", "onnxruntime", "huggingface_hub"):
    sys.modules[name] = None
socket.socket.connect = socket.getaddrinfo = None
from a2sb_trt_tools.cli import main
main()
"""


def base_install(words, folder):
    command = [sys.executable, "-c", BASE_INSTALL, *words.split()]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)


def test_the_two_commands_work_offline_on_the_base_install(tmp_path):
    write(tmp_path / "long.flac", music(100_000))
    built = base_install("build --partitions 4", tmp_path)
    assert (built.returncode, "building lite" in built.stderr) == (0, True), built.stderr
    restored = base_install("restore long.flac --task bwe --cutoff 4000 --report r.json", tmp_path)
    assert (restored.returncode, restored.stdout) == (0, ""), restored.stderr
    assert "model lite on openvino" in restored.stderr
    assert soundfile.info(tmp_path / "long.restored.flac").frames == 100_000
    [report] = json.loads((tmp_path / "r.json").read_text())["files"]
    assert report.keys() >= set(REPORTED.split())


@pytest.mark.parametrize(
    ("words", "extra"),
    [
        ("build --checkpoint a.wav", "export"),
        ("train . -o x", "export"),
        ("restore a.wav --task bwe --cutoff 4k --backend torch", "export"),
        ("restore a.wav --task bwe --cutoff 4k --backend onnxruntime", "onnxruntime"),
    ],
)
def test_a_missing_extra_names_its_install_command(tmp_path, words, extra):
    write(tmp_path / "a.wav", music(999))
    result = base_install(words, tmp_path)
    assert (result.returncode, result.stderr.count("\n")) == (2, 1)
    assert f'pip install ".[{extra}]"' in result.stderr


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--task louder", "there is no task louder"),
        ("--task bwe --cutoff high", "4kHz"),
        ("--task bwe --cutoff 4", "4000 for 4 kHz"),
        ("--task bwe --gap 1:2", "--gap needs --task inpaint"),
        ("--task inpaint --gap 2:1", "end after it starts"),
        ("--task inpaint --gap 1:23.5:1:24", "1:23.5-1:24"),
        ("--task bwe --cutoff 4k --steps 1", "from 2 to"),
        ("--task bwe --cutoff 4k --steps many", "--steps"),
        ("--task bwe --cutoff 4k --batch 0", "batch size"),
        ("--task bwe --cutoff 4k --start 9", "nothing lies between"),
        ("--task bwe --cutoff 4k --model a2sb", "a2sb-trt build --model a2sb"),
        ("--task bwe --cutoff 4k --model .", "not a model folder"),
        ("--task bwe --cutoff 4k --backend onnxruntime --precision bf16", "--precision fp32"),
        ("--task bwe --cutoff 4k -o a.wav --overwrite", "never overwritten"),
        ("--task bwe --cutoff 4k --report a.wav", "an input"),
        ("--task bwe --cutoff 4k -o b.doc", "no known extension"),
        ("--task bwe --cutoff 4k -o b.flac --subtype FLOAT", "PCM_24"),
    ],
)
def test_a_mistake_gets_one_line_and_leaves_nothing(cli, tmp_path, flags, cause):
    before = write(tmp_path / "a.wav", music(9000)).read_bytes()
    assert cause in cli("restore a.wav", flags).refusal()
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [before]


def test_an_output_is_replaced_only_on_request(cli, restore, tmp_path):
    write(tmp_path / "a.wav", music(9000))
    (tmp_path / "a.restored.wav").write_text("precious")
    assert "--overwrite" in cli("restore a.wav --task bwe --cutoff 4k").refusal()
    assert (tmp_path / "a.restored.wav").read_text() == "precious"
    restore("a.wav --task bwe --cutoff 4k --overwrite")
    assert len(read(tmp_path / "a.restored.wav")) == 9000


def test_a_terminal_gets_a_bar_with_the_time_left_and_names_as_text(toy_models, tmp_path):
    name = Path("[bold]:smile:\x1b]0;x\x07.wav")
    write(tmp_path / name, music(200_000))
    ours, theirs = pty.openpty()
    words = ["restore", name, "--task=bwe", "--cutoff=4k", "--model", toy_models[1]]
    env = os.environ | {"TERM": "xterm", "COLUMNS": "200"}
    with subprocess.Popen(
        [sys.executable, "-m", "a2sb_trt_tools", *words], cwd=tmp_path, stderr=theirs, env=env
    ):
        os.close(theirs)
        shown = b""
        with pytest.raises(OSError, match="Input/output"):  # how a terminal says that it is closed
            while True:
                shown += os.read(ours, 4096)
    os.close(ours)
    assert b"100%" in shown
    assert b"left" in shown
    assert rb"[bold]:smile:\x1b]0;x\x07.wav" in shown
    assert b"\x07" not in shown


def test_the_demo_restores_the_band_and_fills_the_gap(tmp_path):
    said = subprocess.check_output([sys.executable, ROOT / "demo/run.py", tmp_path], text=True)
    names = [tmp_path / f"{name}.flac" for name in ("original", "damaged", "restored")]
    assert all(str(name) in said.split("Listen")[1] for name in names)
    original, damaged, restored = (read(name).mean(axis=1) for name in names)
    gap = slice(round(4.22 * 44100), round(4.48 * 44100))
    for part, low_hz, high_hz in ((slice(None), 5000, 16000), (gap, 100, 4000)):
        true_db = level_db(original[part], low_hz, high_hz)
        assert level_db(damaged[part], low_hz, high_hz) < true_db - 25
        assert abs(level_db(restored[part], low_hz, high_hz) - true_db) < 15


def test_restores_help_has_every_option_under_a_heading_and_the_common_ones_first(cli):
    shown = cli("restore --help").out
    headings = re.findall(r"^(\w.*):$", shown, re.M)
    assert headings[:2] == ["Arguments", "Common options"]
    assert "Other options" not in headings
    listed = re.findall(r"^  (?:-o, )?(--[\w-]+)", shown, re.M)
    assert listed[:2] == ["--output", "--task"]
    parameters = typer.main.get_command(command_line.make_app()).commands["restore"].params
    flags = [flag for each in parameters for flag in each.opts if flag.startswith("--")]
    assert sorted(listed) == sorted([*flags, "--help"])
