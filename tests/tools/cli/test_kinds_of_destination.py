"""Written paths that need care: reports, plots and labels of ours, links, pipes and devices."""

import errno
import io
import json
import os
import pty
import shutil
from pathlib import Path

import pytest
import soundfile

from a2sb_trt.common import system
from a2sb_trt_export.checkpoint import read_checkpoint
from a2sb_trt_tools.serve.storage import open_storage
from tests.support.commands import COMMANDS, RESTORE, inputs, put_mine, snapshot, start, work  # noqa: F401  # fixtures

pytestmark = pytest.mark.slow


def test_a_wildcard_after_report_costs_no_recording(cli):
    before = snapshot()
    refusal = cli("restore --report music/a.wav music/b.wav --model toy").refusal()
    assert "--report music/a.wav exists" in refusal
    assert snapshot() == before


@pytest.mark.parametrize(
    "words",
    [
        f"{RESTORE} --report x.png --plot x.png",
        f"{RESTORE} --report x.txt --write-gaps music/../x.txt",
        f"{RESTORE} --report x.wav -o x.wav",
        f"{RESTORE} --report music/a.restored.wav",
        f"{RESTORE} --report x -o x/",
        "restore music -o x --report x",
        "restore music -o x --report x/b.restored.wav",
        "profile --json x.json --trace x.json",
        "profile --plan gaps.txt --json gaps.txt",
        "build --checkpoint toy/expert-0.onnx -o toy",
    ],
)
def test_one_path_has_one_use(cli, words):
    if words.startswith("build"):
        shutil.copy("start.ckpt", "toy/expert-0.onnx")
    before = snapshot()
    assert "choose another" in cli(words, "--overwrite").refusal()
    assert snapshot() == before


@pytest.mark.parametrize("ending", [".png", ".svg", ".pdf", ".jpg"])
def test_a_plot_in_any_format_is_told_from_the_users_picture(cli, ending):
    plot = Path(f"plot{ending}")
    for flags in ("--dry-run", "-o 1.wav", "--dry-run"):
        assert cli(RESTORE, flags, "--plot", plot).status == 0
    put_mine(plot)
    assert "--overwrite" in cli(RESTORE, "--dry-run --plot", plot).refusal()


def test_the_reports_of_earlier_releases_are_ours(cli):
    report = {"files": [], "skipped": [], "failed": [], "dry_run": False}  # of 0.2.0
    for content in (report, report | {"left_out": []}):
        Path("r.json").write_text(json.dumps(content, indent=2))
        assert cli(RESTORE, "--dry-run --report r.json").status == 0
        assert json.loads(Path("r.json").read_text())["dry_run"]


def test_labels_are_written_again_and_edited_ones_are_kept(cli):
    words = f"{RESTORE} --dry-run --write-gaps found.txt"
    for _ in range(2):
        assert cli(words).status == 0
    assert not list(Path().glob("found.*.txt"))
    written = Path("found.txt").read_text()
    edits = [written.replace("0.10", f"0.{digit}") for digit in (11, 12)]
    for edited in edits:
        Path("found.txt").write_text(edited)
        assert "are kept as found.earlier-" in cli(words).err
        assert Path("found.txt").read_text() == written
    assert [path.read_text() for path in sorted(Path().glob("found.*.txt"))] == edits


def test_a_link_is_written_through(cli):
    Path("latest.json").symlink_to("reports/1.json")
    for _ in range(2):
        assert cli("doctor --json latest.json").status == 0
    assert Path("latest.json").is_symlink()
    assert json.loads(Path("reports/1.json").read_text())["findings"]


def test_standard_output_keeps_what_was_printed_before(cli):
    Path("stdout").symlink_to("/dev/fd/1")  # as /dev/stdout is
    printed, brace, rest = cli("doctor --json stdout").out.partition("{")
    assert "two cores" in printed
    assert json.loads(brace + rest)["findings"]
    assert Path("stdout").is_symlink()
    assert "another output" in cli(RESTORE, "-o - --report stdout").refusal()


def test_a_pipe_and_a_device_are_written_into(cli):
    os.mkfifo("pipe")
    with os.fdopen(os.open("pipe", os.O_RDONLY | os.O_NONBLOCK), "rb") as pipe:
        assert cli(RESTORE, "-o pipe").status == 0
        assert len(soundfile.read(io.BytesIO(pipe.read()))[0]) == 9000
    assert Path("pipe").is_fifo()
    ours, theirs = pty.openpty()
    with os.fdopen(ours, "rb", buffering=0) as terminal, os.fdopen(theirs, "wb"):
        device = os.ttyname(theirs)
        assert cli(RESTORE, "--dry-run --write-gaps", device, "--report", device).status == 0
        assert b"named" in terminal.read(4096)


def test_a_file_that_is_a_mount_point_is_written_in_place(cli, monkeypatch):
    def refuse(*_):
        raise OSError(errno.EBUSY, "Device or resource busy")

    Path("run.ckpt").touch()
    monkeypatch.setattr(system, "replace", refuse)
    assert cli(COMMANDS["train"], "-o run.ckpt").status == 0
    assert read_checkpoint(Path("run.ckpt")).training["step"] == 1


def test_every_experts_name_is_checked_before_the_first_is_trained(cli, work):  # noqa: F811
    put_mine(Path("run-2of2.ckpt"))
    assert "--overwrite" in cli(COMMANDS["train"], "--partitions 2 -o run.ckpt").refusal()
    assert work == []


def test_a_server_removes_only_what_a_server_left():
    left = Path("a2sb-serve-k3j4h5g6")
    for name in ("a2sb-serve-logs/a.txt", "a2sb-serve-copy/song.wav", f"{left}/{'0' * 32}/a.wav"):
        put_mine(Path(name))
    for folder in (left, Path("a2sb-serve-copy")):
        (folder / "lock").touch()
    kept = {path: content for path, content in snapshot().items() if left not in path.parents}
    with open_storage(Path(), 1) as storage:
        storage.remove_abandoned(-1)
    assert snapshot() == kept
