import json
import shutil
import sys
from itertools import product

import numpy as np
import pytest
import soxr
from scipy import signal

from a2sb_trt_tools.evaluation.cases import Cutoff, Gaps
from tests.support.audio import db, level_db, music, noise, read, write

pytestmark = pytest.mark.slow


@pytest.fixture
def evaluate(cli, tmp_path):
    (tmp_path / "clean").mkdir()
    write(tmp_path / "clean/song.wav", music(5 * 44100 + 100), subtype="FLOAT")

    def run(*parts):
        result = cli("eval clean --json e.json", *parts)
        assert result.status == 0, result.err
        return json.loads((tmp_path / "e.json").read_text())["results"], result.out

    return run


def power(audio):
    window = signal.get_window("hann", 2048)
    spectra = signal.stft(
        audio, window=window, nperseg=2048, noverlap=1536, boundary="even", padded=False
    )[2]
    return abs(spectra * window.sum()) ** 2


def test_a_models_scores_are_those_of_the_files_that_restore_writes(
    evaluate, cli, restore, toy_models, tmp_path
):
    cases = "--cutoff 8k --gap-ms 500"
    results, table = evaluate(cases, "--steps 3 --precision fp32 --model", toy_models[1])
    assert cli("eval clean --write-damaged damaged", cases).status == 0
    true = power(read(tmp_path / "clean/song.wav"))
    for case, flags, cells in (
        ("8kHz", "--task bwe --cutoff 8k", np.s_[372:744]),
        ("500ms", "--task inpaint --gap 2.25:2.75", np.s_[1:744, 196:235]),
    ):
        report = restore(f"damaged/{case}/song.wav -o {case}.wav --steps 3", flags)
        found = power(read(tmp_path / f"{case}.wav"))
        [result] = [each for each in results if (each["case"], each["method"]) == (case, "toy")]
        squares = np.log10((true + 1e-8) / (found + 1e-8)) ** 2
        scaled = np.sqrt(true) * np.sqrt(true * found).sum() / true.sum()
        level = 10 * np.log10(found[cells].sum() / true[cells].sum())
        expected = {
            "lsd": np.sqrt(squares.mean(axis=0)).mean(),
            "sispec_db": 10 * np.log10((scaled**2).sum() / ((scaled - np.sqrt(found)) ** 2).sum()),
            "damaged_lsd": np.sqrt(squares[cells].mean(axis=0)).mean(),
            "level_db": level,
            "level_error_db": abs(level),
        }
        if case == "500ms":
            clean = read(tmp_path / "clean/song.wav")
            mended = read(tmp_path / "500ms.wav")
            gap = slice(99225, 121275)
            expected["gap_sdr_db"] = expected["near_gain_db"] = db(clean[gap], mended[gap])
            expected["near_lsd"] = np.sqrt(squares[1:744, 190:242].mean(axis=0)).mean()
        given = {key: value for key, value in result["files"]["song"].items() if value is not None}
        assert given == pytest.approx(expected, rel=2e-3)
        assert result["phase_error"] == pytest.approx(report["phase_error"])
        assert f"{expected['level_db']:+.1f} dB" in table
    assert sum(results[2]["phase_error_counts"]) == (1024 - 371) * 431


def test_several_models_are_scored_under_their_own_names(evaluate, toy_models):
    shutil.copytree(toy_models[1], "a")
    shutil.copytree(toy_models[2], "b")
    job = "--cutoff 4k --seconds 1 --steps 3 --precision fp32"
    results, table = evaluate(job, "--model a --model b --model a")
    both = {each["method"]: each["mean"] for each in results if each["settings"]}
    assert list(both) == ["a", "b"]
    assert both["a"] != both["b"]
    for name, scores in both.items():
        assert f"{name}, partitions" in table
        assert evaluate(job, "--model", name)[0][-1]["mean"] == scores


def test_the_default_protocol(evaluate, toy_models):
    results, _ = evaluate("--steps 2 --model", toy_models[2])
    bands = ["4kHz", "8kHz", "12kHz"]
    codecs = [f"mp3-{kbit}k" for kbit in (32, 64, 96)]
    gaps = [f"{ms}ms" for ms in (2, 20, 80, 300, 500, 1000)]
    expected = [
        *product(bands, ["damaged input", "shaped noise", "toy"]),
        *product(codecs, ["damaged input", "toy"]),
        *product(gaps, ["damaged input", "cross-fade", "prediction alone", "toy"]),
    ]
    assert [(each["case"], each["method"]) for each in results] == expected


def test_steps_and_partitions_are_swept_in_every_case(evaluate, toy_models):
    sweep = "--steps 2 --steps 3 --partitions 2 --partitions 4"
    results, _ = evaluate("--cutoff 4k --gap-ms 300", sweep, "--model", toy_models[2])
    assert [each["case"] for each in results] == ["4kHz"] * 6 + ["300ms"] * 7
    swept = {(r["settings"]["partitions"], r["settings"]["steps"]): r["mean"] for r in results[2:6]}
    assert swept[2, 2] == swept[4, 2] != swept[4, 3] == swept[2, 3]


def test_fills_are_scored_side_by_side(evaluate, toy_models):
    fills = "--fill guided --fill network"
    results, _ = evaluate("--gap-ms 2 --steps 3", fills, "--model", toy_models[1])
    hole, _, prediction, guided, network = (each["mean"] for each in results)
    assert [each["settings"]["fill"] for each in results[3:]] == ["guided", "network"]
    assert guided == prediction
    assert guided["near_gain_db"] > 10 > hole["near_gain_db"] == 0 > network["near_gain_db"]


def test_shaped_noise_falls_9_db_an_octave_from_the_top_half_octave():
    case, white = Cutoff(4000), noise(200_000)
    dull = case.damage(white)
    top = level_db(dull, 4000 / 2**0.5, 4000)
    assert level_db(dull, 4200) < top - 90
    mended = case.shaped_noise(dull)
    for hz in (5000, 10_000, 20_000):
        expected = top - 9 * np.log2(hz / (4000 * 2**-0.25))
        assert level_db(mended, hz - 200, hz + 200) == pytest.approx(expected, abs=1)


def test_the_cross_fade_joins_both_sides_at_equal_power():
    case, clean = Gaps(1000), noise(11 * 44100)
    holed = case.damage(clean)
    gaps = np.r_[2 * 44100 : 3 * 44100, 7 * 44100 : 8 * 44100]
    np.testing.assert_array_equal(np.flatnonzero(holed != clean), gaps)
    mended = case.cross_fade(holed)
    assert mended[gaps].reshape(20, -1).std(axis=1) == pytest.approx(0.2, rel=0.06)
    assert mended[[88200, 132299]] == pytest.approx(clean[[88199, 132300]])


def test_other_tools_outputs(evaluate, cli, tmp_path):
    clean = read(tmp_path / "clean/song.wav")
    shutil.copy(tmp_path / "clean/song.wav", tmp_path / "clean/song 2.wav")
    for folder in ("flat", "cases/4kHz"):
        (tmp_path / folder).mkdir(parents=True)
    for name in ("song", "song 2"):
        half = soxr.resample(clean / 2, 44100, 48000)[:-300]
        write(tmp_path / f"flat/{name}_48K.flac", np.c_[half, half], 48000, "PCM_24")
        write(tmp_path / f"cases/4kHz/{name}.wav", clean, subtype="FLOAT")
    results, _ = evaluate("--cutoff 4k --outputs flat --outputs cases")
    assert [each["method"] for each in results] == [
        "flat",
        "cases",
        "damaged input",
        "shaped noise",
    ]
    assert results[0]["mean"]["level_db"] == pytest.approx(-6.02, abs=0.05)
    assert results[0]["mean"]["sispec_db"] > 25
    assert (results[1]["mean"]["lsd"], results[1]["mean"]["sispec_db"]) == (0, 200)
    assert "say with one --cutoff" in cli("eval clean --outputs flat").refusal()
    write(tmp_path / "cases/4kHz/song.wav", clean[:44100])
    assert "lasts 1.0 s" in cli("eval clean --outputs cases").refusal()
    (tmp_path / "cases/4kHz/song.wav").unlink()
    assert "no output for clean/song.wav" in cli("eval clean --outputs cases").refusal()


def test_visqol_gives_a_perfect_copy_its_known_score(evaluate, cli, monkeypatch):
    results, _ = evaluate("--cutoff 4k --seconds 2 --visqol --outputs clean")
    assert results[0]["mean"]["visqol"] == pytest.approx(4.732, abs=1e-3)
    assert results[1]["mean"]["visqol"] < 4
    monkeypatch.setitem(sys.modules, "visqol", None)
    assert '".[visqol]"' in cli("eval clean --visqol").refusal()


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("a\0\t20\ttrain", "names no file"),
        ("a\tnan\ttrain", "top_khz is nan"),
        ("a\t20", "split is empty"),
    ],
)
def test_a_bad_row_of_a_listing_is_named(evaluate, cli, tmp_path, row, cause):
    (tmp_path / "clean/corpus.tsv").write_text(f"path\ttop_khz\tsplit\n\n{row}\n")
    line = cli("eval clean").refusal()
    assert "at line 3" in line and cause in line


def test_a_listing_limits_it_to_what_training_holds_out(evaluate, tmp_path):
    write(tmp_path / "clean/quiet.wav", np.zeros(50_000))
    rows = ["Path\ttop_khz\tsplit", "gone.wav\t20\ttrain", "", "song.wav\t20\tvalidation "]
    (tmp_path / "clean/corpus.tsv").write_text(
        "\r\n".join([*rows, "quiet.wav\t20\tvalidation"]), "utf-8-sig"
    )
    assert list(evaluate("--cutoff 4k --outputs clean")[0][0]["files"]) == ["song"]


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("nowhere", "is not a folder"),
        ("clean --cutoff auto", "give --cutoff a frequency"),
        ("clean --cutoff 20k", "give 500 to"),
        ("clean --gap-ms 0.03", "give 0.1 to"),
        ("clean --seconds nan", "--seconds"),
        ("clean --gap-ms 300 --seconds 4 --outputs clean", "at least 5 s"),
        ("clean --steps 1", "steps"),
        ("clean --json clean/song.wav", "is one of the recordings"),
    ],
)
def test_refusals(evaluate, cli, words, cause):
    assert cause in cli("eval", words).refusal()


def test_lite_beats_the_methods_that_learn_nothing_on_music_that_it_has_not_heard(
    evaluate, tmp_path
):
    write(tmp_path / "clean/song.wav", music(10 * 44100), subtype="FLOAT")
    results, _ = evaluate("--model lite --cutoff 4k --gap-ms 300")
    _, noise_, band, _, fade, _, gap = (each["mean"] for each in results)
    assert band["damaged_lsd"] < 0.9 * noise_["damaged_lsd"]
    assert gap["damaged_lsd"] < 0.95 * fade["damaged_lsd"]
    assert gap["level_error_db"] < 4
    assert band["level_error_db"] < 4


def test_solvers_repeat_for_a_sweep(cli, toy_models, tmp_path):
    (tmp_path / "sweep").mkdir()
    write(tmp_path / "sweep/a.flac", music(44100))
    flags = "--cutoff 4k --solver ddpm --solver dpm++ --steps 4 --json s.json --model"
    result = cli("eval sweep", flags, toy_models[1])
    assert "steps 4, solver dpm++" in result.out
    results = json.loads((tmp_path / "s.json").read_text())["results"]
    paper, ours = [each for each in results if each["settings"]]
    assert (paper["settings"]["solver"], ours["settings"]["solver"]) == ("ddpm", "dpm++")
    assert paper["mean"] != ours["mean"]
