"""A quick run of each command, with its inputs, and a look at the files that it changed."""

import shutil
import time
from dataclasses import replace
from pathlib import Path

import pytest
import uvicorn
from matplotlib.figure import Figure

from a2sb_trt.backends import Settings
from a2sb_trt.models import catalogue
from a2sb_trt.models.manifest import read_model
from a2sb_trt_export.checkpoint import write_checkpoint
from a2sb_trt_export.graph import recover_checkpoint
from a2sb_trt_tools.cli import doctor, profile
from a2sb_trt_tools.doctor import Finding
from a2sb_trt_tools.profile import Latency, Profile, job
from a2sb_trt_tools.train import loop
from a2sb_trt_tools.tune.excerpts import BUNDLED_CLIP
from a2sb_trt_tools.tune.search import Outcome, Search, reference_of
from tests.support import toy
from tests.support.audio import music, write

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
# The user's own files, some of which look like ours.
MINE = {
    ".json": b'{"files": ["a.wav"], "findings": []}',
    ".txt": b"1.000000\t2.000000\tsecond verse\n",
    ".wav": b"RIFF precious",
    ".ckpt": b"precious",
}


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
