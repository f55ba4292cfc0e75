import functools
import gc
import json
import os
import shutil
import signal
import sys
from typing import NamedTuple

import pytest
from hypothesis import HealthCheck, settings

from a2sb_trt import Restorer
from a2sb_trt.backends import parity
from a2sb_trt.backends.gpus import usable_gpu
from a2sb_trt.models import catalogue
from a2sb_trt_kernels.cuda import nvrtc
from a2sb_trt_tools import cli as command_line
from tests.reference import synthetic
from tests.support import allocator, toy
from tests.support.sharing import folder_of_the_run, made_once

os.environ["HF_HUB_OFFLINE"] = "1"  # no test may reach the real hub
os.environ["ORT_DISABLE_TELEMETRY"] = "1"  # as our back end does, for tests that import it first
signal.signal(signal.SIGINT, signal.default_int_handler)  # a run in the background ignores it
allocator.reuse_freed_memory()
settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")
parity.plucked_notes = functools.cache(parity.plucked_notes)  # every gate hears the same ones
_compile_once = functools.cache(nvrtc.compile_kernels)


def pytest_collection_modifyitems(items):
    """The slow files start first, so that the quick ones fill the time of a worker that is done."""
    items.sort(key=lambda item: item.getparent(pytest.Module).get_closest_marker("slow") is None)


def pytest_collection_finish():
    """Spares the garbage collector from walking through all the imported modules again."""
    gc.freeze()


def _new_home(tmp_path_factory, monkeypatch):
    folder = tmp_path_factory.mktemp("home")
    for name in ("XDG_DATA_HOME", "XDG_CACHE_HOME", "HF_HOME"):
        monkeypatch.setenv(name, str(folder / name))
    return folder


@pytest.fixture(autouse=True)
def usual_home(tmp_path_factory, monkeypatch):
    """Keeps built models and caches out of the user's own folders.

    Tests share only the compiled copies of lite, whose names depend on all that decides them.
    """
    _new_home(tmp_path_factory, monkeypatch)
    compiled = folder_of_the_run(tmp_path_factory) / "compiled"
    compiled.mkdir(exist_ok=True)
    catalogue.cache_folder().mkdir(parents=True)
    (catalogue.cache_folder() / "openvino").symlink_to(compiled)


@pytest.fixture
def home(usual_home, tmp_path_factory, monkeypatch):
    """An empty one in its place, which shares nothing."""
    return _new_home(tmp_path_factory, monkeypatch)


class Result(NamedTuple):
    status: int
    out: str
    err: str

    def refusal(self, status=2):
        """The one line that says what was wrong."""
        errors = [line for line in self.err.splitlines() if line.startswith("error: ")]
        assert (self.status, len(errors)) == (status, 1), self.err
        assert self.err.splitlines()[-1] == errors[0]
        return errors[0]


@pytest.fixture
def cli(capfd, tmp_path, monkeypatch):
    """Runs a2sb-trt in tmp_path. Strings are split at spaces, and paths are not."""
    monkeypatch.chdir(tmp_path)

    def run(*parts):
        words = [
            w for part in parts for w in (part.split() if isinstance(part, str) else [str(part)])
        ]
        capfd.readouterr()
        return Result(command_line.run(words), *capfd.readouterr())

    return run


@pytest.fixture
def restore(cli, toy_models, tmp_path):
    """A restore with the toy model that must succeed. Gives the first file's report."""

    def run(*parts):
        result = cli("restore --precision fp32 --report r.json --model", toy_models[1], *parts)
        assert result.status == 0, result.err
        return json.loads((tmp_path / "r.json").read_text())["files"][0] | {"said": result.err}

    return run


@pytest.fixture(scope="session")
def toy_models(tmp_path_factory):
    return {count: toy.write_model(tmp_path_factory.mktemp("toy"), count) for count in (1, 2, 4)}


@pytest.fixture(scope="session")
def restorer(toy_models):
    with Restorer(toy_models[1], backend="openvino", precision="fp32") as opened:
        yield opened


@pytest.fixture(scope="session")
def checkpoints(tmp_path_factory):
    """Small ones in the published layout, by salt."""
    names = {salt: f"small{salt}.ckpt" for salt in ("", *"ab")}

    def save(folder):
        for salt, name in names.items():
            synthetic.save_checkpoint("small", str(folder / name), salt)

    folder = made_once(tmp_path_factory, "small", save)
    return {salt: folder / name for salt, name in names.items()}


@pytest.fixture(scope="session")
def tiny_checkpoints(tmp_path_factory):
    """Four of the least network of the published kind, for tests that need no certain layer."""
    from tests.support import tiny  # here, so that the other tests need no torch

    folder = tmp_path_factory.mktemp("tiny")
    return [tiny.save_checkpoint(folder / f"tiny{seed}.ckpt", seed) for seed in range(4)]


@pytest.fixture(scope="session")
def two_experts(checkpoints, tmp_path_factory):
    """The model of the reference vectors. Each worker has a copy, as a job may add engines."""

    def build(folder):
        flags = [f"--checkpoint={checkpoints[salt]}" for salt in "ab"]
        flags += ["--backend=openvino", "--precision=fp32"]
        assert command_line.run(["build", *flags, f"-o{folder}"]) == 0

    built = made_once(tmp_path_factory, "two", build)
    return shutil.copytree(built, tmp_path_factory.mktemp("copy") / built.name)


@pytest.fixture(scope="session")
def shim(tmp_path_factory):
    from tests.support.gpu import driver  # here, so that the other tests need no GPU library

    return driver.compile_shim(tmp_path_factory.mktemp("shim"))


@pytest.fixture
def gpu(shim, monkeypatch):
    """The driver's double, in place of the real one."""
    from tests.support.gpu import driver

    double = driver.Driver(shim)
    monkeypatch.setitem(sys.modules, "cuda.bindings.driver", double)
    monkeypatch.setattr(nvrtc, "compile_kernels", _compile_once)
    return double


@pytest.fixture
def trt(gpu, monkeypatch, request):
    """TensorRT's double. An indirect parameter can make it tensorrt_rtx."""
    from tests.support.gpu import tensorrt

    name = getattr(request, "param", "tensorrt")
    monkeypatch.setitem(sys.modules, "tensorrt", None)
    monkeypatch.setitem(sys.modules, name, tensorrt.module(name, gpu))
    return sys.modules[name]


@pytest.fixture
def no_gpu():
    if usable_gpu(None):
        pytest.skip("this machine has a GPU")
