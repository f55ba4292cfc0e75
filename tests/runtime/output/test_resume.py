"""Long jobs that are stopped in every way."""

import errno
import fcntl
import itertools
import os
import random
import resource
import shutil
import signal
import subprocess
import sys
import time
import types
from pathlib import Path

import numpy as np
import pytest

from a2sb_trt import A2SBError, Inpainting, InputError, Options, Restorer
from tests.support.audio import ROOT, music, read, write
from tests.support.jobs import BWE, finished_samples, interrupted
from tests.support.media import encode, inspect

pytestmark = pytest.mark.slow

BLOCKS = 12
# Commits after every block, so that kills also land inside commits.
EAGER = """
import signal
signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job inherits none
from a2sb_trt.output import draft
draft.SECONDS_BETWEEN_COMMITS = 0
from a2sb_trt_tools.cli import main
main()
"""


@pytest.fixture
def source(tmp_path):
    return write(tmp_path / "a.flac", music(BLOCKS * 65536))


@pytest.mark.parametrize(
    ("suffix", "subtype"),
    [
        (".flac", None),
        (".wav", "FLOAT"),
        (".wav", "PCM_32"),
        (".rf64", "PCM_24"),
        (".aiff", "PCM_16"),
        (".aiff", "FLOAT"),
        (".caf", None),
        (".w64", None),
        (".mp3", None),
    ],
)
def test_ctrl_c_twice_then_the_same_audio(restorer, source, tmp_path, suffix, subtype):
    whole = tmp_path / f"whole{suffix}"
    output = tmp_path / f"out{suffix}"
    expected = restorer.restore_file(source, whole, BWE, subtype=subtype)
    for _ in range(2):
        interrupted(restorer, source, output, 14, subtype=subtype)
    report = restorer.restore_file(source, output, BWE, subtype=subtype)
    np.testing.assert_array_equal(read(output), read(whole))
    assert report.windows < 0.7 * expected.windows
    assert report.clipped_samples == expected.clipped_samples
    assert sorted(tmp_path.iterdir()) == [source, output, whole]


def test_the_fast_preset_resumes_and_is_another_job_than_the_default(restorer, source, tmp_path):
    fast = Options(preset="fast")
    expected = restorer.restore_file(source, tmp_path / "whole.wav", BWE, fast).windows
    for name, options in (("a.wav", fast), ("b.wav", Options())):
        interrupted(restorer, source, tmp_path / name, 10, options=options)
        windows = restorer.restore_file(source, tmp_path / name, BWE, fast).windows
        assert (windows < expected) == (options is fast)
        np.testing.assert_array_equal(read(tmp_path / name), read(tmp_path / "whole.wav"))


def test_both_tasks_resume_at_another_rate_with_their_tags(restorer, tmp_path):
    audio = music(700_000, 48000, 2)
    tasks = [Inpainting([(1, 1.2), (12, 12.1)]), BWE]
    source = encode(tmp_path / "a.flac", audio, "flac", 48000, {"title": "kept"})
    restorer.restore_file(source, tmp_path / "whole.flac", tasks)
    interrupted(restorer, source, tmp_path / "out.flac", 30, tasks)
    seen = []
    restorer.restore_file(source, tmp_path / "out.flac", tasks, progress=seen.append)
    np.testing.assert_array_equal(read(tmp_path / "out.flac"), read(tmp_path / "whole.flac"))
    assert inspect(tmp_path / "out.flac")[0]["title"] == "kept"
    assert seen[-1].windows == seen[-1].total_windows


@pytest.mark.parametrize("suffix", [".flac", ".wav"])
@pytest.mark.parametrize("ending", ["json", "part"])
def test_damaged_resume_files_cost_only_time(restorer, source, tmp_path, caplog, ending, suffix):
    whole = tmp_path / f"whole{suffix}"
    output = tmp_path / f"out{suffix}"
    interrupted(restorer, source, output, 14)
    [path] = tmp_path.glob(f".a2sb-*.{ending}")
    os.truncate(path, path.stat().st_size // 2)
    for name in (whole, output):
        restorer.restore_file(source, name, BWE)
    np.testing.assert_array_equal(read(output), read(whole))
    assert "is damaged" in caplog.text
    assert len([*tmp_path.glob(".a2sb-*")]) == (2 if ending == "json" else 0)


def test_two_jobs_cannot_write_one_output(restorer, toy_models, source, tmp_path):
    refusals = []

    def intrude(state):
        if state.windows == 9:
            with Restorer(toy_models[1]) as other, pytest.raises(InputError) as refusal:
                other.restore_file(source, tmp_path / "out.wav", BWE, Options(seed=1))
            refusals.append(str(refusal.value))

    restorer.restore_file(source, tmp_path / "out.wav", BWE, progress=intrude)
    assert ["another job is writing" in text for text in refusals] == [True]
    restorer.restore_file(source, tmp_path / "whole.wav", BWE)
    np.testing.assert_array_equal(read(tmp_path / "out.wav"), read(tmp_path / "whole.wav"))


def test_free_space_is_checked_first(restorer, source, tmp_path, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: types.SimpleNamespace(free=10**6))
    with pytest.raises(A2SBError, match=r"needs about 3\.1 MB, and its disk has 1\.0 MB free"):
        restorer.restore_file(source, tmp_path / "out.wav", BWE, progress=pytest.fail)
    assert list(tmp_path.iterdir()) == [source]


@pytest.mark.parametrize("suffix", [".flac", ".wav"])
@pytest.mark.parametrize("share", [0.6, 0.9999])
def test_a_disk_that_fills_up(restorer, source, tmp_path, suffix, share):
    whole = tmp_path / f"whole{suffix}"
    output = tmp_path / f"out{suffix}"
    expected = restorer.restore_file(source, whole, BWE)
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (int(share * whole.stat().st_size), limits[1]))
    try:
        with pytest.raises(A2SBError, match=f"cannot be written: {os.strerror(errno.EFBIG)}"):
            restorer.restore_file(source, output, BWE)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert not output.exists()
    assert restorer.restore_file(source, output, BWE).windows < 0.7 * expected.windows
    np.testing.assert_array_equal(read(output), read(whole))


@pytest.mark.parametrize("refusals", [2, 10**6])
def test_a_scanner_that_holds_the_resume_file_ends_no_job(
    restorer, source, tmp_path, monkeypatch, refusals
):
    """Windows refuses to replace a file that another program has open."""
    interrupted(restorer, source, tmp_path / "out.wav", 10)
    before = finished_samples(tmp_path)
    replace = Path.replace
    calls = itertools.count()

    def held(path, target):
        if target.suffix == ".json" and next(calls) < refusals:
            raise PermissionError(errno.EACCES, "Access is denied")
        return replace(path, target)

    monkeypatch.setattr(Path, "replace", held)
    interrupted(restorer, source, tmp_path / "out.wav", 14)
    assert (finished_samples(tmp_path) > before) == (refusals == 2)
    windows = [
        restorer.restore_file(source, tmp_path / f"{n}.wav", BWE).windows for n in ("out", "whole")
    ]
    assert windows[0] < windows[1]
    np.testing.assert_array_equal(read(tmp_path / "out.wav"), read(tmp_path / "whole.wav"))
    assert not [*tmp_path.glob(".a2sb-*")]


def test_a_share_without_locks_is_not_taken_for_another_job(restorer, tmp_path, monkeypatch):
    def unsupported(*_):
        raise OSError(errno.ENOTSUP, "Operation not supported")

    monkeypatch.setattr(errno, "ENOTSUP", 45)  # as on macOS, where it is not EOPNOTSUPP
    monkeypatch.setattr(fcntl, "flock", unsupported)
    restorer.restore_file(write(tmp_path / "a.wav", music(9000)), tmp_path / "out.wav", BWE)
    assert len(read(tmp_path / "out.wav")) == 9000


def started(model, source, output):
    """The command line, once it has loaded its model."""
    words = ["restore", source, "--task=bwe", "--cutoff=4k", "--precision=fp32", "-o", output]
    command = [sys.executable, "-c", EAGER, *words, "--model", model]
    process = subprocess.Popen(command, stderr=subprocess.PIPE, text=True, cwd=ROOT)
    assert "model toy" in process.stderr.readline()
    return process


@pytest.mark.parametrize("suffix", [".flac", ".wav"])
def test_killed_at_ten_random_moments_in_each_format(
    restorer, toy_models, source, tmp_path, suffix
):
    """A moment is a share of the output written, then a few milliseconds."""
    whole = tmp_path / f"whole{suffix}"
    rng = random.Random(suffix)
    resumed = 0
    windows = restorer.restore_file(source, whole, BWE).windows
    for turn in range(10):
        folder = tmp_path / str(turn)
        folder.mkdir()
        output = folder / f"out{suffix}"
        size = (turn + rng.random()) / 11 * whole.stat().st_size
        if turn % 3 == 2:  # so that the kill hits a job that is itself resuming
            interrupted(restorer, source, output, 10)
        old = set(folder.iterdir())
        with started(toy_models[1], source, output) as process:
            while process.poll() is None and not any(
                path.stat().st_size > size for path in set(folder.glob(".*.part")) - old
            ):
                time.sleep(0.002)
            time.sleep(rng.uniform(0, 0.02))
            process.kill()
        if not output.exists():
            resumed += restorer.restore_file(source, output, BWE).windows < windows
            assert list(folder.iterdir()) == [output]
        np.testing.assert_array_equal(read(output), read(whole))
    assert resumed >= 4


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_says_how_to_resume(toy_models, tmp_path, number):
    source = write(tmp_path / "a.flac", music(200 * 65536))
    with started(toy_models[1], source, tmp_path / "out.flac") as process:
        while process.poll() is None and not finished_samples(tmp_path):
            time.sleep(0.01)
        process.send_signal(number)
        said = process.stderr.read()
    assert (process.returncode, "Traceback" in said) == (130, False)
    assert "the same job resumes" in said
