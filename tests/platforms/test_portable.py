"""What must hold on every platform. These need only the base install, pytest and SciPy."""

import io
import os
import platform
import subprocess
import sys

import numpy as np
import pytest
import soundfile
from scipy import signal

from a2sb_trt import BandwidthExtension, Inpainting, InputError, Restorer
from a2sb_trt_kernels.library import library
from a2sb_trt_kernels.x86 import processor
from tests.support.audio import db, level_db, music, read, write

BWE = BandwidthExtension(4000)


@pytest.fixture(scope="module")
def lite():
    with Restorer("lite") as restorer:
        yield restorer


def command(*words, cwd, **environment):
    words = [sys.executable, "-m", "a2sb_trt_tools", "restore", "--model=lite", *words]
    done = subprocess.run(words, cwd=cwd, env=os.environ | environment, capture_output=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_an_x86_build_has_the_fast_layers():
    x86 = platform.machine() in ("x86_64", "AMD64")
    for name in ("convolve", "convolve_directly", "attend"):
        assert {hasattr(library(), f"a2sb_{name}_{isa}") for isa in ("avx2", "avx512")} == {x86}
    assert processor.why_not_built() is None


def test_a_short_restore_mends_both_kinds_of_damage(lite, tmp_path):
    clean = music(2 * 44100)
    dull = signal.sosfiltfilt(signal.ellip(12, 0.1, 80, 5000, fs=44100, output="sos"), clean)
    source = write(tmp_path / "a.flac", np.where(abs(np.arange(len(dull)) - 40000) < 200, 0, dull))
    report = lite.restore_file(source, tmp_path / "b.flac", [Inpainting(), BandwidthExtension()])
    restored = read(tmp_path / "b.flac")
    assert (len(report.gaps), report.cutoff_hz) == (1, pytest.approx(4900, abs=300))
    assert level_db(restored, 6000, 12000) == pytest.approx(level_db(clean, 6000, 12000), abs=6)
    assert db(dull[39801:40200], restored[39801:40200]) > 6
    assert 50 < report.peak_rss_mb < 20_000
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.flac", "b.flac"]  # and no lock


def test_an_mp3_is_read_whole_and_no_descriptor_is_left_open(lite, tmp_path):
    def lowest_free():
        with source.open("rb") as file:
            return file.fileno()

    source, free = write(tmp_path / "a.mp3", music(20000)), []
    for suffix in ("flac", "wav", "mp3", "flac"):
        report = lite.restore_file(source, tmp_path / f"b.{suffix}", Inpainting(), overwrite=True)
        assert not [note for note in report.notes if "no gaps" not in note]
        free.append(lowest_free())
    assert (len(set(free)), len(read(tmp_path / "b.flac"))) == (1, 20000)


def test_a_second_job_is_refused_and_a_stopped_one_resumes(lite, tmp_path):
    source, output = write(tmp_path / "a.flac", music(6 * 65536)), tmp_path / "b.flac"

    def interfere(progress):
        if progress.windows == progress.total_windows:
            with pytest.raises(InputError, match="another job"):
                lite.restore_file(source, output, BWE)
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        lite.restore_file(source, output, BWE, progress=interfere)
    resumed = lite.restore_file(source, output, BWE)
    assert resumed.windows < lite.restore_file(source, tmp_path / "c.flac", BWE).windows
    assert np.array_equal(read(output), read(tmp_path / "c.flac"))
    assert len([*tmp_path.iterdir()]) == 3


def test_a_name_that_is_too_long_is_refused_before_the_work(lite, tmp_path):
    source, output = write(tmp_path / "a.wav", music(9000)), tmp_path / f"{'x' * 300}.wav"
    with pytest.raises(InputError, match="cannot be written"):
        lite.restore_file(source, output, BWE, progress=pytest.fail)


def test_a_log_in_another_code_page_takes_any_name(tmp_path):
    write(tmp_path / "Dvořák [1].flac", music(9000))
    name = "*[1].flac" if sys.platform == "win32" else "Dvořák [1].flac"
    log = command(name, "--dry-run", cwd=tmp_path, PYTHONIOENCODING="cp1252")
    assert log.decode("cp1252").splitlines()[0] == "Dvo\\u0159ák [1].flac"


def test_a_pipe_carries_every_byte(tmp_path):
    source = write(tmp_path / "a.wav", music(9000))
    piped = command("a.wav", "--task=inpaint", "-o", "-", cwd=tmp_path)
    assert np.array_equal(soundfile.read(io.BytesIO(piped))[0], read(source))
