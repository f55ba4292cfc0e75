"""The rule for every path that a command writes: nothing of the user's is lost unasked."""

import errno
import inspect
import io
import json
import os
import pty
import random
import shutil
import time
import typing
from dataclasses import replace
from pathlib import Path

import pytest
import soundfile
import uvicorn
from matplotlib.figure import Figure

from a2sb_trt.backends import Settings
from a2sb_trt.common import system
from a2sb_trt.models import catalogue
from a2sb_trt.models.manifest import read_model
from a2sb_trt_export.checkpoint import read_checkpoint, write_checkpoint
from a2sb_trt_export.graph import recover_checkpoint
from a2sb_trt_tools import cli as command_line
from a2sb_trt_tools.cli import doctor, profile
from a2sb_trt_tools.doctor import Finding
from a2sb_trt_tools.profile import Latency, Profile, job
from a2sb_trt_tools.serve.storage import open_storage
from a2sb_trt_tools.train import loop
from a2sb_trt_tools.tune.excerpts import BUNDLED_CLIP
from a2sb_trt_tools.tune.search import Outcome, Search, reference_of
from tests.support import toy
from tests.support.audio import music, write
from tests.support.permissions import modes

pytestmark = pytest.mark.slow

RESTORE = "restore music/a.wav --task inpaint --gaps gaps.txt --model toy --precision fp32"
COMMANDS = {
    "restore": RESTORE,
    "serve": "serve music/a.wav --port 0 --model toy --precision fp32",
    "build": "build --model toy --backend openvino",
    "tune": "tune long.flac --model slow --precision fp32",
    "doctor": "doctor --model toy",
    "profile": "profile --model toy",
    "train": "train music --checkpoint start.ckpt --steps 1",
    "eval": "eval music --cutoff 4k --outputs theirs",
}
READS = {
    "restore": {"inputs", "model", "gaps"},
    "serve": {"files", "model"},
    "build": {"checkpoint"},
    "tune": {"music", "model"},
    "doctor": {"model"},
    "profile": {"model", "plan"},
    "train": {"folder", "checkpoint"},
    "eval": {"folder", "model", "outputs"},
}
# For each parameter that is written: its flag, and the ending of a name that suits it.
WRITES = {
    "restore": {
        "output": ("-o", ".wav"),
        "report": ("--report", ".json"),
        "plot": ("--plot", ".png"),
        "write_gaps": ("--write-gaps", ".txt"),
    },
    "serve": {"folder": ("--folder", "")},
    "build": {"output": ("-o", "")},
    "tune": {"write_audio": ("--write-audio", "")},
    "doctor": {"json_file": ("--json", ".json")},
    "profile": {
        "json_file": ("--json", ".json"),
        "plot": ("--plot", ".png"),
        "trace": ("--trace", ".json"),
    },
    "train": {"output": ("-o", ".ckpt")},
    "eval": {"json_file": ("--json", ".json"), "write_damaged": ("--write-damaged", "")},
}
FLAGS = [(name, *each) for name, own in WRITES.items() for each in own.values()]
INPUTS = {
    "restore": ["music/a.wav", "gaps.txt", "toy/manifest.json", "toy/expert-0.onnx"],
    "serve": ["music/a.wav", "toy/manifest.json"],
    "build": ["toy/manifest.json"],
    "tune": ["long.flac", "slow/manifest.json"],
    "doctor": ["toy/manifest.json"],
    "profile": ["toy/manifest.json", "toy/expert-0.onnx"],
    "train": ["music/a.wav", "music/b.wav", "start.ckpt"],
    "eval": ["music/a.wav", "music/b.wav", "theirs/a.wav"],
}
# The user's own files, some of which look like ours.
MINE = {
    ".json": b'{"files": ["a.wav"], "findings": []}',
    ".txt": b"1.000000\t2.000000\tsecond verse\n",
    ".wav": b"RIFF precious",
    ".ckpt": b"precious",
}
IN_FOLDERS = "manifest.json expert-0.onnx expert-1of4.ckpt engines.md 4kHz/a.wav a2sb-serve-x/a"


def path_parameters(callback):
    for name, parameter in inspect.signature(callback).parameters.items():
        kind, option = typing.get_args(parameter.annotation)
        shown = option.metavar or ""
        if "Path" in repr(kind) or any(word in shown for word in ("FILE", "DIR", "PATH", "IN...")):
            yield name


def test_the_tables_hold_every_path_of_every_command():
    """A new option fails here until it is entered above, where the other tests take it up."""
    found = {
        each.name or each.callback.__name__: set(path_parameters(each.callback))
        for each in command_line.make_app().registered_commands
    }
    assert found == {name: READS[name] | WRITES[name].keys() for name in COMMANDS}


@pytest.fixture
def work(monkeypatch):
    """Cuts short the slow arithmetic, and gives a list of the work that began."""
    begun = []

    def train(run, *_):
        begun.append("train")
        write_checkpoint(run.path, replace(run.start.read(), training=run.state(1, [])))
        return []

    def measure(model, choices):
        begun.append("profile")
        settings = job.JobSettings(
            model.folder, "openvino", Settings("fp32"), 1, 2, choices.trace_file
        )
        source = Path(shutil.copy("music/b.wav", "timed.wav"))
        jobs = [job.run_here(settings, source, time.time())]
        source.unlink()
        Path("timed.restored.wav").unlink()
        latency = Latency("openvino", "fp32", 1, 1, 1, 1, 1, 1, None, None, None)
        return Profile("toy", "a CPU", None, [latency], [], [], jobs, [], [])

    def inventory(_):
        begun.append("doctor")
        return [Finding("machine", "CPU", "ok", "two cores")]

    def search(self, engine, samplers):
        begun.append("tune")
        return [Outcome(reference_of(self.model), music(100), None)]

    monkeypatch.setattr(Search, "until_a_match", search)
    monkeypatch.setattr(loop, "train", train)
    monkeypatch.setattr(profile, "measure", measure)
    monkeypatch.setattr(doctor, "inventory", inventory)
    monkeypatch.setattr(uvicorn.Server, "run", lambda *_: begun.append("serve"))
    return begun


@pytest.fixture(scope="module")
def start(tmp_path_factory):
    path = tmp_path_factory.mktemp("start") / "lite.ckpt"
    write_checkpoint(path, recover_checkpoint(read_model(catalogue.LITE), 0))
    return path


@pytest.fixture(autouse=True)
def inputs(cli, work, toy_models, start):
    Path("music").mkdir()
    write(Path("music/a.wav"), music(9000))
    write(Path("music/b.wav"), music(9001))
    shutil.copytree("music", "theirs")
    shutil.copytree(toy_models[1], "toy")
    toy.with_steps(shutil.copytree(toy_models[1], Path("slow")), 25)
    shutil.copy(BUNDLED_CLIP, "long.flac")
    shutil.copy(start, "start.ckpt")
    Path("gaps.txt").write_text("0.100000\t0.101000\tnamed\n")  # an input, though in our form


def command(name, flag):
    return COMMANDS[name].replace("--outputs theirs", "") if "damaged" in flag else COMMANDS[name]


def snapshot():
    found = {}
    for path in Path().rglob("*"):
        if path.is_symlink():
            found[path] = path.readlink()
        elif path.is_file():
            found[path] = path.read_bytes()
    return found


def put_mine(path):
    path.parent.mkdir(parents=True, exist_ok=True)
    if path.suffix in (".png", ".svg", ".pdf", ".jpg"):
        Figure(figsize=(1, 1)).savefig(path)
    else:
        path.write_bytes(MINE.get(path.suffix, b"precious"))


def put_places(ending, ours):
    """Things to aim a flag at, each with the files that may go unasked, and with --overwrite."""
    places = {Path(f"new/place{ending}"): (set(), set())}
    for own in {ending, ".wav"} - {""}:
        mine = Path(f"mine{own}")
        put_mine(mine)
        places[mine] = set(), {mine}
    if ending:
        empty = Path(f"empty{ending}")
        empty.touch()
        places[empty] = {empty}, {empty}
        places[ours] = set() if ending == ".wav" else {ours}, {ours}
    for name in IN_FOLDERS.split():
        put_mine(Path("shelf", name))
    if ending:
        places[Path("shelf")] = set(), set()
        return places
    made = {path.relative_to(ours) for path in ours.rglob("*") if path.is_file()}
    for name in IN_FOLDERS.split():
        if Path(name) not in made:
            put_mine(ours / name)
    earlier = {ours / name for name in made}
    places[ours] = earlier if Path("manifest.json") in made else set(), earlier
    places[Path("shelf")] = set(), {Path("shelf", name) for name in made}
    return places


def respelled(path, ending, rng):
    """Another name for the same file."""
    way = rng.choice(["as it is", "absolute", "roundabout", "link", "hard link"])
    alias = Path(f"alias{ending}")
    if way == "link":
        alias.symlink_to(path)
        return alias
    if way == "hard link" and path.is_file():
        alias.hardlink_to(path)
        return alias
    return {"absolute": path.absolute(), "roundabout": Path("music/..", path)}.get(way, path)


def put_back(before):
    for path, content in snapshot().items():
        if before.get(path) != content:
            path.unlink()
    for path, content in before.items():
        if not path.exists():
            path.write_bytes(content)
    shutil.rmtree("new", ignore_errors=True)


@pytest.mark.parametrize(("name", "flag", "ending"), FLAGS)
def test_no_file_is_changed_unless_it_is_ours_or_named_with_overwrite(cli, name, flag, ending):
    rng = random.Random(f"{name} {flag}")
    ours = Path(f"ours{ending}")
    assert cli(command(name, flag), flag, ours).status == 0
    Path("music/a.restored.wav").unlink(missing_ok=True)
    places = put_places(ending, ours)
    places |= {Path(each): (set(), set()) for each in INPUTS[name]}
    at_first = snapshot()
    for place, (unasked, asked) in places.items():
        for overwrite in [""] if name == "serve" else ["", "--overwrite"]:
            named = respelled(place, ending, rng)
            before = snapshot()
            result = cli(command(name, flag), flag, named, overwrite)
            after = snapshot()
            changed = {path for path in before if after.get(path) != before[path]}
            allowed = set(asked if overwrite else unasked)
            if allowed or (overwrite and place.parts[0] == "new"):
                allowed.add(named)  # it may be an alias, whose own place is taken
            if allowed and place.suffix == ending:
                assert result.status == 0, (place, named, overwrite, result.err)
            assert changed <= allowed, (place, named, overwrite, result.err)
            assert result.status == 0 or after == before, (place, named, overwrite, result.err)
            put_back(at_first)


@pytest.mark.parametrize(("name", "flag", "ending"), FLAGS)
def test_a_place_that_cannot_be_written_fails_before_the_work(cli, work, name, flag, ending):
    Path("shut").mkdir()
    before = snapshot()
    with modes({Path("shut"): 0o555}):
        for place in (f"shut/new/a{ending}", f"gaps.txt/a{ending}", f"{'n' * 256}/a{ending}"):
            result = cli(command(name, flag), flag, place)
            assert "cannot be written" in result.err
            assert (result.status != 0, result.err.count("\n"), result.out) == (True, 1, "")
    assert (work, snapshot()) == ([], before)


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


def test_every_experts_name_is_checked_before_the_first_is_trained(cli, work):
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
