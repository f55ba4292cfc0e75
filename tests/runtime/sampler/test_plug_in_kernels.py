"""A back end's own kernels make every move along the bridge."""

import numpy as np
import pytest

from a2sb_trt import A2SBError
from a2sb_trt.backends import stack
from a2sb_trt.common.monitor import Monitor
from a2sb_trt.sampler.sharing import Runner, SharedNetwork
from a2sb_trt.sampler.solvers import SOLVERS, Sampler
from a2sb_trt.sampler.spans import BandSpan, BlockRange
from a2sb_trt.sampler.spectral import ArraySource, GeneratedAudio, Sampling
from a2sb_trt_kernels.host import HostKernels
from tests.support import toy
from tests.support.audio import noise

BLOCKS = 3
STEPS = 5


class Network:
    batch = 1
    depth = 1

    def __init__(self, gain=1):
        self.gain = np.float32(gain)

    def submit(self, expert, windows, t):
        return lambda: self.gain * toy.experts(1)[0](stack(windows), t)


class Subclassed(HostKernels):
    calls = 0

    def step(self, *arguments):
        self.calls += 1
        return super().step(*arguments)


class Unrelated:
    calls = 0

    def __init__(self):
        self.analyse = HostKernels().analyse
        self.synthesise = HostKernels().synthesise

    def step(self, *arguments):
        self.calls += 1
        return HostKernels().step(*arguments)


def generate(network, kernels, solver="ddpm"):
    source = ArraySource(noise(BLOCKS * 65536 - 999)[:, None])
    sampling = Sampling(source, Sampler(solver, STEPS).passes([0]), seed=1)
    whole = BlockRange(BandSpan.above(4000), range(BLOCKS))
    runner = Runner(SharedNetwork(network, kernels), Monitor())
    return GeneratedAudio(source, [whole], sampling, runner).read(0, source.length)


@pytest.mark.parametrize("kind", [Subclassed, Unrelated])
def test_its_step_is_called_for_each_block_and_pass(kind):
    kernels = kind()
    found = generate(Network(), kernels)
    assert kernels.calls == BLOCKS * STEPS  # the first fills the masked cells with noise
    np.testing.assert_array_equal(found, generate(Network(), HostKernels()))


@pytest.mark.parametrize("solver", SOLVERS)
def test_its_step_serves_every_solver(solver):
    expected = generate(Network(), HostKernels(), solver)
    np.testing.assert_array_equal(generate(Network(), Unrelated(), solver), expected)


def test_a_network_that_is_not_finite_is_caught_with_them_too():
    with pytest.raises(A2SBError, match=r"NaN or infinity at t = 1\.00"):
        generate(Network(np.nan), Unrelated())
