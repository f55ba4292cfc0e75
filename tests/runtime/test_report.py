"""What a report proves: its hashes, its levels, and that its settings give the same file again."""

import hashlib
import io
import json
import shlex
import time
from dataclasses import asdict, fields
from datetime import UTC, datetime
from importlib.metadata import version
from inspect import signature

import numpy as np
import pytest

from a2sb_trt import BandwidthExtension, Inpainting, Options, Restorer
from a2sb_trt.tasks import TASKS
from a2sb_trt_tools import cli as command_line
from tests.support import tagging
from tests.support.audio import ROOT, music, read, write
from tests.support.jobs import BWE, interrupted

pytestmark = pytest.mark.slow


def sha256(path):
    return hashlib.sha256(path.read_bytes()).hexdigest()


def levels_of(report):
    return report.added_dbfs, report.added_peak_dbfs, report.added_db


def measured_levels(source, output):
    added = read(output) - read(source)
    power = np.mean(added**2)
    ratios = power, abs(added).max() ** 2, power / np.mean(read(source) ** 2)
    return pytest.approx(10 * np.log10(ratios), abs=0.006)


def test_the_release_the_time_the_hashes_and_the_levels(restorer, toy_models, tmp_path):
    source = write(tmp_path / "a.flac", music(70_000, channels=2))
    output = tmp_path / "b.flac"
    before = datetime.now(UTC).replace(microsecond=0)
    report = restorer.restore_file(source, output, BWE)
    assert before <= datetime.fromisoformat(report.time) <= datetime.now(UTC)
    assert report.release == version("a2sb-trt")
    assert (report.input_sha256, report.output_sha256) == (sha256(source), sha256(output))
    [expert] = json.loads((toy_models[1] / "manifest.json").read_text())["experts"]
    assert report.model_sha256 == hashlib.sha256(expert["graph_sha256"].encode()).hexdigest()
    assert (report.changed, report.details["stereo"]) == (True, "ms")
    assert levels_of(report) == measured_levels(source, output)
    stem = restorer.restore_file(source, None, BWE, Options(difference=True))
    assert levels_of(stem) == measured_levels(source, output)


def test_the_settings_have_every_argument(restorer, tmp_path):
    source = write(tmp_path / "a.wav", music(3000))
    tasks = [kind() for kind in TASKS]
    settings = restorer.restore_file(source, None, tasks, Options(end=np.inf)).settings
    assert json.loads(json.dumps(settings, allow_nan=False)) == settings
    hints = {"expected_seconds"}  # which only helps to choose the back end
    assert settings["restorer"].keys() == signature(Restorer).parameters.keys() - hints
    assert settings["options"].keys() == {field.name for field in fields(Options)}
    for kind in TASKS:
        assert settings["tasks"][kind.name].keys() == {field.name for field in fields(kind)}
    elsewhere = {"source", "output", "task", "options", "overwrite", "progress", "cancel"}
    assert settings["file"].keys() == signature(restorer.restore_file).parameters.keys() - elsewhere


@pytest.mark.parametrize(
    ("name", "output", "task", "options"),
    [
        ("a.wav", "b.wav", Inpainting([]), Options()),
        ("a.mp3", "b.flac", Inpainting([]), Options()),
        ("a.wav", "b.mp3", Inpainting([]), Options()),
        ("a.wav", "b.wav", Inpainting([(0.1, 0.11)]), Options(start=0.2)),
        ("a.wav", "b.wav", Inpainting([]), Options(difference=True)),
    ],
)
def test_a_file_in_which_nothing_was_mended_is_unchanged(
    restorer, tmp_path, name, output, task, options
):
    source = write(tmp_path / name, np.clip(9 * music(20_000), -1, 1))  # an MP3 then overshoots
    report = restorer.restore_file(source, tmp_path / output, task, options)
    assert (report.changed, *levels_of(report)) == (False, None, None, None)
    assert b"generated" not in (tmp_path / output).read_bytes()


@pytest.mark.parametrize(
    ("rate", "name", "subtype"),
    [(44100, "flac", None), (22050, "aiff", "FLOAT"), (44100, "opus", None)],
)
def test_a_resumed_job_has_the_hash_and_the_levels_of_an_unbroken_one(
    restorer, tmp_path, rate, name, subtype
):
    source = write(tmp_path / "a.wav", music(12 * rate, rate), rate)
    flags = {"options": Options(steps=2), "subtype": subtype}
    whole = restorer.restore_file(source, tmp_path / f"whole.{name}", BWE, **flags)
    output = tmp_path / f"out.{name}"
    interrupted(restorer, source, output, 7, **flags)
    resumed = restorer.restore_file(source, output, BWE, **flags)
    assert resumed.windows < whole.windows
    assert resumed.output_sha256 == whole.output_sha256 == sha256(output)
    assert levels_of(resumed) == pytest.approx(levels_of(whole), abs=0.011)


def test_pipes_have_the_hashes_of_all_their_bytes(restorer, tmp_path):
    source = write(tmp_path / "a.wav", music(70_000))
    tagging.with_chunks(source, after=tagging.chunk(b"note", bytes(300_000)))
    piped = io.BytesIO()
    report = restorer.restore_file(io.BytesIO(source.read_bytes()), piped, BWE)
    output = tmp_path / "b.wav"
    output.write_bytes(piped.getvalue())
    assert (report.input_sha256, report.output_sha256) == (sha256(source), sha256(output))
    assert levels_of(report) == measured_levels(source, output)

    part = io.BytesIO(source.read_bytes())
    task = Inpainting([])
    assert restorer.restore_file(part, io.BytesIO(), task, Options(end=0.1)).input_sha256 is None


def test_a_job_that_reads_far_ahead_is_measured_too(restorer, tmp_path, monkeypatch):
    monkeypatch.setattr("a2sb_trt.audio.original._MOST_KEPT", 1)  # as in a long job by workers
    source = write(tmp_path / "a.wav", music(4 * 65536))
    report = restorer.restore_file(source, tmp_path / "b.wav", BWE)
    assert levels_of(report) == measured_levels(source, tmp_path / "b.wav")


JOBS = [
    "dull.mp3 -o 0.flac",
    "a.wav -o 1.wav --cutoff 4k --subtype FLOAT --seed 7 --stereo lr",
    "a.wav -o 2.aiff --gap 0.1:0.2@2 --gap 0.3:0.301 --subtype DOUBLE --fill network",
    "a.wav -o 3.ogg --cutoff 5k --bitrate 160k --start 0.1 --end 0.4",
    "a.wav -o 4.opus --task bwe --cutoff 5k --preset fast",
    "a.wav -o 5.mp3 --cutoff 5k --gaps none.txt --solver dpm++ --steps 4",
    "a.wav -o 6.caf --cutoff 5k --difference --stereo parametric --device cpu",
    "a.wav -o 7.w64 --cutoff 5k --band-gain -3.5 --band-mode add --passage 0.1:0.3 --track 1",
    "a.wav -o 8.ogg --task inpaint --fill-clicks",
    "tape.wav -o 9.rf64 --cutoff 5k --gaps none.txt",
]


def test_a_job_that_is_run_again_from_its_report_gives_the_reports_hash(restore, tmp_path):
    write(tmp_path / "a.wav", music(22050, channels=2))
    write(tmp_path / "dull.mp3", music(8000, 16000), 16000)
    tagging.broadcast_wav(tmp_path / "tape.wav")
    (tmp_path / "none.txt").touch()
    entries = [restore(job) for job in JOBS]
    assert len({entry["output_sha256"] for entry in entries}) == len(JOBS)
    time.sleep(1)  # so that any clock in a file has moved on

    page = (ROOT / "docs/reports.md").read_text("utf-8")
    example = page.partition("```python\n")[2].partition("```")[0]
    for entry in entries:
        again = tmp_path / f"again-{entry['output']}"
        assert command_line.run([*shlex.split(entry["command"])[1:], "-o", str(again)]) == 0
        assert sha256(again) == entry["output_sha256"], entry["command"]

        (tmp_path / "report.json").write_text(json.dumps({"files": [entry]}))
        exec(example, {})
        [checked] = tmp_path.glob("check.*")
        assert sha256(checked) == entry["output_sha256"], entry["settings"]
        checked.unlink()


def test_the_command_keeps_odd_names_as_text(restore, tmp_path):
    name = "-it's $(a) b.wav"
    write(tmp_path / name, music(3000))
    entry = restore("--cutoff 4k -o out/ --", tmp_path.relative_to(tmp_path) / name)
    words = shlex.split(entry["command"])
    assert words[:5] == ["a2sb-trt", "restore", f"./{name}", "-o", entry["output"]]


def test_numpys_numbers_become_plain_ones(restorer, tmp_path):
    source = write(tmp_path / "a.wav", music(9000))
    tasks = [Inpainting(np.array([[0.1, 0.11]])), BandwidthExtension(np.float32(4000))]
    report = restorer.restore_file(source, None, tasks, Options(steps=np.int64(2)))
    settings = json.loads(json.dumps(asdict(report)["settings"]))
    assert settings["tasks"]["inpaint"]["gaps"] == [[0.1, 0.11]]
    assert (settings["tasks"]["bwe"]["cutoff_hz"], settings["options"]["steps"]) == (4000, 2)
