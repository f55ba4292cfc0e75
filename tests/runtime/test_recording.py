"""Previews: any stretch of an open recording, as the whole result has it."""

import threading

import numpy as np
import pytest
import soxr

from a2sb_trt import BandwidthExtension, CancelledError, Inpainting, InputError, Options
from tests.support.audio import db, music, read, write


@pytest.mark.parametrize(("rate", "subtype"), [(44100, "PCM_16"), (16000, "PCM_32")])
def test_a_preview_has_the_samples_of_the_whole_result(restorer, tmp_path, rate, subtype):
    audio = soxr.resample(music(5 * 11025, 11025, channels=2), 11025, rate)
    audio[3 * rate : 3 * rate + 500] = 0
    source, whole = write(tmp_path / "a.wav", audio, rate, subtype), tmp_path / "whole.wav"
    found, named = [BandwidthExtension(), Inpainting()], [BandwidthExtension(3000), Inpainting([])]
    with restorer.open_recording(source, folder=tmp_path) as recording:
        assert (recording.rate, recording.length, recording.channels) == (rate, *audio.shape)
        assert np.array_equal(recording.read(-2, 9), [[0, 0], [0, 0], *read(source)[:9]])
        for tasks in (found, named, found):
            report = restorer.restore_file(source, whole, tasks, subtype="DOUBLE", overwrite=True)
            original, restored, new_rate = recording.preview(tasks, Options(start=2.5, end=4))
            assert new_rate == 44100
            assert np.array_equal(restored, read(whole)[110250:176400])
            assert db(soxr.resample(read(source), rate, 44100)[110250:176400], original) > 90
        assert len(report.gaps) == 1
        assert (recording.damage.gaps, recording.damage.details) == (report.gaps, report.details)
    with pytest.raises(InputError, match="closed"):
        recording.preview(found)


def test_reading_tells_its_progress_and_can_be_cancelled(restorer, tmp_path):
    source, cancel, seen = write(tmp_path / "a.flac", music(200_000)), threading.Event(), []
    restorer.open_recording(source, progress=seen.append).close()
    assert len(seen) > 1
    assert seen[-1] == 200_000 / 44100
    with pytest.raises(CancelledError):
        restorer.open_recording(source, progress=lambda _: cancel.set(), cancel=cancel)
