import inspect
import json
import shutil
import subprocess
import sys

import numpy as np
import pytest

import a2sb_trt
from a2sb_trt import BandwidthExtension, Inpainting, InputError, Options, Restorer
from tests.support.audio import music, noise, read, write

BWE = BandwidthExtension(4000)


def test_the_public_names():
    released = "A2SBError BandwidthExtension Estimate Inpainting InputError Options Progress Report"
    checks = "check_format check_job inspect_file FileInfo OUTPUT_EXTENSIONS"
    others = "Restorer Recording CancelledError OutputBusyError OutputExistsError"
    assert set(a2sb_trt.__all__) == set(f"{released} {checks} {others}".split())


def test_public_docstrings_give_every_argument():
    methods = [each for name, each in vars(Restorer).items() if name.startswith(("rest", "est"))]
    for each in [*(getattr(a2sb_trt, name) for name in a2sb_trt.__all__), *methods]:
        is_error = inspect.isclass(each) and issubclass(each, Exception)
        if callable(each) and not is_error:
            text = each.__doc__ + (a2sb_trt.Estimate.__doc__ if each is a2sb_trt.Report else "")
            names = inspect.signature(each).parameters.keys() - {"self"}
            assert [name for name in names if f" {name}: " not in text] == [], each
    assert all("Returns:" in each.__doc__ and "Raises:" in each.__doc__ for each in methods)


def test_a_file_gives_what_the_array_gives(restorer, tmp_path):
    audio = music(70001, channels=2)
    report = restorer.restore_file(write(tmp_path / "a.wav", audio, subtype="FLOAT"), None, BWE)
    assert report.output == str(tmp_path / "a.restored.wav")
    np.testing.assert_array_equal(
        read(tmp_path / "a.restored.wav"), restorer.restore_array(audio, 44100, BWE)[0]
    )
    assert (report.windows, report.cutoff_hz, report.gaps) == (4, 4000, [])


def test_the_callers_array_is_left_alone(restorer):
    audio = noise(9000)
    restorer.restore_array(audio, 44100, [Inpainting([(0.05, 0.1)]), BWE])
    np.testing.assert_array_equal(audio, noise(9000))


@pytest.mark.parametrize(
    ("task", "preset", "passes"),
    [(BWE, "default", 2), (BWE, "paper", 49), (Inpainting([(0, 0.01)]), "paper", 199)],
)
def test_presets(restorer, task, preset, passes):
    seen = []
    restorer.restore_array(noise(900), 44100, task, Options(preset=preset), progress=seen.append)
    assert [progress.windows for progress in seen] == list(range(passes + 1))


@pytest.mark.parametrize(
    ("audio", "rate", "cause"),
    [
        (np.zeros(9, np.int16), 44100, "give floats"),
        (np.zeros((65, 9000)), 44100, "number of channels"),
        (np.zeros((9, 2, 2)), 44100, "shape"),
        (np.zeros(0), 44100, "no audio"),
        (np.array([0, np.nan]), 44100, "NaN"),
        (np.zeros(9), 44.1, "sample rate"),
    ],
)
def test_bad_arrays(restorer, audio, rate, cause):
    with pytest.raises(InputError, match=cause):
        restorer.restore_array(audio, rate, BWE)


@pytest.mark.parametrize(
    "options",
    [
        {"steps": 1},
        {"steps": 2.5},
        {"seed": -1},
        {"seed": 2**64},
        {"preset": "x"},
        {"start": np.nan},
        {"end": 0},
    ],
)
def test_bad_options(options):
    with pytest.raises(InputError):
        Options(**options)


@pytest.mark.parametrize(
    ("edit", "cause"),
    [
        (lambda m: m.update(version=2), "upgrade a2sb-trt"),
        (lambda m: m.pop("experts"), "lacks 'experts'"),
        (lambda m: m.update(default_steps="9"), "default_steps"),
        (lambda m: m["partitions"].reverse(), "t ranges"),
        (lambda m: m["partitions"][0].update(expert=7), "expert's number"),
        (lambda m: m["experts"][0].update(graph="../expert-0.onnx"), "outside the model folder"),
        (lambda m: m["experts"][0].update(graph="/dev/zero"), "outside the model folder"),
        (lambda m: m["experts"][0].update(graph_sha256="../x"), "no hash"),
        (lambda m: m["experts"][0].update(rest="gone"), "gone is missing"),
        (lambda m: m["experts"][0]["files"].update({"expert-0.onnx": 5}), "bytes, not 5"),
    ],
)
def test_a_damaged_model_folder(toy_models, tmp_path, edit, cause):
    manifest = shutil.copytree(toy_models[2], tmp_path / "model") / "manifest.json"
    content = json.loads(manifest.read_text())
    edit(content)
    manifest.write_text(json.dumps(content))
    with pytest.raises(InputError, match=cause):
        Restorer(manifest.parent)


def test_restoring_loads_no_torch_and_no_telemetry(toy_models):
    program = f"""
import sys, numpy, a2sb_trt
with a2sb_trt.Restorer({str(toy_models[1])!r}) as restorer:
    restorer.restore_array(numpy.ones(99), 44100, a2sb_trt.BandwidthExtension(4000))
print([name for name in sys.modules if name == "torch" or "telemetry" in name or "hub" in name])
"""
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "[]\n"


def test_a_program_may_end_with_windows_in_flight(two_experts):
    program = f"""
import numpy, a2sb_trt as a
restorer = a.Restorer({str(two_experts)!r})
task, options = a.BandwidthExtension(4000), a.Options(steps=2)
blocks, _ = restorer.restore_stream([numpy.ones(900_000)], 44100, task, options)
next(blocks)
"""
    result = subprocess.run([sys.executable, "-c", program], capture_output=True, check=False)
    assert (result.returncode, result.stderr) == (0, b"")
