"""Toy tasks, added through the protocol and one registration alone."""

import json
from dataclasses import dataclass
from typing import TypedDict

import numpy as np
import pytest

from a2sb_trt import BandwidthExtension, InputError, Options
from a2sb_trt.tasks import TASKS, ListFile, TaskOption
from a2sb_trt.tasks.protocol import Description, Stage, TypedTask
from a2sb_trt_tools.serve.order import Order, form_fields
from tests.support.audio import music, read, write
from tests.support.jobs import BWE, interrupted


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
    """As release 0.3.0 documented a task: it declares no options, and its keys are words."""

    offset: float | None = None
    name, help, damage_argument, paper_steps = "dc", "dc removes an offset.", "offset", 2

    def finder(self, recording):
        return MeanFinder() if self.offset is None else None

    def find(self, context, finder):
        return round(float(finder.total) / finder.count, 2) if finder else self.offset

    def describe(self, context, offset):
        identity = {"size of the offset": str(offset)}
        return Description({"offset": f"{offset:+}"}, {"offset": offset}, identity)

    def mend(self, context, offset):
        return [Subtract(offset)] if offset else []


@dataclass
class Scale(Stage):
    factor: float

    def render(self, source, start, stop, runner):
        return (block * self.factor for block in source.blocks(start, stop))


class GainFindings(TypedDict):
    factor: float


def numbers_in(content):
    return [float(word) for word in content.split()]


@dataclass
class Gain(TypedTask[MeanFinder, float]):
    """A task with options of each kind."""

    factor: float | None = None
    divisors: tuple = ()
    name, help, damage_argument, paper_steps = "gain", "gain scales the audio.", "factor", 2
    user_options = (
        TaskOption(argument="factor", flag="scale-by", help="A factor.", parse=float, metavar="X"),
        TaskOption(
            argument="divisors",
            flag="divisor",
            help="A divisor.",
            parse=float,
            repeatable=True,
            file=ListFile(
                flag="from",
                help="Divisors, parted by spaces.",
                read=lambda path: numbers_in(path.read_bytes()),
                parse=numbers_in,
                as_text=str,
            ),
        ),
    )

    def finder(self, recording):
        return None

    def find(self, context, finder):
        return float((self.factor or 1) / np.prod(self.divisors))

    def describe(self, context, factor):
        return Description({}, GainFindings(factor=factor), {"gain.factor": str(factor)})

    def mend(self, context, factor):
        return [Scale(factor)] if factor != 1 else []


@pytest.fixture(autouse=True)
def registered():
    built_in = TASKS[:]
    TASKS[:0] = [OffsetRemoval, Gain]
    yield
    TASKS[:] = built_in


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


def test_its_options_become_flags(cli, restore, tmp_path):
    audio = music(9000)
    write(tmp_path / "a.wav", audio, subtype="FLOAT")
    (tmp_path / "list.txt").write_text("4 0.5")
    report = restore("a.wav --task gain --scale-by 2 --divisor 2 --divisor 4 --from list.txt")
    assert report["details"] == {"factor": 0.125}
    np.testing.assert_array_equal(read(tmp_path / "a.restored.wav"), read(tmp_path / "a.wav") / 8)

    shown = " ".join(cli("restore --help").out.split())
    assert "gain scales the audio." in shown
    assert "--scale-by X A factor." in shown
    assert "--divisor TEXT A divisor. Repeatable. --from FILE" in shown


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--task bwe --scale-by 2", "--scale-by needs --task gain"),
        ("--scale-by much", "--scale-by much is not understood"),
        ("--from list.txt --report list.txt --overwrite", "an input"),
    ],
)
def test_a_mistake_names_its_flag(cli, tmp_path, flags, cause):
    write(tmp_path / "a.wav", music(9000))
    (tmp_path / "list.txt").write_text("4")
    assert cause in cli("restore a.wav", flags).refusal()


def test_a_flag_that_is_taken_is_refused(cli, monkeypatch):
    option = TaskOption(argument="factor", flag="seed", help="A factor.")
    monkeypatch.setattr(Gain, "user_options", [option])
    assert "the task gain declares seed, which is taken" in cli("restore a.wav").refusal(1)


def test_its_options_become_the_services_fields():
    assert form_fields()["scale-by"] == {"type": "string", "description": "A factor."}
    form = {"task": [b"gain"], "scale-by": [b"2"], "divisor": [b"2", b"4"], "from": [b"0.5"]}
    order = Order.of(form)
    assert order.tasks == [Gain(2, [2, 4, 0.5])]
    expected = "--task gain --scale-by 2 --divisor 2.0 --divisor 4.0 --divisor 0.5"
    assert order.flags == expected.split()
    with pytest.raises(InputError, match="“scale-by” is given 2 times"):
        Order.of({"scale-by": [b"2", b"3"]})


def test_its_identity_is_stored_and_shown_as_it_gives_it(restorer, tmp_path):
    source = write(tmp_path / "a.wav", music(6 * 65536) / 2)
    output = tmp_path / "out.wav"
    interrupted(restorer, source, output, 12, [OffsetRemoval(0.25), BWE])
    [journal] = tmp_path.glob(".a2sb-*.json")
    assert json.loads(journal.read_text())["job"]["values"]["size of the offset"] == "0.25"

    other = restorer.restore_file(source, output, [OffsetRemoval(0.125), BWE])
    assert "had another size of the offset (0.25):" in other.notes[0]
    resumed = restorer.restore_file(source, output, [OffsetRemoval(0.25), BWE], overwrite=True)
    assert resumed.windows < other.windows
