"""A fill invents no sound in a rest, and a job says beforehand what it cannot do well."""

import subprocess

import numpy as np
import pytest

from a2sb_trt import Inpainting, Options, Restorer
from tests.support.audio import music, noise, read, write

RATE = 44100
QUICK = Options(steps=2)
MP3_BYTES_A_SECOND = 16_000


@pytest.fixture(scope="module")
def lite():
    with Restorer("lite") as opened:
        yield opened


def dbfs(samples):
    return 10 * np.log10(np.mean(np.square(samples, dtype=float)) + 1e-30)


@pytest.mark.parametrize(
    ("floor", "lead_in", "loudest_dbfs"), [(0, 0.35, -200), (1e-4, 0.35, -84), (5e-3, 0.5, -54)]
)
def test_a_frame_lost_in_a_lead_in_is_as_quiet_as_it(lite, tmp_path, floor, lead_in, loudest_dbfs):
    audio = np.r_[floor * noise(round(lead_in * RATE)), music(3 * RATE)]
    source = tmp_path / "a.mp3"
    clean = write(tmp_path / "a.wav", audio, subtype="FLOAT")
    subprocess.run(["ffmpeg", "-v", "error", "-i", clean, "-b:a", "128k", source], check=True)
    data = bytearray(source.read_bytes())
    first = MP3_BYTES_A_SECOND // 12
    data[first : first + 500] = bytes(500)
    source.write_bytes(data)

    report = lite.restore_file(source, tmp_path / "out.wav", Inpainting(), subtype="FLOAT")
    [(start, end)] = report.gaps
    assert end < lead_in
    assert dbfs(read(tmp_path / "out.wav")[round(start * RATE) : round(end * RATE)]) < loudest_dbfs


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("scale", [1e-300, 1e-160, 1e-59])
def test_the_faintest_doubles_give_a_silent_fill(restorer, scale):
    audio = scale * music(2 * RATE, channels=2).astype(float)
    task = Inpainting([(0.3, 0.302, 1), (0.6, 0.62), (1, 1.1)])
    found, _ = restorer.restore_array(audio, RATE, task, QUICK)
    assert np.abs(found).max() <= 2 * scale
    np.testing.assert_array_equal(found[: RATE // 4], audio[: RATE // 4])


def notes_on(restorer, folder, gaps):
    source = write(folder / "a.wav", music(20 * 8000, 8000), 8000)
    return " ".join(restorer.estimate(source, Inpainting(gaps)).notes)


def test_a_note_names_the_middle_of_a_very_long_gap(restorer, tmp_path):
    assert "silence from 5.00 to 11.00 s" in notes_on(restorer, tmp_path, [(4, 12)])
    assert "silence" not in notes_on(restorer, tmp_path, [(4, 9)])


def test_only_more_than_a_tenth_gets_a_note(restorer, tmp_path):
    assert notes_on(restorer, tmp_path, [(1, 2), (5, 6)]) == ""
    notes = notes_on(restorer, tmp_path, [(1, 2), (5, 6), (9, 10)])
    assert notes.startswith("15% of the recording is to be replaced by generated sound")


def test_that_note_comes_before_the_work_on_found_gaps_too(restorer, caplog):
    audio = music(RATE // 2)
    audio[np.arange(len(audio)) % 2048 >= 1748] = 0
    said = []
    restorer.restore_array(audio, RATE, Inpainting(), progress=lambda _: said.append(caplog.text))
    assert "% of the recording is to be replaced" in said[0]
