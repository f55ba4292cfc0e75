"""A draft is removed only by the job that finishes it, and outlasts a change of model or method."""

import errno
import json
import os
import re
from importlib import metadata
from pathlib import Path

import numpy as np
import pytest

from a2sb_trt import A2SBError, BandwidthExtension, Inpainting, InputError, Options, Restorer
from a2sb_trt.backends import choice
from a2sb_trt.models import catalogue
from a2sb_trt.output import draft, finishing
from a2sb_trt.tasks.bandwidth import sections
from a2sb_trt.tasks.bandwidth.cutoff import BandEdge
from a2sb_trt.tasks.buffered import BufferedStage
from tests.support import toy
from tests.support.audio import music, read, write
from tests.support.jobs import (
    BWE,
    click_db,
    drafts_in,
    finished_audio,
    finished_samples,
    interrupted,
)
from tests.support.media import encode

pytestmark = pytest.mark.slow

FADE = 1024


@pytest.fixture
def source(tmp_path):
    return write(tmp_path / "a.wav", music(7 * 65536) / 2)


def ctrl_c(*_, **__):
    raise KeyboardInterrupt


@pytest.mark.parametrize(
    ("differs", "change"),
    [
        ("seed (0)", {"options": Options(seed=1)}),
        ("number of bwe steps (3)", {"options": Options(steps=2)}),
        ("end (10.40254 s)", {"options": Options(end=9)}),
        ("cutoff (4000.0)", {"task": BandwidthExtension(5000)}),
        ("cutoff (4000.0)", {"task": BandwidthExtension()}),
        ("set of gaps", {"task": [BWE, Inpainting([(9, 9.2)])]}),
        ("sample format (WAV PCM_16)", {"subtype": "FLOAT"}),
        ("model", {}),
        ("input", {}),
    ],
)
def test_another_job_runs_beside_a_draft_which_then_resumes(
    restorer, toy_models, source, tmp_path, differs, change
):
    output = tmp_path / "out.wav"
    whole = tmp_path / "whole.wav"
    job = {"task": BWE} | change
    interrupted(restorer, source, output, 12)
    before = drafts_in(tmp_path)
    given = write(tmp_path / "b.wav", -read(source)) if differs == "input" else source
    with Restorer(toy_models[1 + (differs == "model")], precision="fp32") as other:
        notes = "\n".join(other.restore_file(given, output, **job).notes)
        other.restore_file(given, whole, **job)
    assert f"had another {differs}" in notes and "with overwrite=True once" in notes
    assert drafts_in(tmp_path) == before
    np.testing.assert_array_equal(read(output), read(whole))

    with pytest.raises(InputError, match="as the unfinished job beside it must"):
        restorer.restore_file(source, output, BWE)
    reports = [restorer.restore_file(source, name, BWE, overwrite=True) for name in (output, whole)]
    assert reports[0].windows < reports[1].windows and not drafts_in(tmp_path)
    np.testing.assert_array_equal(read(output), read(whole))


def test_three_jobs_on_a_long_name_each_resume_their_own(restorer, source, tmp_path):
    output = tmp_path / f"{'n' * 246}.flac"
    whole = tmp_path / "whole.flac"
    for seed in range(3):
        interrupted(restorer, source, output, 12, options=Options(seed=seed))
    for left, seed in zip((2, 1, 0), (1, 0, 2), strict=True):
        resumed, fresh = (
            restorer.restore_file(source, name, BWE, Options(seed=seed), overwrite=True)
            for name in (output, whole)
        )
        assert resumed.windows < fresh.windows
        assert (len(resumed.notes), len(drafts_in(tmp_path))) == (left, 2 * left)
        np.testing.assert_array_equal(read(output), read(whole))


def test_the_note_names_the_files_that_discard_a_draft(restorer, restore, source, tmp_path):
    interrupted(restorer, source, tmp_path / "out.wav", 9)
    [said] = restore("a.wav --task bwe --cutoff 40k --end 1 -o out.wav")["notes"][-1:]
    assert "with --overwrite once" in said
    for name in re.findall(r"\.a2sb-\S+", said):
        (tmp_path / name).unlink()
    assert not drafts_in(tmp_path)


@pytest.mark.parametrize("case", ["stream", "stopped stream", "damaged journal", "no journal"])
def test_a_draft_that_cannot_be_used_is_still_kept(restorer, source, tmp_path, case):
    output = tmp_path / "out.wav"
    interrupted(restorer, source, output, 9)
    [journal] = tmp_path.glob(".a2sb-*.json")
    if case == "damaged journal":
        journal.write_text("{")
    elif case == "no journal":
        journal.unlink()
    before = drafts_in(tmp_path)
    with source.open("rb") as pipe:
        if case == "stopped stream":
            interrupted(restorer, pipe, output, 9)
        else:
            report = restorer.restore_file(pipe if case == "stream" else source, output, BWE)
            assert "to discard it" in report.notes[0]
    assert drafts_in(tmp_path) == before


def test_a_later_releases_resume_file_is_left_alone(restorer, source, tmp_path):
    interrupted(restorer, source, tmp_path / "out.wav", 9)
    [path] = tmp_path.glob(".a2sb-*.json")
    content = json.loads(path.read_text())
    path.write_text(json.dumps(content | {"version": content["version"] + 1}))
    before = drafts_in(tmp_path)
    with pytest.raises(InputError, match="upgrade a2sb-trt"):
        restorer.restore_file(source, tmp_path / "out.wav", BWE)
    assert drafts_in(tmp_path) == before


@pytest.mark.parametrize("call", ["open", "lstat"])
@pytest.mark.parametrize("ending", [".json", ".part"])
def test_a_disks_passing_fault_is_not_damage(restorer, source, tmp_path, monkeypatch, call, ending):
    interrupted(restorer, source, tmp_path / "out.wav", 9)
    before = drafts_in(tmp_path)
    sound = getattr(Path, call)

    def faulty(path, *arguments, **flags):
        if path.name in before and path.suffix == ending:
            raise OSError(errno.EIO, os.strerror(errno.EIO))
        return sound(path, *arguments, **flags)

    with monkeypatch.context() as patch, pytest.raises(A2SBError, match=os.strerror(errno.EIO)):
        patch.setattr(Path, call, faulty)
        restorer.restore_file(source, tmp_path / "out.wav", BWE)
    assert drafts_in(tmp_path) == before


def test_auto_stops_while_its_back_end_is_briefly_full(
    cli, toy_models, source, tmp_path, monkeypatch
):
    monkeypatch.setattr(choice, "candidates", lambda _: ["openvino", "onnxruntime"])
    job = "restore a.wav --task bwe --cutoff 4k --end 2 -o out.wav --model", toy_models[1]
    with monkeypatch.context() as patch:
        patch.setattr(finishing, "finish", ctrl_c)
        assert "on openvino" in cli(*job).err
    before = drafts_in(tmp_path)

    def full(*_):
        raise A2SBError("it is out of memory")

    with monkeypatch.context() as patch:
        patch.setattr("a2sb_trt.backends.openvino.OpenVinoBackend.__init__", full)
        refusal = cli(*job).refusal(1)
        assert "resume it with --backend openvino" in refusal and drafts_in(tmp_path) == before
        named = re.search(r"start another with (.*?),", refusal)[1]
        assert "had another back end (openvino)" in cli(*job, named).err
    assert "resuming after 2.0 s" in cli(*job, "--overwrite").err
    assert not drafts_in(tmp_path)


def test_auto_stops_at_another_precision(restorer, toy_models, source, tmp_path):
    interrupted(restorer, source, tmp_path / "out.wav", 9)
    [path] = tmp_path.glob(".a2sb-*.json")
    path.write_text(path.read_text().replace('"fp32"', '"fp16"'))  # as on another machine
    with (
        Restorer(toy_models[1], backend="openvino") as other,
        pytest.raises(A2SBError, match="began on openvino in fp16, and auto now chose"),
    ):
        other.restore_file(source, tmp_path / "out.wav", BWE)


@pytest.fixture
def upgrade(monkeypatch, tmp_path):
    """Makes the drafts so far those of another release, and perhaps bundles another model."""
    this_release = re.compile(rf"(?<![\w.]){re.escape(metadata.version('a2sb-trt'))}(?![\w.])")

    def run(model=None):
        for journal in tmp_path.rglob(".a2sb-*.json"):
            text, changes = this_release.subn("0.0.1", journal.read_text())
            assert changes
            journal.write_text(text)
        if model:
            monkeypatch.setattr(catalogue, "LITE", model)

    return run


@pytest.mark.parametrize("subtype", ["PCM_U8", "PCM_16", "FLOAT"])
def test_an_unchanged_method_keeps_every_bit_across_releases(restorer, tmp_path, upgrade, subtype):
    source = write(tmp_path / "a.wav", np.clip(4 * music(300_000, channels=2), -1, 1))
    interrupted(restorer, source, tmp_path / "out.wav", 12, subtype=subtype)
    upgrade()
    resumed, whole = (
        restorer.restore_file(source, tmp_path / name, BWE, subtype=subtype)
        for name in ("out.wav", "whole.wav")
    )
    assert any("are kept from a run with another release" in note for note in resumed.notes)
    assert resumed.clipped_samples == whole.clipped_samples
    np.testing.assert_array_equal(read(tmp_path / "out.wav"), read(tmp_path / "whole.wav"))


@pytest.mark.parametrize("suffix", [".wav", ".flac"])
def test_a_new_bundled_model_joins_on_though_it_is_stopped_again(
    toy_models, source, tmp_path, monkeypatch, upgrade, suffix
):
    output, other = (tmp_path / name / f"out{suffix}" for name in ("stopped", "straight"))
    monkeypatch.setattr(catalogue, "LITE", toy_models[1])
    monkeypatch.setattr(draft, "SECONDS_BETWEEN_COMMITS", 0)
    with Restorer("lite", precision="fp32") as old:
        for name in (output, other):
            interrupted(old, source, name, 7)
    kept = finished_audio(output.parent)
    upgrade(toy.write_model(tmp_path / "new", 2, ramp=-toy.RAMP))
    with Restorer("lite", precision="fp32") as new:
        new.restore_file(source, other, BWE)
        new.restore_file(source, tmp_path / f"new{suffix}", BWE)
        for windows in range(1, 9):
            interrupted(new, source, output, windows)
        assert finished_samples(output.parent) > len(kept)
        new.restore_file(source, output, BWE)
    found = read(output)
    fresh = read(tmp_path / f"new{suffix}")
    end = len(kept) + FADE
    np.testing.assert_array_equal(found, read(other))
    np.testing.assert_array_equal(found[: len(kept)], kept)
    np.testing.assert_array_equal(found[end:], fresh[end:])
    assert not np.array_equal(found[len(kept) : end], fresh[len(kept) : end])
    assert click_db(found, len(kept)) < 3 and not drafts_in(output.parent)


@pytest.mark.parametrize("left", [0, 500, 60_000])
def test_a_changed_method_is_joined_where_a_cut_would_click(
    restorer, tmp_path, monkeypatch, upgrade, left
):
    """The later release turns the music over, which is as large a change as a gap's fill makes."""
    source = write(tmp_path / "a.wav", music(65536 + left) / 2)
    output = tmp_path / "out.flac"

    def first_block(stage, source, start, stop, runner):
        yield next(source.blocks(start, stop))
        raise KeyboardInterrupt

    def turned(stage, source, start, stop, runner):
        return map(np.negative, source.blocks(start, stop))

    monkeypatch.setattr(BufferedStage, "render", first_block)
    interrupted(restorer, source, output, 99)
    kept = finished_audio(tmp_path)
    clean = read(source)
    upgrade()
    monkeypatch.setattr(BufferedStage, "render", turned)
    with monkeypatch.context() as patch:
        patch.setattr(finishing, "finish", ctrl_c)
        interrupted(restorer, source, output, 99)
    restorer.restore_file(source, output, BWE)
    found = read(output)
    end = len(kept)
    np.testing.assert_array_equal(found[:end], clean[:end])
    np.testing.assert_array_equal(found[end + FADE :], -clean[end + FADE :])
    assert click_db(found, end) < 0 and click_db(found, end + FADE) < 0
    assert click_db(np.r_[kept, -clean[end:]], end) > 10


def test_a_found_cutoff_may_change_and_a_lossy_input_be_decoded_anew(
    restorer, tmp_path, monkeypatch, upgrade
):
    """The rate is raised and the job starts late, so the draft and its input do not line up."""
    source = encode(tmp_path / "a.mp3", music(250_000, 32000, 2) / 2, "libmp3lame", 32000)
    output = tmp_path / "out.flac"
    job = {"task": BandwidthExtension(), "options": Options(start=0.7)}
    interrupted(restorer, source, output, 14, **job)
    upgrade()
    monkeypatch.setattr(sections, "find_edge", lambda _: BandEdge(7000.0, False))
    monkeypatch.setattr("a2sb_trt.audio.reading.checked", lambda block, *_: block + 1e-6)
    [said] = restorer.restore_file(source, output, **job).notes
    assert re.fullmatch(r"the first .* are kept from a run with another cutoff, .*, decoder", said)
    assert not drafts_in(tmp_path)
