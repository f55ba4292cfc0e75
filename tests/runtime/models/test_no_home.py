"""A user with no home folder to use, as in a container."""

import os
from contextlib import nullcontext

import numpy as np
import pytest

from a2sb_trt import BandwidthExtension, InputError, Restorer
from a2sb_trt.models import catalogue
from tests.support import toy
from tests.support.audio import music, read, write
from tests.support.permissions import modes

pytestmark = pytest.mark.slow

pwd = pytest.importorskip("pwd")
JOB = "restore a.wav --task bwe --cutoff 4k -o out.wav"
MODES = {"read-only": 0o555, "forbidden": 0o000}


@pytest.fixture(params=["none", *MODES])
def homeless(request, monkeypatch, home):
    """Gives a context in which the user's home is missing, or cannot be written or entered."""
    for name in ("HOME", "XDG_DATA_HOME", "XDG_CACHE_HOME"):
        monkeypatch.delenv(name, raising=False)
    if request.param in MODES:
        monkeypatch.setenv("HOME", str(home))
        return modes({home: MODES[request.param]})
    monkeypatch.setattr(pwd, "getpwuid", {}.__getitem__)  # it raises KeyError for an unknown user
    return nullcontext()


def test_lite_runs(homeless, cli, tmp_path, home):
    write(tmp_path / "a.wav", music(9000))
    with homeless:
        result = cli(JOB)
        refusal = cli(JOB, "--overwrite --model a2sb").refusal()
    assert (result.status, "model lite" in result.err) == (0, True), result.err
    assert "no home folder" in refusal or "not built yet" in refusal
    assert not np.array_equal(read(tmp_path / "out.wav"), read(tmp_path / "a.wav"))
    assert sorted(os.listdir(tmp_path)) + os.listdir(home) == ["a.wav", "out.wav"]  # noqa: PTH208


def test_a_gpu_runs_an_engine_that_cannot_be_kept(homeless, trt, toy_models, restorer, caplog):
    trt.faults.build_limit = 1
    job = music(9000), 44100, BandwidthExtension(4000)
    with homeless, Restorer(toy_models[1], backend="tensorrt") as on_gpu:
        found, _ = on_gpu.restore_array(*job)
    np.testing.assert_allclose(found, restorer.restore_array(*job)[0], atol=1e-4)
    assert "the engine cannot be kept" in caplog.text


@pytest.mark.parametrize(
    "content",
    [b"", b"\n", b".", b"..", b"/", b"\0\0\0", b"\xff\xfe", b"x" * 5000, b"gone"],
    ids=len,
)
def test_a_pointer_that_names_no_built_model_gives_lite(content):
    toy.write_model(catalogue.built_models() / "mine")
    (catalogue.built_models() / "latest").write_bytes(content)
    assert catalogue.find_model("auto").name == "lite"


def test_a_damaged_model_that_the_pointer_names_is_not_passed_over():
    folder = toy.write_model(catalogue.built_models() / "mine")
    catalogue.make_default("mine")
    assert catalogue.find_model("auto").name == "toy"
    (folder / "expert-0.onnx").unlink()
    with pytest.raises(InputError, match="is missing"):
        Restorer()
