import functools
import json
import os
import signal
import sys
from typing import NamedTuple

import pytest
from hypothesis import HealthCheck, settings

from a2sb_trt import Restorer
from a2sb_trt.backends.gpus import usable_gpu
from a2sb_trt_kernels.cuda import nvrtc
from a2sb_trt_tools import cli as command_line
from tests.reference import synthetic
from tests.support import toy

os.environ["HF_HUB_OFFLINE"] = "1"  # no test may reach the real hub
os.environ["ORT_DISABLE_TELEMETRY"] = "1"  # as our back end does, for tests that import it first
signal.signal(signal.SIGINT, signal.default_int_handler)  # a run in the background ignores it
settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")
_compile_once = functools.cache(nvrtc.compile_kernels)


@pytest.fixture(autouse=True)
def home(tmp_path_factory, monkeypatch):
    """Keeps built models and caches out of the user's own folders."""
    folder = tmp_path_factory.mktemp("home")
    for name in ("XDG_DATA_HOME", "XDG_CACHE_HOME", "HF_HOME"):
        monkeypatch.setenv(name, str(folder / name))
    return folder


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
    paths = {salt: tmp_path_factory.mktemp("small") / f"small{salt}.ckpt" for salt in ("", *"abcd")}
    for salt, path in paths.items():
        synthetic.save_checkpoint("small", str(path), salt)
    return paths


@pytest.fixture(scope="session")
def two_experts(checkpoints, tmp_path_factory):
    """The model of the reference vectors."""
    folder = tmp_path_factory.mktemp("two")
    flags = [f"--checkpoint={checkpoints[salt]}" for salt in "ab"]
    assert (
        command_line.run(["build", *flags, "--backend=openvino", "--precision=fp32", f"-o{folder}"])
        == 0
    )
    return folder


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
