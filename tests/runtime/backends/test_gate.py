"""The parity gate: what it remembers, and its stored probe. The engines are TensorRT's double."""

import shutil
from dataclasses import replace

import numpy as np
import pytest

from a2sb_trt import A2SBError, Restorer
from a2sb_trt.backends import gate, parity
from a2sb_trt.backends.stored_probe import as_stored, read_probe, write_probe
from a2sb_trt.models.manifest import read_model, write_manifest
from a2sb_trt_export.checkpoint import read_checkpoint
from a2sb_trt_export.networks.loading import evaluator, load_network
from tests.support import toy

pytestmark = pytest.mark.slow


def enter_probe(folder):
    """Name the probe in the manifest, at its present size."""
    model = read_model(toy.write_model(folder))
    [expert] = model.experts
    files = expert.files | {"expert-0.probe": (folder / "expert-0.probe").stat().st_size}
    write_manifest(replace(model, experts=(replace(expert, files=files),)))


@pytest.fixture(scope="module")
def probed(tmp_path_factory):
    """The toy model, with a probe from its formula."""
    folder = toy.write_model(tmp_path_factory.mktemp("probed"))
    [network] = toy.experts(1)
    x, t, _ = parity.sampler_probe(network, (0, 1), parity.STATES)
    probe = parity.Probe(x, t, network(as_stored(x), t))
    write_probe(folder / "expert-0.probe", probe, read_model(folder).experts[0].graph_sha256)
    enter_probe(folder)
    return folder


@pytest.fixture
def no_cpu_pass(monkeypatch):
    monkeypatch.setattr(gate, "OpenVinoBackend", lambda *_: pytest.fail("it ran on the CPU"))


def load(folder, batch):
    Restorer(folder, backend="tensorrt", batch=batch).close()


def test_an_exported_probe_holds_what_torch_makes_of_its_states(two_experts, checkpoints):
    x, t, eps = read_probe(read_model(two_experts), 1)
    assert t.tolist() == [1, 0.75, 0.5]
    network = evaluator(load_network(read_checkpoint(checkpoints["b"]), "b"))
    assert parity.agreement_db(network(x[1:2], t[1:2]), eps[1:2]) > 90


def test_a_probe_takes_the_place_of_the_pass_on_the_cpu(trt, probed, no_cpu_pass, caplog):
    caplog.set_level("INFO")
    load(probed, 4)
    assert "expert 1 agrees with float32" in caplog.text
    assert set(trt.log.batches) == {1, 4}


def with_a_wrong_row(eps):
    eps = eps.copy()
    eps[:, 0, 700] *= 1.1
    return eps


def wrong_if_batched(change):
    return lambda eps: change(eps) if len(eps) > 1 else eps


@pytest.mark.parametrize(
    ("fault", "in_batches"),
    [
        (lambda eps: 1.001 * eps, False),
        (with_a_wrong_row, False),
        (wrong_if_batched(lambda eps: 1.001 * eps), True),
        (wrong_if_batched(lambda eps: eps[[3, 1, 2, 0]]), True),
    ],
    ids=["gain", "one row", "gain in batches", "first and last swapped"],
)
def test_a_probe_catches_a_wrong_engine(trt, probed, no_cpu_pass, fault, in_batches):
    trt.faults.eps = fault
    with pytest.raises(A2SBError, match="agrees with float32 at") as caught:
        load(probed, 4)
    assert ("use batch=1" in str(caught.value)) == in_batches


def test_passing_alone_does_not_stand_for_batches(trt, toy_models):
    trt.faults.eps = lambda eps: eps[::-1]
    for _ in range(2):
        with pytest.raises(A2SBError, match="in batches of 4, agrees with float32 at"):
            load(toy_models[1], 4)
        load(toy_models[1], 1)


def test_what_has_passed_is_not_run_again(trt, probed):
    load(probed, 4)
    trt.log.batches.clear()
    load(probed, 4)
    load(probed, 1)
    assert trt.log.batches == []


@pytest.mark.parametrize(
    "change",
    [None, {"version": 2}, {"graph_sha256": "another"}, {"t": [1.0]}],
    ids=["a flipped bit", "later", "another graph's", "misshapen"],
)
def test_an_unusable_probe_leaves_the_gate_to_the_cpu(trt, probed, tmp_path, caplog, change):
    folder = shutil.copytree(probed, tmp_path / "model")
    path = folder / "expert-0.probe"
    if change:
        arrays = dict(np.load(path)) | change
        with path.open("wb") as file:
            np.savez(file, **arrays)
    else:
        content = bytearray(path.read_bytes())
        content[len(content) // 2] ^= 1
        path.write_bytes(content)
    enter_probe(folder)

    trt.faults.eps = with_a_wrong_row
    with pytest.raises(A2SBError, match="agrees with float32 at"):
        load(folder, 1)
    assert "computing the reference on the CPU" in caplog.text
