"""The solvers, on exact denoisers and against a plain sweep."""

import functools
import json

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from a2sb_trt import BandwidthExtension, Inpainting, InputError, Options, Restorer
from a2sb_trt.common.monitor import Monitor
from a2sb_trt.sampler.bridge import BLOCK, FILL
from a2sb_trt.sampler.sharing import Runner, SharedNetwork
from a2sb_trt.sampler.solvers import Sampler
from a2sb_trt.sampler.wavefront import Block, Wavefront
from a2sb_trt_kernels.interface import ROWS, Position
from tests.support import exact, oracle, toy
from tests.support.audio import db, music, noise, read, write
from tests.support.jobs import BWE, interrupted

pytestmark = pytest.mark.slow

SAMPLES = 65536  # in a block
REFERENCE = Sampler("ddpm", 25)


@functools.cache
def sample(sampler):
    """One window of the exact network's x0, as (3, rows, frames)."""
    backend = exact.ExactBackend()
    nothing = np.zeros((3, ROWS, BLOCK), np.float32)
    mask = np.zeros(BLOCK, np.int32)
    blocks = []
    for index in range(2):
        at = Position(0, 0, index * BLOCK)
        x = backend.kernels.step(FILL, at, nothing, (nothing, nothing), nothing, mask)
        blocks.append((Block(at, nothing, mask, index, index == 1, 0), x))
    runner = Runner(SharedNetwork(backend, backend.kernels), Monitor())
    return np.dstack([x for _, x in Wavefront(sampler.passes([0]), runner).run(blocks)])


def error_in_spread(sampler):
    """The RMS error in dB of the result's standard deviation, over the Gaussian priors."""
    count = len(exact.SPREADS)
    found = [sample(sampler)[0, index::count].std() for index in range(count)]
    return np.sqrt(np.mean((20 * np.log10(found / exact.SPREADS)) ** 2))


def error_in_angle(sampler):
    _, cosines, sines = sample(sampler)
    return abs(np.mean(cosines / np.hypot(cosines, sines)) - exact.MEAN_COSINE)


def test_five_passes_have_the_spread_of_the_papers_24():
    errors = {steps: error_in_spread(Sampler("dpm++", steps)) for steps in (5, 6, 7, 9)}
    print(f"errors in spread: {error_in_spread(REFERENCE):.2f} dB, and by steps {errors}")
    assert max(errors[9], errors[7]) < errors[6] < error_in_spread(REFERENCE) < errors[5]


def test_six_passes_place_phases_on_a_circle_as_well_as_the_papers_24():
    assert error_in_angle(Sampler("dpm++", 7)) < error_in_angle(REFERENCE)
    assert error_in_angle(Sampler("dpm++", 9)) < error_in_angle(REFERENCE)
    assert error_in_angle(Sampler("dpm++", 5)) > error_in_angle(REFERENCE)
    _, cosines, sines = sample(Sampler("dpm++", 9))
    assert np.mean(2 * (np.hypot(cosines, sines) - 1) ** 2) < 1e-6


@settings(max_examples=3)
@given(
    length=st.integers(1000, 5 * SAMPLES),
    steps=st.integers(2, 6),
    experts=st.sampled_from([1, 2, 4]),
    batch=st.sampled_from([1, 3]),
    cut=st.floats(0, 1),
)
@example(length=4 * SAMPLES - 1, steps=9, experts=4, batch=3, cut=0.6)
def test_it_equals_its_plain_sweep_and_its_ranges(toy_models, length, steps, experts, batch, cut):
    audio = noise(length + 1, 1)
    gaps = [(length // 3, min(length // 3 + 90_000, length))]
    seconds = [(start / 44100, stop / 44100) for start, stop in gaps]
    cut = max(cut * length, 1) / 44100
    options = functools.partial(Options, solver="dpm++", steps=steps, seed=3)
    with Restorer(toy_models[experts], batch=batch, precision="fp32") as restorer:
        for task, sweep, damage in (
            (BandwidthExtension(5000), oracle.extend, 5000),
            (Inpainting(seconds, "network"), oracle.inpaint, gaps),
        ):
            whole, before, after = (
                restorer.restore_array(audio, 44100, task, each)[0]
                for each in (options(), options(end=cut), options(start=cut))
            )
            expected = sweep(audio, damage, toy.experts(experts), steps, 3, solver="dpm++")
            assert db(expected, whole) > 90
            np.testing.assert_array_equal(np.r_[before, after], whole)


def test_it_resumes_and_is_another_job_than_the_papers_solver(restorer, tmp_path):
    source = write(tmp_path / "in.wav", music(9 * SAMPLES) / 2, subtype="FLOAT")
    ours = Options(solver="dpm++", steps=5)
    whole = restorer.restore_file(source, tmp_path / "whole.wav", BWE, ours).windows
    for name, begun in (("a.wav", ours), ("b.wav", Options(steps=5))):
        interrupted(restorer, source, tmp_path / name, whole - 2, options=begun)
        report = restorer.restore_file(source, tmp_path / name, BWE, ours)
        assert (report.windows < whole) == (begun is ours)
        np.testing.assert_array_equal(read(tmp_path / name), read(tmp_path / "whole.wav"))
    assert "had another bwe solver (ddpm)" in report.notes[0]


@pytest.fixture(scope="module")
def like_the_papers(tmp_path_factory):
    """A toy model whose own step count is 25."""
    return toy.with_steps(toy.write_model(tmp_path_factory.mktemp("toy")), 25)


@pytest.mark.parametrize(
    ("flags", "solver", "steps"),
    [
        ("", "ddpm", 25),
        ("--solver dpm++", "dpm++", 9),
        ("--solver dpm++ --steps 6", "dpm++", 6),
        ("--preset fast", "dpm++", 9),
        ("--preset fast --solver ddpm", "ddpm", 12),
        ("--preset paper", "ddpm", 50),
    ],
)
def test_the_flags_choose_the_sampler(cli, like_the_papers, tmp_path, flags, solver, steps):
    write(tmp_path / "a.wav", music(9000))
    job = "restore a.wav --task bwe --cutoff 4k --report r.json --model"
    assert cli(job, like_the_papers, flags).status == 0
    [report] = json.loads((tmp_path / "r.json").read_text())["files"]
    assert report["samplers"] == {"bwe": {"solver": solver, "steps": steps, "tuned": False}}
    assert report["windows"] == steps - 1


def test_lite_keeps_its_one_pass_and_its_audio():
    with Restorer("lite") as lite:
        results = [
            lite.restore_array(music(9000), 44100, BWE, options)[0]
            for options in (Options(), Options(solver="dpm++"), Options(preset="fast"))
        ]
    np.testing.assert_array_equal(results[1], results[0])
    np.testing.assert_array_equal(results[2], results[0])


def test_an_unknown_solver_is_refused():
    with pytest.raises(InputError, match=r"`solver` is euler: choose ddpm or dpm\+\+"):
        Options(solver="euler")
