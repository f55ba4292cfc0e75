"""The OpenVINO back end's joined experts, and its cache of compiled models."""

import shutil
from contextlib import closing

import numpy as np
import pytest

from a2sb_trt import BandwidthExtension, Restorer
from a2sb_trt.backends import Settings
from a2sb_trt.backends.openvino import OpenVinoBackend
from a2sb_trt.models import catalogue
from a2sb_trt.models.manifest import read_model
from tests.support import toy
from tests.support.audio import music

pytestmark = pytest.mark.slow

X = np.random.default_rng(0).standard_normal((1, 3, 1024, 256), np.float32)
WINDOW = X[0, ..., :128], X[0, ..., 128:]
T = np.float32([0.5])


def default_eps(folder):
    model = read_model(folder)
    [expert] = model.default_experts()
    with closing(OpenVinoBackend(model, Settings())) as backend:
        return backend.submit(expert, [WINDOW], T)().copy()


def cached_files(home):
    """A file that is written again gets a new inode."""
    return {path: path.stat().st_ino for path in home.rglob("*.blob")}


@pytest.mark.parametrize("count", [1, 2, 4])
def test_experts_that_share_a_graph_each_give_their_own_result(toy_models, home, count):
    experts = toy.experts(count)
    with closing(OpenVinoBackend(read_model(toy_models[count]), Settings("fp32"))) as backend:
        for number in reversed(range(count)):
            found = backend.submit(number, [WINDOW], T)()
            np.testing.assert_allclose(found, experts[number](X, T), atol=1e-5)
    assert not cached_files(home)  # only lite is kept


def test_lite_is_compiled_once_unless_its_cache_is_damaged(home):
    def restored_anew():
        with Restorer("lite", backend="openvino") as restorer:
            return restorer.restore_array(music(9000), 44100, BandwidthExtension(4000))[0]

    first, [path] = restored_anew(), home.rglob("*.blob")
    stored = path.stat().st_ino
    np.testing.assert_array_equal(restored_anew(), first)
    assert path.stat().st_ino == stored
    path.write_bytes(cut := path.read_bytes()[:-999])
    np.testing.assert_array_equal(restored_anew(), first)
    assert path.stat().st_size > len(cut)


@pytest.mark.parametrize(("partitions", "bundled"), [(4, "."), (1, "partitions-1")])
def test_a_built_copy_of_lite_shares_the_compile_cache(cli, home, tmp_path, partitions, bundled):
    built = cli(f"build --model lite --partitions {partitions} --backend openvino -o copy")
    assert built.status == 0, built.err
    compiled = default_eps(tmp_path / "copy")
    stored = cached_files(home)
    assert len(stored) == 1
    for folder in (tmp_path / "copy", catalogue.LITE / bundled):
        np.testing.assert_array_equal(default_eps(folder), compiled)
        assert cached_files(home) == stored


def test_a_damaged_copy_of_lite_does_not_spoil_the_cache_for_others(home, tmp_path):
    bundled = catalogue.LITE / "partitions-1"
    damaged = shutil.copytree(bundled, tmp_path / "damaged")
    [weights] = damaged.glob("*.weights")
    weights.write_bytes(bytes(weights.stat().st_size))
    wrong = default_eps(damaged)
    assert not np.array_equal(default_eps(bundled), wrong, equal_nan=True)
