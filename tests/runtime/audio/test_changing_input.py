"""An input that changes during its job stops the job, and none of the change is written."""

import os
import struct

import numpy as np
import pytest

from a2sb_trt import Inpainting, InputError, Options
from tests.support.audio import music, read, write
from tests.support.jobs import BWE

RATE = 44100
QUICK = Options(steps=2)
AUDIO = music(20 * RATE) / 2


def retag(path):
    """Adds a chunk before the audio, in place, as tag editors do. Every sample moves."""
    data = path.read_bytes()
    chunk = b"note" + struct.pack("<I", 2) + b"hi"
    size = struct.pack("<I", len(data) + len(chunk) - 8)
    path.write_bytes(data[:4] + size + data[8:12] + chunk + data[12:])


def save_over(path):
    write(path, -AUDIO, subtype="PCM_24")


def save_over_and_keep_the_date(path):
    before = path.stat()
    save_over(path)
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))


def cut_short(path):
    os.truncate(path, path.stat().st_size * 3 // 4)


def once(change, path):
    waiting = [change]
    return lambda _: waiting and waiting.pop()(path)


@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("a.wav", save_over),
        ("a.wav", save_over_and_keep_the_date),
        ("a.wav", cut_short),
        ("a.flac", save_over),
        ("a.flac", cut_short),
    ],
)
def test_a_change_after_the_survey_stops_the_job(restorer, tmp_path, name, change):
    source = write(tmp_path / name, AUDIO, subtype="PCM_24")
    output = tmp_path / "out.wav"
    with pytest.raises(InputError, match="it changed while it was being read"):
        restorer.restore_file(source, output, Inpainting([]), progress=once(change, source))
    assert not output.exists()


def test_a_job_that_was_stopped_by_a_retag_resumes_to_the_right_audio(restorer, tmp_path):
    source = write(tmp_path / "a.wav", AUDIO, subtype="PCM_24")
    whole = restorer.restore_file(source, tmp_path / "whole.wav", BWE, QUICK)

    def retag_midway(progress):
        if progress.windows == 4:
            retag(source)

    with pytest.raises(InputError, match="it changed"):
        restorer.restore_file(source, tmp_path / "out.wav", BWE, QUICK, progress=retag_midway)
    resumed = restorer.restore_file(source, tmp_path / "out.wav", BWE, QUICK)
    assert resumed.windows < whole.windows
    np.testing.assert_array_equal(read(tmp_path / "out.wav"), read(tmp_path / "whole.wav"))


def test_a_change_during_the_only_read_is_noticed(restorer, tmp_path):
    source = write(tmp_path / "a.wav", AUDIO, subtype="PCM_24")
    with pytest.raises(InputError, match="it changed"):
        restorer.open_recording(source, progress=once(retag, source))
