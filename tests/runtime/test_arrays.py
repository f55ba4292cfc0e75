"""Arrays in any layout, tensors, and the report and the estimate of an array's job."""

import hashlib
import subprocess
import sys
from dataclasses import asdict

import numpy as np
import pytest
import torch

from a2sb_trt import BandwidthExtension, Inpainting, InputError, Options
from tests.support.audio import ROOT, music, write

BWE = BandwidthExtension(4000)
TASKS = Inpainting(), BandwidthExtension()


@pytest.mark.parametrize("channels", [1, 2, 3])
@pytest.mark.parametrize("channels_first", [None, True])
def test_channels_may_come_first(restorer, channels, channels_first):
    audio = np.stack([music(9000 + shift)[shift:] for shift in range(channels)], axis=1)
    expected, _ = restorer.restore_array(audio, 22050, BWE)
    found, rate = restorer.restore_array(audio.T, 22050, BWE, channels_first=channels_first)
    assert (found.shape, rate) == ((channels, 18000), 44100)
    assert np.array_equal(found, expected.T)

    expected, _ = restorer.restore_stream([audio], 22050, BWE)
    pieces = np.split(audio.T, [5000, 5002], axis=1)
    found, _ = restorer.restore_stream(pieces, 22050, BWE, channels_first=channels_first)
    assert np.array_equal(np.hstack(list(found)), np.vstack(list(expected)).T)


def test_a_shape_that_could_be_either_has_its_channels_last_unless_stated(restorer):
    audio = np.full((2, 40), 0.1)
    assert restorer.restore_array(audio, 22050, BWE)[0].shape == (4, 40)
    assert restorer.restore_array(audio, 22050, BWE, channels_first=True)[0].shape == (2, 80)
    with pytest.raises(InputError, match="number of channels is 9000"):
        restorer.restore_array(np.zeros((9000, 2)), 22050, BWE, channels_first=True)


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64, torch.bfloat16])
def test_a_tensor_gives_what_its_array_gives(restorer, dtype):
    tensor = torch.tensor(music(9000, channels=2).T, dtype=dtype, requires_grad=True)
    array = np.array(tensor.tolist(), np.float64 if dtype == torch.float64 else np.float32)
    found, _ = restorer.restore_array(tensor, 44100, BWE)
    assert isinstance(found, np.ndarray)
    assert np.array_equal(found, restorer.restore_array(array, 44100, BWE)[0])
    with pytest.raises(InputError, match="give floats"):
        restorer.restore_array(torch.zeros(9, dtype=torch.int16), 44100, BWE)


@pytest.mark.parametrize("difference", [False, True])
def test_an_array_has_the_report_and_the_estimate_of_its_file(restorer, tmp_path, difference):
    audio = (music(32000, 16000, 2) / 2).astype(np.float32)
    audio[8000:8200] = 0
    source = write(tmp_path / "a.wav", audio, 16000, subtype="FLOAT")
    options = Options(difference=difference, start=0.25)
    restored, _, report = restorer.restore_array_with_report(audio.T, 16000, TASKS, options)
    assert report.gaps == [(0.5, 0.5125)]
    assert report.input_sha256 == hashlib.sha256(audio.T.tobytes()).hexdigest()
    assert report.output_sha256 == hashlib.sha256(restored.tobytes()).hexdigest()
    assert np.array_equal(restored, restorer.restore_array(audio.T, 16000, TASKS, options)[0])

    of_file = restorer.restore_file(source, None, TASKS, options)
    shared = "cutoff_hz gaps windows details samplers changed added_db model_sha256 phase_error"
    for key in shared.split():
        assert asdict(report)[key] == asdict(of_file)[key], key
    assert report.settings | {"file": {}} == of_file.settings | {"file": {}}

    estimate = restorer.estimate_array(audio.T, 16000, TASKS, options)
    assert (estimate.windows, estimate.details) == (report.windows, report.details)
    assert estimate.seconds > 0


def test_an_arrays_notes_are_in_its_report(restorer):
    silence = np.zeros(9000)
    _, _, report = restorer.restore_array_with_report(silence, 44100, BWE)
    assert not report.changed
    assert "digital silence" in report.notes[0]
    assert restorer.estimate_array(silence, 44100, BWE).notes == report.notes


@pytest.mark.slow
def test_the_data_loader_example_runs(tmp_path):
    write(tmp_path / "dull.wav", music(8000, 8000), 8000)
    write(tmp_path / "whole.flac", music(96000, 48000, 2), 48000)
    command = [sys.executable, ROOT / "examples/data_loader.py", tmp_path]
    printed = subprocess.check_output(command, text=True)
    assert printed.startswith("a batch of (2, 2, 88200), generated above [")
    dull, whole = map(float, printed.partition("[")[2].partition("]")[0].split(","))
    assert 3000 < dull <= 4000 < 15000 < whole
