"""Tuning chooses the cheapest sampler that matches the paper's, and jobs then use it."""

import json
import re

import numpy as np
import pytest

from a2sb_trt.models.catalogue import find_model
from a2sb_trt.models.tuning import write_tuning
from a2sb_trt.sampler.solvers import Sampler
from a2sb_trt_tools.tune.likeness import Measures, compare
from a2sb_trt_tools.tune.search import Search
from tests.support import exact, toy
from tests.support.audio import level_db, music, read, write

pytestmark = pytest.mark.slow

RATE = 44100


@pytest.fixture
def model(tmp_path):
    """A toy model whose own step count is the paper's 25."""
    return toy.with_steps(toy.write_model(tmp_path / "m"), 25)


def samplers_of(cli, tmp_path, flags=""):
    write(tmp_path / "a.wav", music(20_000))
    job = "restore a.wav --cutoff 4k --gap 0.1:0.2 --model m --overwrite --report r.json"
    result = cli(job, flags)
    assert result.status == 0, result.err
    [report] = json.loads((tmp_path / "r.json").read_text())["files"]
    return {task: tuple(each.values()) for task, each in report["samplers"].items()}, result.err


def store(model, **samplers):
    write_tuning(model, find_model(model).identity(), samplers)


def test_on_an_exact_network_it_rejects_the_poor_samplers_and_stores_a_good_one(
    cli, model, tmp_path, monkeypatch
):
    exact.register(tmp_path, monkeypatch)
    result = cli("tune --model m --backend exact --write-audio heard")
    assert result.status == 0, result.err
    assert re.search(r"up to \d+ windows, about \d+:\d\d:\d\d", result.err)
    verdicts = re.findall(r"^  dpm\+\+ +(\d+) .* (matches|differs)", result.out, re.M)
    assert verdicts.count(("4", "differs")) == 2
    assert [verdict for _, verdict in verdicts].count("matches") == 2

    tuned = find_model(model).tuned
    assert {task: each.solver for task, each in tuned.items()} == {
        "bwe": "dpm++",
        "inpaint": "dpm++",
    }
    assert all(6 <= each.steps <= 9 for each in tuned.values())

    names = "damaged", "ddpm-25-steps", f"dpm++-{tuned['bwe'].steps}-steps", "dpm++-4-steps"
    damaged, reference, chosen, poor = (
        level_db(read(tmp_path / f"heard/bwe-{name}.wav"), 5000) for name in names
    )
    assert damaged < poor < reference - 10
    assert abs(chosen - reference) < 3


def test_if_nothing_matches_the_reference_stays(cli, model, tmp_path, monkeypatch):
    """Of the candidates, only three passes are cheaper than this model's own four."""
    exact.register(tmp_path, monkeypatch)
    toy.with_steps(model, 5)
    (tmp_path / "music").mkdir()
    write(tmp_path / "music/a.flac", music(5 * 16000, 16000, channels=2) / 100, 16000)
    assert cli("tune music --model m --backend exact").out.count("differs") == 2
    assert set(find_model(model).tuned.values()) == {Sampler("ddpm", 5)}


@pytest.mark.parametrize(
    ("flags", "band", "gaps"),
    [
        ("", ("dpm++", 6, True), ("ddpm", 12, True)),
        ("--solver dpm++", ("dpm++", 6, True), ("dpm++", 9, False)),
        ("--preset fast", ("dpm++", 6, True), ("dpm++", 9, False)),
        ("--steps 3", ("ddpm", 3, False), ("ddpm", 3, False)),
    ],
)
def test_jobs_use_and_show_the_choice_unless_they_name_another(
    cli, model, tmp_path, flags, band, gaps
):
    store(model, bwe=Sampler("dpm++", 6), inpaint=Sampler("ddpm", 12))
    found, said = samplers_of(cli, tmp_path, flags)
    assert found == {"bwe": band, "inpaint": gaps}
    assert "dpm++ in 6 steps for bwe" in said


@pytest.mark.parametrize(
    "change",
    [
        {"model": "another"},
        {"version": 2},
        {"samplers": {"bwe": {"solver": "euler", "steps": 6}}},
        {"samplers": {"bwe": {"solver": "dpm++", "steps": 1}}},
        {"samplers": ["bwe"]},
    ],
)
def test_a_tuning_that_does_not_fit_leaves_the_reference(model, caplog, change):
    store(model, bwe=Sampler("dpm++", 6))
    content = json.loads((model / "tuning.json").read_text())
    (model / "tuning.json").write_text(json.dumps(content | change))
    assert find_model(model).tuned == {}
    assert "run a2sb-trt tune again" in caplog.text


def measures(seed, **shifts):
    random = np.random.default_rng(seed)
    values = {name: random.standard_normal((2000, 2)) for name in Measures._fields}
    for name, shift in shifts.items():
        values[name][:, 1] += shift
    return Measures(**values)


@pytest.mark.parametrize(
    ("shifts", "faults"),
    [
        ({"level": 1.3, "contrast": -1.3}, []),
        ({"level": 1.55}, ["level"]),
        ({"level": -1.55, "contrast": 1.55}, ["level", "contrast"]),
        ({"phase_error": -1.55}, ["phase error"]),
        ({"lsd": 1.55}, ["LSD"]),
        ({"lsd": -9}, []),
        ({"lsd": -9, "contrast": -1.55}, ["contrast"]),
    ],
)
def test_the_tolerance_is_the_difference_between_seeds_and_lsd_only_vetoes(shifts, faults):
    """Two draws with a spread of 1 differ by 1.41."""
    reference = [measures(seed) for seed in (0, 1)]
    candidate = [measures(seed, **shifts) for seed in (0, 1)]
    assert compare(candidate, reference).faults() == faults


def test_lite_keeps_its_one_pass(cli):
    assert "nothing is changed" in cli("tune --model lite").err
    assert find_model("lite").tuned == {}


@pytest.mark.parametrize(
    ("audio", "words"), [(music(RATE), "no 4.4 s"), (np.zeros(6 * RATE), "of unbroken sound")]
)
def test_music_that_cannot_serve_is_refused(cli, model, tmp_path, audio, words):
    write(tmp_path / "a.wav", audio)
    assert words in cli("tune a.wav --model m").refusal()


def test_a_users_file_of_that_name_is_not_replaced(cli, model):
    (model / "tuning.json").write_text('{"strings": "DADGAD"}')
    assert "--overwrite" in cli("tune --model m").refusal()


def test_build_suggests_it_on_a_cpu_and_only_the_same_weights_keep_their_tuning(
    no_gpu, cli, model, toy_models, tmp_path
):
    assert "run a2sb-trt tune --model" in cli("build --model m -o built").err
    store(tmp_path / "built", bwe=Sampler("dpm++", 6))
    assert "tune" not in cli("build --model m -o built").err
    assert find_model(tmp_path / "built").tuned == {"bwe": Sampler("dpm++", 6)}
    assert cli("build -o built --model", toy_models[2]).status == 0
    assert not (tmp_path / "built/tuning.json").exists()


def test_build_tunes_on_a_gpu_unless_told_not_to_and_outlives_a_failure(
    trt, cli, model, tmp_path, monkeypatch
):
    toy.with_steps(model, 5)
    build = "build --model m --precision fp32 -o built"
    assert "tun" not in cli(build, "--no-tune").err

    with monkeypatch.context() as patch:
        patch.setattr(Search, "until_a_match", lambda *_: 1 / 0)
        failed = cli(build)
    assert failed.status == 0
    assert "tuning failed (division by zero), so jobs use ddpm in 5 steps" in failed.err
    assert find_model(tmp_path / "built").tuned == {}

    assert "the reference" in cli(build).out
    assert find_model(tmp_path / "built").tuned.keys() == {"bwe", "inpaint"}
