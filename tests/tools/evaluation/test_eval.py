import json
import shutil
import sys
from itertools import product

import numpy as np
import pytest
import soxr
from scipy import ndimage, signal

from a2sb_trt_tools.evaluation.cases import Cutoff, Gaps
from tests.support.audio import db, level_db, low_passed, music, noise, read, write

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


def fine_structure(cells):
    smooth = np.log(ndimage.uniform_filter1d(cells, 5, axis=1)[:, 2:-2] + 1e-8)
    return smooth - ndimage.uniform_filter1d(smooth, 31, axis=0)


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
        if case == "8kHz":
            pair = [fine_structure(each)[409:744].ravel() for each in (true, found)]
            expected["partials"] = np.corrcoef(pair)[0, 1]
        if case == "500ms":
            clean = read(tmp_path / "clean/song.wav")
            mended = read(tmp_path / "500ms.wav")
            gap = slice(99225, 121275)
            expected["gap_sdr_db"] = expected["near_gain_db"] = db(clean[gap], mended[gap])
            expected["near_lsd"] = np.sqrt(squares[1:744, 190:242].mean(axis=0)).mean()
        given = {key: value for key, value in result["files"]["song"].items() if value is not None}
        given.pop("missing_db", None)  # which the test of dull files covers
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
        *product(["6kHz-stereo"], ["damaged input", "toy"]),
        *product(["6kHz-hiss"], ["damaged input", "shaped noise", "toy"]),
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


def test_it_gives_no_warning_of_the_damage_that_it_makes(evaluate, cli, toy_models):
    result = cli("eval clean --gap-ms 1000 --fill network --steps 2 --model", toy_models[1])
    assert (result.status, "note:" in result.err) == (0, False)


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


def test_direction_is_scored_in_the_lost_band(evaluate, tmp_path):
    source, other = noise(88200), noise(88200, seed=1)
    write(tmp_path / "clean/song.wav", np.c_[source, source / 2], subtype="FLOAT")
    for name, right in (("centred", source), ("diffuse", other / 2), ("inverted", -source / 2)):
        (tmp_path / name).mkdir()
        write(tmp_path / name / "song.wav", np.c_[source, right], subtype="FLOAT")
    tools = "--outputs centred --outputs diffuse --outputs inverted"
    results, table = evaluate("--stereo-cutoff 6k", tools)
    means = [each["mean"] for each in results[:3]]
    assert [each["balance_error_db"] for each in means] == pytest.approx([6.02, 0, 0], abs=0.15)
    assert [each["correlation_error"] for each in means] == pytest.approx([0, 1, 2], abs=0.02)
    assert "6.02 dB" in table


def test_hiss_is_scored_in_a_pause_and_under_the_music(evaluate, cli, tmp_path):
    # The music is a low tone, so all that shaped noise continues is the hiss and a fainter noise.
    tone = 0.2 * np.sin(np.arange(5 * 44100) / 10)
    faint = noise(len(tone), seed=1) / 0.2 * tone.std() * 10 ** (-35 / 20)
    write(tmp_path / "clean/song.wav", tone + faint, subtype="FLOAT")
    assert cli("eval clean --hiss-cutoff 6k --write-damaged damaged").status == 0
    damaged = read(tmp_path / "damaged/6kHz-hiss/song.wav")
    below_cutoff_db = 10 * np.log10(6000 / 22050)
    lead_in_db = 20 * np.log10(damaged[:80_000].std() / tone.std())
    assert lead_in_db == pytest.approx(-25 + below_cutoff_db, abs=0.5)

    results, _ = evaluate("--hiss-cutoff 6k --outputs damaged")
    stored, _, shaped = (each["mean"] for each in results)
    assert stored["hiss_shift_db"] is None
    assert shaped["hiss_shift_db"] == pytest.approx(10 * np.log10(11), abs=0.3)
    hz = np.arange(6000, 16000)
    slope_db = 10 * np.log10(np.sum((hz / (6000 * 2**-0.25)) ** -3.0) / 22050)
    rolled_off_db = 10 * np.log10((5700 - 4243) / (6000 - 4243))  # of the top half-octave
    assert shaped["pause_db"] == pytest.approx(-25 + slope_db + rolled_off_db, abs=0.5)


def test_files_that_get_worse_are_counted_apart_if_they_were_always_dull(evaluate, tmp_path):
    white = noise(44100)
    clips = {"bright": white, "dull": low_passed(white, 2000) + white / 10**4, "song": white / 2}
    (tmp_path / "theirs").mkdir()
    for name, clip in clips.items():
        write(tmp_path / f"clean/{name}.wav", clip, subtype="FLOAT")
        write(tmp_path / f"theirs/{name}.wav", white * (name != "song"), subtype="FLOAT")
    results, table = evaluate("--cutoff 4k --outputs theirs")
    assert results[0]["worse"] == {
        "had_a_band": {"files": 2, "by_lsd": 1, "by_visqol": None},
        "always_dull": {"files": 1, "by_lsd": 1, "by_visqol": None},
    }
    lost_db = 10 * np.log10(1 - 4000 / 22050)
    assert results[1]["files"]["bright"]["missing_db"] == pytest.approx(lost_db, abs=0.1)
    assert "always dull" in table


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
        ("clean --hiss-cutoff auto", "give --hiss-cutoff a frequency"),
        ("clean --cutoff 20k", "give 500 to"),
        ("clean --gap-ms 0.03", "give 0.1 to"),
        ("clean --seconds nan", "--seconds"),
        ("clean --gap-ms 300 --seconds 4 --outputs clean", "at least 5 s"),
        ("clean --steps 1", "steps"),
        ("clean --stereo wide", "choose parametric"),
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
