"""Which forms of the torch network are timed. A clock of our own says how long each takes."""

from types import SimpleNamespace

import pytest
import torch
from torch import nn

from a2sb_trt.models.catalogue import find_model
from a2sb_trt_tools.profile import baselines, latency

EAGER_SECONDS = 8


class Network(nn.Module):
    """One convolution. Its time is multiplied by a factor for each speed-up that it meets."""

    def __init__(self):
        super().__init__()
        self.convolution = nn.Conv2d(3, 3, 3, padding=1)
        self.factors = {"autocast": 0.5, "channels-last": 0.5, "compiled": 0.5}
        self.clock = 0.0
        self.overflows_in_autocast = False

    def forward(self, x, t, compiled=False):
        operands = x, self.convolution.weight
        met = {
            "autocast": torch.is_autocast_enabled("cpu"),
            "channels-last": all(each.stride(1) == 1 for each in operands),
            "compiled": compiled,
        }
        seconds = EAGER_SECONDS
        for name, factor in self.factors.items():
            if met[name]:
                seconds *= factor
        self.clock += seconds
        eps = self.convolution(x[..., :16, :16])
        if met["autocast"] and self.overflows_in_autocast:
            return eps * torch.inf
        return eps


@pytest.fixture
def network(monkeypatch):
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(0)
        network = Network()
    monkeypatch.setattr(baselines, "load_network", lambda *_: network)
    monkeypatch.setattr(baselines, "multiplies_bfloat16", lambda: True)
    monkeypatch.setattr(latency, "time", SimpleNamespace(perf_counter=lambda: network.clock))
    monkeypatch.setattr(torch, "compile", lambda module: lambda x, t: module(x, t, compiled=True))
    monkeypatch.setattr(torch.compiler, "reset", lambda: None)  # which would import the compiler
    return network


def timed(compiles=True):
    bench = latency.WindowTimer(find_model("lite"), repeats=1)
    return baselines.time_baselines(bench, "cpu", compiles=compiles)


def test_speed_ups_add_up_and_are_compared_with_eager_float32(network):
    found = timed()
    assert (found.eager.median, found.eager.precision) == (8, "fp32")
    assert [row.median for row in found.variants] == [4, 2, 1]
    assert found.fastest.backend == "autocast + channels-last + torch.compile (CPU)"
    assert found.fastest.precision == "bf16"
    assert all(30 < row.agreement_db < 70 for row in found.variants)
    assert not found.skipped


def test_one_that_is_slower_is_shown_and_then_left_out(network):
    network.factors["channels-last"] = 3
    found = timed()
    assert [row.median for row in found.variants] == [4, 12, 2]
    assert found.fastest.backend == "autocast + torch.compile (CPU)"


def test_the_baseline_is_the_fastest_if_nothing_helps(network):
    network.factors = dict.fromkeys(network.factors, 2)
    found = timed()
    assert found.fastest == found.eager


def test_those_that_fail_are_skipped_with_their_reasons(network, monkeypatch):
    def without_a_compiler(x, t):
        raise RuntimeError("no C++ compiler\nand a long trace")

    monkeypatch.setattr(torch, "compile", lambda _: without_a_compiler)
    network.overflows_in_autocast = True
    found = timed()
    assert found.skipped == ["autocast: its result is not finite", "torch.compile: no C++ compiler"]
    assert found.fastest.backend == "channels-last (CPU)"


def test_those_that_cannot_help_or_are_not_wanted_are_not_run(network, monkeypatch):
    monkeypatch.setattr(baselines, "multiplies_bfloat16", lambda: False)
    found = timed(compiles=False)
    assert [row.backend for row in found.variants] == ["channels-last (CPU)"]
    assert found.skipped == [
        "autocast: this CPU has no bfloat16 products",
        "torch.compile: it can take minutes, so ask for it with --compile",
    ]
