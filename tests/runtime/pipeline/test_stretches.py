"""Any stretch of any plan equals the whole, and reads no more than its stages declare."""

import logging
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from a2sb_trt import BandwidthExtension, Inpainting, Options
from a2sb_trt.audio.signal import ArraySignal
from a2sb_trt.backends import stack
from a2sb_trt.common.monitor import Monitor
from a2sb_trt.models.catalogue import find_model
from a2sb_trt.pipeline.plan import make_plan
from a2sb_trt.pipeline.survey import survey_recording
from a2sb_trt.sampler.sharing import Runner, SharedNetwork
from a2sb_trt.tasks.bandwidth.sections import BandDamage, Section
from a2sb_trt_kernels.spectral.host import HostKernels
from a2sb_trt_tools.cluster.shards import cut, shards
from tests.support import toy
from tests.support.audio import music, noise


class Mirror:
    """The toy network, with no back end."""

    batch = 2
    depth = 1

    def submit(self, expert, windows, t):
        return lambda: toy.experts(1)[0](stack(windows), t)


@dataclass(frozen=True)
class InSections(BandwidthExtension):
    """Takes its sections as given, where the task would find them."""

    sections: tuple = ()

    def finder(self, recording):
        return None

    def find(self, context, finder):
        return BandDamage(list(self.sections))


class Watched(ArraySignal):
    """Notes each stretch that is asked for."""

    def __init__(self, audio, rate):
        super().__init__(audio, rate)
        self.asked = []

    def blocks(self, start, stop):
        self.asked.append((start, min(stop, self.length)))
        return super().blocks(start, stop)


@pytest.fixture(autouse=True)
def quiet(caplog):
    caplog.set_level(logging.ERROR)


def plan_for(source, tasks, **options):
    survey = survey_recording(source, tasks, Monitor())
    return make_plan(survey, Options(**options), find_model("lite"))


def render(plan, start, stop):
    """The samples, once it is clear that they took the windows which were declared."""
    monitor = Monitor()
    runner = Runner(SharedNetwork(Mirror(), HostKernels()), monitor)
    samples = np.concatenate(list(plan.render(start, stop, runner)))
    assert monitor.windows == plan.cost(start, stop).windows
    return samples


def sections_of(layout, length, channels):
    """Each part of the recording has no damage, the same in all channels, or its own in each."""
    edges = [length * index // len(layout) for index in range(len(layout) + 1)]
    for (start, stop), (kind, encoded) in zip(pairwise(edges), layout, strict=True):
        if kind == "all":
            yield Section(start, stop, tuple(range(channels)), 3000.0, encoded)
        elif kind == "each":
            for channel in range(channels):
                yield Section(start, stop, (channel,), 2000.0 + 500 * channel, encoded)


shares = st.floats(0, 1)


@settings(max_examples=16)
@given(
    rate=st.sampled_from([1000, 8000, 22050, 44100, 48000]),
    channels=st.integers(1, 3),
    seconds=st.floats(0.5, 12),
    gaps=st.lists(st.tuples(shares, st.sampled_from([0.002, 0.02, 0.2])), max_size=2),
    fill=st.sampled_from(["guided", "network"]),
    layout=st.lists(st.tuples(st.sampled_from(["none", "all", "each"]), st.booleans()), max_size=3),
    steps=st.integers(2, 5),
    preset=st.sampled_from(["default", "fast"]),
    cuts=st.lists(shares, min_size=1, max_size=2),
    stereo=st.sampled_from(["parametric", "ms", "lr"]),
)
@example(1000, 1, 100, [(0.657, 4.3)], "guided", [], 2, "default", [0.68], "lr")
@example(8000, 1, 36, [], "guided", [("none", False), ("all", True)], 6, "fast", [0.45, 0.49], "lr")
@example(48000, 2, 9, [], "guided", [("all", True)], 2, "default", [0.328, 0.93], "parametric")
@example(44100, 3, 7, [], "guided", [("all", False)], 2, "fast", [0.42, 0.85], "ms")
@example(1000, 3, 3, [], "guided", [("all", False), ("none", False)], 2, "fast", [0.5], "lr")
def test_every_stretch_equals_the_whole_and_reads_what_it_declares(
    rate, channels, seconds, gaps, fill, layout, steps, preset, cuts, stereo
):
    source = Watched(music(round(seconds * rate), rate, channels), rate)
    starts = [(where * (seconds - length), length) for where, length in gaps]
    tasks = [Inpainting([(start, start + length) for start, length in starts], fill)]
    if layout:
        tasks.append(InSections(sections=tuple(sections_of(layout, source.length, channels))))
    plan = plan_for(source, tasks, steps=steps, preset=preset, stereo=stereo)
    _, length = plan.stretch()
    whole = render(plan, 0, length)

    ranges = list(pairwise(sorted({0, length, *(int(share * length) for share in cuts)})))
    for (start, stop), shard in zip(ranges, list(shards(plan, ranges)), strict=True):
        source.asked.clear()
        # A worker's shard holds only the declared audio, so it fails on any other.
        alone = shard.plan if start else plan
        np.testing.assert_array_equal(render(alone, start, stop), whole[start:stop])
        declared = plan.cost(start, stop).reads
        for low, high in source.asked:
            assert any(first <= low and high <= last for first, last in declared)


def test_workers_get_their_audio_when_a_later_range_reaches_further_back():
    source = ArraySignal(noise(240 * 8000), 8000)
    dull = Section(122 * 8000, 156 * 8000, (0,), 3000.0)
    plan = plan_for(source, InSections(sections=(dull,)), preset="paper")
    ranges = list(pairwise(range(0, 240 * plan.rate + 1, 20 * plan.rate)))
    firsts = []
    for shard in shards(plan, ranges):
        first, audio = shard.plan.source.stretches[0]
        np.testing.assert_array_equal(audio[:, 0], noise(240 * 8000)[first : first + len(audio)])
        firsts.append(first)
    assert firsts != sorted(firsts)


def test_a_cutoff_for_each_channel_costs_a_preview_no_more_than_one_for_all():
    source = ArraySignal(noise(64 * 44100 * 8).reshape(-1, 64), 44100)
    windows = []
    for kind in ("all", "each"):
        task = InSections(sections=tuple(sections_of([(kind, False)], source.length, 64)))
        windows.append(plan_for(source, task).cost(4 * 44100, 4 * 44100 + 4410).windows)
    assert windows[0] == windows[1] <= 3 * 64


def test_an_hour_of_gaps_is_cut_for_workers():
    source = ArraySignal(noise(3600 * 1000), 1000)
    plan = plan_for(source, Inpainting([(second, second + 0.06) for second in range(1, 3599)]))
    ranges = cut(plan, 0, source.length, workers=2)
    shared = sum(plan.cost(*each).windows for each in ranges)
    assert len(ranges) >= 20
    assert shared < 1.1 * plan.cost(0, source.length).windows
