"""Wavefront = plain sweep = joined ranges."""

import tracemalloc
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import assume, example, given, settings
from hypothesis import strategies as st

from a2sb_trt import A2SBError, BandwidthExtension, Inpainting, Options, Restorer
from tests.support import oracle, toy
from tests.support.audio import db, noise

pytestmark = pytest.mark.slow

BLOCK = 65536
lengths = st.builds(
    lambda blocks, rest: max(blocks * BLOCK + rest, 1),
    st.integers(0, 7),
    st.sampled_from([-513, -512, -1, 0, 1, 1024]) | st.integers(0, BLOCK),
)
machines = {
    "steps": st.integers(2, 5),
    "experts": st.sampled_from([1, 2, 4]),
    "batch": st.sampled_from([1, 2, 3, 8]),
    "seed": st.integers(0, 2**64 - 1),
}
places = st.lists(st.tuples(st.floats(0, 1), st.integers(1, 150_000)), min_size=1, max_size=4)
fills = st.sampled_from(["guided", "network"])


def gaps_at(places, length):
    return [(a := min(int(where * length), length - 1), min(a + n, length)) for where, n in places]


def assume_no_lone_sample(audio, gaps):
    """Its reflection has spectral zeros, whose features are rounding noise in any precision."""
    kept = np.ones(len(audio), bool)
    for start, stop in gaps:
        kept[start:stop] = False
    assume(kept.sum() != 1)


def inpainting(gaps, rate=44100, fill="network"):
    return Inpainting([(a / rate, b / rate) for a, b in gaps], fill)


def run(restorer, audio, task, rate=44100, **options):
    """The result and the windows that it took, which must be those that were announced."""
    seen = []
    result, _ = restorer.restore_array(audio, rate, task, Options(**options), progress=seen.append)
    assert seen[-1].windows == seen[0].total_windows
    return result, seen[-1].windows


@settings(max_examples=15)
@given(length=lengths, **machines)
@example(length=1, steps=3, experts=1, batch=1, seed=0)
@example(length=1024, steps=2, experts=2, batch=2, seed=1)
@example(length=3 * BLOCK - 1, steps=8, experts=4, batch=3, seed=2**64 - 1)
def test_extension_equals_the_plain_sweep(toy_models, length, steps, experts, batch, seed):
    audio = noise(length, 1)
    with Restorer(toy_models[experts], batch=batch, precision="fp32") as restorer:
        found, windows = run(restorer, audio, BandwidthExtension(5000), steps=steps, seed=seed)
    assert (
        db(oracle.extend(audio, 5000, toy.experts(experts), steps, seed) - audio, found - audio)
        > 90
    )
    assert windows == (steps - 1) * (oracle.span_length(1 + length // 512) // 128 - 1)


@settings(max_examples=25)
@given(length=lengths, places=places, **machines)
@example(length=9 * BLOCK, places=[(0, 9), (0.5, 900), (1, 1)], steps=3, experts=2, batch=8, seed=0)
@example(length=300 * 512, places=[(0, 9), (1, 1)], steps=3, experts=1, batch=1, seed=0)
@example(length=6 * BLOCK, places=[(0.4, 900), (0.58, 900)], steps=3, experts=1, batch=2, seed=0)
def test_inpainting_equals_the_plain_sweep(toy_models, length, places, steps, experts, batch, seed):
    audio, gaps = noise(length, 1), gaps_at(places, length)
    assume_no_lone_sample(audio, gaps)
    with Restorer(toy_models[experts], batch=batch, precision="fp32") as restorer:
        found, _ = run(restorer, audio, inpainting(gaps), steps=steps, seed=seed)
    assert db(oracle.inpaint(audio, gaps, toy.experts(experts), steps, seed), found) > 90


@settings(max_examples=15)
@given(length=lengths, places=places, cut=st.floats(0, 1), **machines)
@example(length=6 * BLOCK, places=[(0.3, 150_000)], cut=0.7, steps=5, experts=2, batch=3, seed=0)
@example(length=7 * BLOCK, places=[(0.3, 70_000)], cut=0.1, steps=4, experts=1, batch=8, seed=0)
def test_the_fast_preset_equals_its_plain_sweep_and_its_ranges(
    toy_models, length, places, cut, steps, experts, batch, seed
):
    audio, gaps, networks = noise(length + 1, 1), gaps_at(places, length), toy.experts(experts)
    assume_no_lone_sample(audio, gaps)
    options, cut = {"steps": steps, "seed": seed, "preset": "fast"}, max(cut * length, 1) / 44100
    solver = "ddpm" if batch == 8 else "dpm++"  # the second is the preset's own
    if solver == "ddpm":
        options["solver"] = solver
    with Restorer(toy_models[experts], batch=batch, precision="fp32") as restorer:
        for task, sweep, damage in (
            (BandwidthExtension(5000), oracle.extend, 5000),
            (inpainting(gaps), oracle.inpaint, gaps),
        ):
            whole, _ = run(restorer, audio, task, **options)
            expected = sweep(audio, damage, networks, steps, seed, fast=True, solver=solver)
            assert db(expected, whole) > 90
            parts = [run(restorer, audio, task, **options, **{e: cut})[0] for e in ("end", "start")]
            np.testing.assert_array_equal(np.concatenate(parts), whole)


@settings(max_examples=20)
@given(
    length=lengths,
    rate=st.sampled_from([44100, 44100, 48000, 32000]),
    places=places,
    tasks=st.sampled_from([[0], [1], [0, 1]]),
    fill=fills,
    cuts=st.lists(st.floats(0, 1), min_size=1, max_size=3),
    **machines,
)
@example(
    length=9 * BLOCK + 700,
    rate=44100,
    places=[(0.01, 999)],
    tasks=[0, 1],
    fill="network",
    cuts=[0.5, 0.99],
    steps=3,
    experts=2,
    batch=3,
    seed=0,
)
def test_ranges_join_to_the_whole(
    toy_models, length, rate, places, tasks, fill, cuts, steps, experts, batch, seed
):
    audio = noise(length, 1)
    tasks = [
        [inpainting(gaps_at(places, length), rate, fill), BandwidthExtension(5000)][n]
        for n in tasks
    ]
    with Restorer(toy_models[experts], precision="fp32") as restorer:
        whole, out_rate = restorer.restore_array(
            audio, rate, tasks, Options(steps=steps, seed=seed)
        )
    edges = sorted({0, len(whole), *(int(cut * len(whole)) for cut in cuts)})
    with Restorer(toy_models[experts], batch=batch, precision="fp32") as restorer:
        parts = [
            run(
                restorer,
                audio,
                tasks,
                rate,
                steps=steps,
                seed=seed,
                start=a / out_rate,
                end=b / out_rate,
            )[0]
            for a, b in pairwise(edges)
        ]
    np.testing.assert_array_equal(np.concatenate(parts), whole)


@settings(max_examples=12)
@given(
    length=lengths,
    rate=st.sampled_from([44100, 48000, 22050]),
    places=places,
    tasks=st.sampled_from([[0], [1], [0, 1]]),
    fill=fills,
    size=st.sampled_from([777, 65536, 10**6]),
)
def test_a_stream_equals_the_array(restorer, length, rate, places, tasks, fill, size):
    audio = noise(length, 1)
    audio[0] = 0.5
    tasks = [
        [inpainting(gaps_at(places, length), rate, fill), BandwidthExtension(5000)][n]
        for n in tasks
    ]
    blocks, _ = restorer.restore_stream(
        (audio[n : n + size] for n in range(0, length, size)), rate, tasks
    )
    np.testing.assert_array_equal(
        np.concatenate(list(blocks)), restorer.restore_array(audio, rate, tasks)[0]
    )


def test_a_range_costs_only_its_own_cone(restorer):
    audio, middle = noise(30 * BLOCK), 15.5 * BLOCK / 44100
    _, windows = run(
        restorer, audio, BandwidthExtension(4000), steps=4, start=middle, end=middle + 0.1
    )
    assert windows == 6 + 4 + 2


def test_inpainting_evaluates_only_the_windows_around_its_gaps(restorer):
    _, windows = run(restorer, noise(100 * 44100), Inpainting([(3, 3.3), (90, 90.5)]), steps=5)
    assert windows == 2 * 4


def test_windows_of_different_passes_and_gaps_share_batches(toy_models):
    tasks = BandwidthExtension(4000), Inpainting([(n, n + 0.1) for n in (3, 9, 15, 21)])
    with Restorer(toy_models[2], batch=4, precision="fp32") as restorer:
        for task in tasks:
            seen = []
            restorer.restore_array(
                noise(20 * BLOCK), 44100, task, Options(steps=6), progress=seen.append
            )
            batches = np.diff(np.unique([progress.windows for progress in seen]))
            assert np.mean(batches) > 3


@pytest.mark.parametrize("task", [BandwidthExtension(4000), Inpainting([(1, 1.1), (20, 20.1)])])
def test_memory_does_not_grow_with_length(restorer, task):
    def peak(blocks):
        block = noise(BLOCK)
        tracemalloc.start()
        stream, _ = restorer.restore_stream((block for _ in range(blocks)), 48000, task)
        assert sum(map(len, stream)) == blocks * BLOCK
        found = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return found

    assert peak(100) < 1.1 * peak(20)


@pytest.mark.parametrize("bad", [np.nan, np.inf, 1e15])
def test_a_network_that_is_not_finite_stops_the_job(tmp_path, bad):
    model = toy.write_model(tmp_path, ramp=np.full(256, bad, np.float32))
    with Restorer(model) as restorer, pytest.raises(A2SBError, match="wider precision"):
        restorer.restore_array(noise(9000), 44100, BandwidthExtension(4000))
