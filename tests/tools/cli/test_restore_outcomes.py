"""What a restore command says that it did, and a folder of differences."""

import json
import re

import numpy as np
import pytest

from tests.support.audio import music, noise, read, write

pytestmark = pytest.mark.slow


@pytest.fixture
def shelf(tmp_path):
    (tmp_path / "in").mkdir()
    damaged = music(16000, 16000)
    damaged[8000:8200] = 0
    write(tmp_path / "in/damaged.wav", damaged, 16000)
    write(tmp_path / "in/whole.wav", noise(44100))
    write(tmp_path / "in/whole.flac", noise(44101, seed=1))


def test_a_default_job_says_what_it_did_and_no_more(restore, shelf):
    entry = restore("in/damaged.wav")
    _model, line = entry["said"].splitlines()
    did = f"filled 1 gap and extended the band from {entry['cutoff_hz']:.0f} Hz"
    level = f"the change is {abs(entry['added_db']):.0f} dB (below|above) the input"
    assert re.fullmatch(rf"wrote in/damaged.restored.wav \(.*\): {did}; {level}", line)

    entry = restore("in/whole.wav")
    _model, line = entry["said"].splitlines()
    assert line.endswith("): unchanged, as no damage was found")
    assert len(entry["notes"]) == 2


@pytest.mark.parametrize("flags", ["--dry-run", "--task bwe --task inpaint"])
def test_a_dry_run_and_a_named_task_say_what_was_not_found(restore, shelf, flags):
    said = restore("in/whole.wav", flags)["said"]
    assert "we looked for" in said
    assert "no low-pass edge was found" in said


@pytest.mark.parametrize(("flags", "done"), [("", "restored"), ("--dry-run", "to restore")])
def test_the_summary_counts_unchanged_files_apart(restore, shelf, tmp_path, flags, done):
    summary = restore("in -o out", flags)["said"].partition("summary: ")[2]
    assert summary.splitlines() == [
        f"1 {done}, 2 unchanged",
        "  2 unchanged (no damage was found): in/whole.flac, in/whole.wav",
    ]
    assert len(json.loads((tmp_path / "r.json").read_text())["files"]) == 3


def test_differences_lie_beside_results_and_each_stays_with_its_input(
    cli, restore, shelf, tmp_path
):
    folder = tmp_path / "in"
    assert "silent, as no damage" in restore("in/whole.wav --difference")["said"]
    restore("in")
    said = restore("in --difference")["said"]
    assert "summary: 1 restored, 1 unchanged, 1 skipped" in said
    lengths = {path.name: len(read(path)) for path in folder.glob("*.difference.*")}
    assert lengths == {
        "damaged.difference.wav": 44100,
        "whole.difference.wav": 44100,
        "whole.flac.difference.wav": 44101,
    }
    assert not np.any(read(folder / "whole.difference.wav"))
    for flags in ("", "--difference"):
        assert "summary: 0 restored, 3 skipped" in cli("restore in", flags).err


def test_a_bit_rate_for_a_lossless_output_is_refused_before_any_work(cli, shelf):
    result = cli("restore in/whole.wav --bitrate 192k")
    assert "leave out --bitrate" in result.refusal()
    assert "model" not in result.err
    assert "not understood" in cli("restore in/whole.wav -o a.mp3 --bitrate loud").refusal()
