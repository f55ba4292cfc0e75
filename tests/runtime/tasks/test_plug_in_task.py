"""A toy task, added through the protocol and one registration alone."""

from dataclasses import dataclass

import numpy as np
import pytest

from a2sb_trt import BandwidthExtension, Options
from a2sb_trt.tasks import TASKS
from a2sb_trt.tasks.protocol import Description, Stage
from tests.support.audio import music, read, write


class MeanFinder:
    total = count = 0

    def add(self, columns):
        self.total, self.count = self.total + columns.sum(dtype=float), self.count + columns.size


@dataclass
class Subtract(Stage):
    offset: float

    def render(self, source, start, stop, runner):
        return (block - self.offset for block in source.blocks(start, stop))


@dataclass
class OffsetRemoval:
    offset: float | None = None
    name, help, damage_argument, paper_steps = "dc", "dc removes an offset.", "offset", 2

    def finder(self, recording):
        return MeanFinder() if self.offset is None else None

    def find(self, context, finder):
        return round(float(finder.total) / finder.count, 2) if finder else self.offset

    def describe(self, context, offset):
        return Description({"offset": f"{offset:+}"}, {"offset": offset}, {"offset": str(offset)})

    def mend(self, context, offset):
        return [Subtract(offset)] if offset else []


@pytest.fixture(autouse=True)
def registered():
    TASKS.insert(0, OffsetRemoval)
    yield
    TASKS.remove(OffsetRemoval)


def test_the_command_line_finds_reports_and_mends_it(cli, restore, toy_models, tmp_path):
    clean = music(50_000) / 2
    write(tmp_path / "a.wav", clean + 0.25, subtype="FLOAT")
    assert "offset  +0.25" in cli("restore a.wav --task dc --dry-run --model", toy_models[1]).out
    assert restore("a.wav --task dc")["details"] == {"offset": 0.25}
    np.testing.assert_allclose(read(tmp_path / "a.restored.wav"), clean, atol=1e-7)


def test_it_runs_before_the_other_tasks_in_arrays_previews_and_streams(restorer):
    audio, band = music(100_000, 32000) / 2 + 0.25, BandwidthExtension(4000)
    expected, _ = restorer.restore_array(audio - 0.25, 32000, band)
    found, _ = restorer.restore_array(audio, 32000, [band, OffsetRemoval()], Options(start=1))
    np.testing.assert_array_equal(found, expected[44100:])
    blocks, _ = restorer.restore_stream([audio], 32000, [band, OffsetRemoval(0.25)])
    np.testing.assert_array_equal(np.concatenate(list(blocks)), expected)
    with pytest.raises(ValueError, match="give `offset`"):
        restorer.restore_stream([audio], 32000, OffsetRemoval())
