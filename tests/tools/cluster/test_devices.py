"""Whether workers ask Ray for GPUs. Ray is not started: its list of nodes is made up."""

from contextlib import nullcontext

import pytest

from a2sb_trt_tools import cluster
from tests.support.audio import music, write

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--model toy", "there are 2 GPUs"),
        ("--model toy --backend torch", "there are 2 GPUs"),
        ("--model lite --backend torch", "there are 2 GPUs"),
        ("--model toy --device cpu", "has 1 cores"),
        ("--model lite", "has 1 cores"),
    ],
)
def test_too_many_workers_for_what_they_would_use(
    cli, toy_models, tmp_path, monkeypatch, flags, cause
):
    write(tmp_path / "a.wav", music(5000))
    (tmp_path / "toy").symlink_to(toy_models[1])
    monkeypatch.setattr(cluster, "local_ray", lambda workers: nullcontext())
    monkeypatch.setattr("ray.nodes", lambda: [{"Alive": True, "Resources": {"CPU": 1, "GPU": 2}}])
    assert cause in cli("restore a.wav --task bwe --workers 3", flags).refusal()
