"""Naming the damage, and looking before waiting."""

import json
import tracemalloc

import numpy as np
import pytest
import soxr
from matplotlib.image import imread

from a2sb_trt_tools import plot
from tests.support.audio import music, noise, read, write

pytestmark = pytest.mark.slow

GAPS = [[0.5, 0.75], [61.25, 61.5]]


@pytest.fixture
def damaged(tmp_path):
    audio = soxr.resample(soxr.resample(music(4 * 44100), 44100, 8820), 8820, 44100)
    audio[88200:99225] = 0
    return write(tmp_path / "a.flac", audio)


@pytest.fixture
def look(cli, toy_models, tmp_path):
    write(tmp_path / "long.wav", noise(62_000), 1000)

    def run(*flags):
        result = cli("restore long.wav --dry-run --report r.json --model", toy_models[1], *flags)
        return (
            result if result.status else json.loads((tmp_path / "r.json").read_text())["files"][0]
        )

    return run


def test_times_and_frequencies_as_people_type_them(look, cli, toy_models, damaged):
    assert look("--task inpaint --gap 500ms:0.75 --gap 1:01.25-1:01.5")["gaps"] == GAPS
    for text in ("4000", "4k", "4kHz", "4.0KHZ", "4000Hz"):
        result = cli("restore a.flac --dry-run --task bwe --model", toy_models[1], "--cutoff", text)
        assert "cutoff  4000 Hz" in result.out


def test_a_dry_run_tells_what_the_job_then_does(cli, restore, toy_models, damaged, tmp_path):
    result = cli("restore a.flac --task inpaint --task bwe --dry-run --model", toy_models[1])
    assert (result.status, list(tmp_path.iterdir())) == (0, [damaged])
    report = restore("a.flac --task inpaint --task bwe")
    assert (report["gaps"], 3770 <= report["cutoff_hz"] <= 4190) == ([[2, 2.25]], True)
    for text in (f"{report['cutoff_hz']:.0f} Hz", "2.000:2.250", f"{report['windows']} windows"):
        assert text in result.out


def test_a_preview_equals_that_stretch_of_the_whole(restore, damaged, tmp_path):
    restore("a.flac --task inpaint --task bwe -o whole.flac")
    restore("a.flac --task inpaint --task bwe -o part.flac --start 2.1 --end 0:03")
    np.testing.assert_array_equal(
        read(tmp_path / "part.flac"), read(tmp_path / "whole.flac")[92610:132300]
    )


def test_the_plot_shows_the_new_band_and_marks_the_damage(restore, damaged, tmp_path):
    name = damaged.rename(tmp_path / r"$\bad{$ 夜.flac")
    restore(name, "--task inpaint --task bwe --plot p.png")
    pixels = imread(tmp_path / "p.png")[..., :3]
    before, after = (pixels[rows, 100:300].mean() for rows in (slice(80, 180), slice(370, 470)))
    assert after > before + 0.2
    marked = abs(pixels - np.array([0x35, 0xE0, 0xFF]) / 255).max(axis=-1) < 0.1
    assert np.count_nonzero(marked.sum(axis=1) > 400) >= 2  # the cutoff, in both panels
    assert np.count_nonzero(marked[:, 520:560].all(axis=1)) >= 12  # the gap


def test_a_plots_memory_does_not_grow_and_its_times_are_right(tmp_path):
    peaks = []
    for seconds in (60, 600):
        audio = np.zeros(8000 * seconds, np.float32)
        audio[6000 * seconds :][:800] = 0.5
        path = write(tmp_path / "a.wav", audio, 8000)
        tracemalloc.start()
        panel = plot.panel("", path, 0, None, shown_at=0)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        assert panel.levels[0].argmax() / panel.levels.shape[1] == pytest.approx(0.75, abs=0.003)
    assert peaks[1] < 1.2 * peaks[0]
