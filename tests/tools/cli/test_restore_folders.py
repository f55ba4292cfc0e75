"""Folders through the command line: every file is accounted for, and has an output of its own."""

import json
import os
import shutil
from pathlib import Path

import numpy as np
import pytest

from a2sb_trt.output import finishing
from a2sb_trt_tools import cli as command_line
from tests.support.audio import music, read, write
from tests.support.media import encode
from tests.support.permissions import modes

pytestmark = pytest.mark.slow

JOB = "--task bwe --cutoff 4k --steps 2 --precision fp32 --report r.json --model"
LEDGER = ".a2sb.outputs"


def put(name, samples=9000, skip=0):
    """The same music unless `skip` differs. An output is known by its length."""
    (path := Path(name)).parent.mkdir(parents=True, exist_ok=True)
    return write(path, music(skip + samples)[skip:])


def lengths(folder):
    return {path.name: len(read(path)) for path in Path(folder).glob("*.restored.*")}


@pytest.fixture
def run(cli, toy_models):
    """Gives the report, with what was said, and the output of each input under `wrote`."""

    def run(*words, status=0):
        result = cli("restore", *words, JOB, toy_models[1])
        assert result.status == status, result.err
        report = json.loads(Path("r.json").read_text())
        wrote = {each["input"]: each["output"] for each in report["files"]}
        return report | {"said": result.err, "wrote": wrote}

    return run


@pytest.fixture
def stopped(cli, toy_models, monkeypatch):
    """Runs a command that Ctrl-C stops when its first draft is whole."""

    def stop(*_, **__):
        raise KeyboardInterrupt

    def run(*words):
        with monkeypatch.context() as patch:
            patch.setattr(finishing, "finish", stop)
            assert cli("restore", *words, JOB, toy_models[1]).status == 130

    return run


def test_everything_on_a_shelf_is_restored_or_counted_with_its_reason(run):
    for name in ("a.wav", "...and more/e.wav", ".trash/f.wav", "old.restored.wav", "../far/d.wav"):
        put(f"shelf/{name}")
    encode(Path("shelf/b.webm"), music(9000), "libopus", 48000)
    encode(Path("shelf/c.mp4"), music(9000), "aac")
    for name in ("._a.wav", "cover.jpg", "player.ts"):
        Path("shelf", name).write_text("export {}")
    for name, target in (("linked", "../far"), ("round", "."), ("z.wav", "a.wav")):
        Path("shelf", name).symlink_to(target)
    report = run("shelf -o out")
    assert [*report["wrote"].values()] == [
        "out/...and more/e.restored.wav",
        "out/a.restored.wav",
        "out/b.restored.flac",
        "out/c.restored.flac",
    ]
    reasons = {Path(each["input"]).name: each["reason"] for each in report["left_out"]}
    assert "not audio" in reasons.pop("player.ts")
    assert reasons == {
        "._a.wav": "hidden",
        ".trash": "hidden",
        "cover.jpg": "no audio or video extension",
        "linked": "a link to a folder",
        "round": "a link to a folder",
        "old.restored.wav": "an earlier result",
        "z.wav": "another name of an input",
    }
    summary = report["said"].split("summary: ")[1]
    assert summary.startswith("4 restored, 8 left out\n")
    assert "2 left out (a link to a folder): shelf/linked, shelf/round\n" in summary

    named = run("shelf shelf/linked shelf/.trash -o out")
    assert [*named["wrote"]] == ["shelf/linked/d.wav", "shelf/.trash/f.wav"]
    assert "summary: 2 restored, 4 skipped, 6 left out" in named["said"]


@pytest.mark.parametrize("flags", ["", "--dry-run"])
def test_a_note_in_a_batch_names_its_file(run, flags):
    put("shelf/a.wav")
    cut = put("shelf/100%.wav")
    cut.write_bytes(cut.read_bytes()[:9000])
    assert "note: shelf/100%.wav: it is cut off" in run("shelf", flags)["said"]


def test_what_cannot_be_read_or_written_does_not_stop_the_rest(run):
    for name in ("closed/a", "listed/a", "lost+found/a", "read-only/a", "secret", "z"):
        put(f"in/{name}.wav")
    Path("in/broken.wav").symlink_to("nowhere")
    Path("in/loop.wav").symlink_to("loop.wav")
    os.mkfifo("in/pipe.wav")
    Path("empty").mkdir()
    closed = {"closed": 0, "listed": 0o444, "lost+found": 0, "read-only": 0o555, "secret.wav": 0}
    with modes({Path("in", name): mode for name, mode in closed.items()}):
        report = run("empty in", Path("n" * 300 + ".wav"), status=1)
    assert report["wrote"] == {"in/z.wav": "in/z.restored.wav"}
    errors = {each["input"]: each["error"] for each in report["failed"]}
    causes = {
        "empty": "holds no audio",
        "in/broken.wav": "No such file",
        "in/loop.wav": "symbolic links",
        "in/pipe.wav": "a pipe",
        "n" * 300 + ".wav": "too long",
    }
    for name in ("closed", "listed", "read-only/a.wav", "secret.wav"):
        causes[f"in/{name}"] = "Permission denied"
    assert errors.keys() == causes.keys()
    assert all(cause in errors[name] for name, cause in causes.items()), errors
    assert "summary: 1 restored, 1 left out, 9 failed" in report["said"]


def test_a_disks_lost_and_found_is_no_failure(run):
    put("disk/lost+found/a.wav"), put("disk/z.wav")
    with modes({Path("disk/lost+found"): 0}):
        said = run("disk")["said"]
    assert "1 left out (the folder cannot be read: Permission denied): disk/lost+found" in said
    assert lengths("disk") == {"z.restored.wav": 9000}


def test_names_too_long_for_an_ending_are_cut_and_stay_apart(run):
    stems = ["x" * 246 + "1", "x" * 246 + "2", "夜" * 82 + "3", "y" * 242]
    for number, stem in enumerate(stems):
        put(f"in/{stem}.wav", 9000 + number)
    wrote = run("in")["wrote"]
    assert [len(read(Path(wrote[f"in/{stem}.wav"]))) for stem in stems] == [*range(9000, 9004)]
    assert wrote[f"in/{stems[3]}.wav"] == f"in/{stems[3]}.restored.wav"
    assert len(run("in")["skipped"]) == 4


@pytest.mark.parametrize("flag", ["--report", "--plot"])
@pytest.mark.parametrize(
    "name", ["shut/r.png", "shut/new/r.png", "a.wav/r.png", "r" * 256 + ".png"]
)
def test_a_report_or_plot_that_cannot_be_written_fails_first(cli, flag, name):
    put("a.wav"), Path("shut").mkdir()
    with modes({Path("shut"): 0o555}):
        result = cli("restore a.wav --task bwe --cutoff 4k", flag, name)
    assert f"{flag} {name} cannot be written" in result.refusal()
    assert result.err.count("\n") == 1
    assert sorted(map(str, Path().rglob("*"))) == ["a.wav", "shut"]


@pytest.mark.parametrize(
    ("first", "second", "earlier", "out"),
    [
        ("a.mp3", "a.flac", "in", "in"),
        ("a.flac", "a.mp3", "in -o out", "out"),
        ("a.flac", "a.mp3", "in/a.flac", "in"),
        ("a.mp3", "a.flac", "in/a.mp3 -o out/a.restored.flac", "out"),
    ],
)
def test_an_input_that_is_added_gets_an_output_of_its_own(run, first, second, earlier, out):
    """The last two leave no ledger, and nor did release 0.2.0."""
    put(f"in/{first}", 9001)
    run(earlier)
    put(f"in/{second}", 9002)
    expected = {"a.restored.flac": 9001, f"{second}.restored.flac": 9002}
    for words, written in (("in", 1), ("in", 0), (f"in/{second} --overwrite", 1)):
        assert len(run(words, f"-o {out}/")["wrote"]) == written
        assert lengths(out) == expected
    Path("in", first).unlink()
    assert run("in -o", out)["skipped"] == [f"in/{second}"]


def test_overwriting_one_file_spares_its_neighbours_output(run):
    put("a.mp3", 9001), put("a.flac", 9002)
    run("a.mp3")
    assert not Path(LEDGER).exists()
    assert "a.restored.flac is another recording's name" in run("a.flac --overwrite")["said"]
    assert lengths(".") == {"a.restored.flac": 9001, "a.flac.restored.flac": 9002}


def test_namesakes_keep_their_outputs_in_any_order_and_after_a_move(run):
    for number in range(4):
        put(f"discs/{number}/a.wav", 9000 + number)
        run(f"discs/{number} -o out")
    before = lengths("out")
    assert sorted(before.values()) == [*range(9000, 9004)]
    assert (before["a.restored.wav"], before["a.wav.restored.wav"]) == (9000, 9001)
    Path("discs").rename("moved")
    shutil.copytree("moved", "copied", copy_function=shutil.copy)
    for folder in ("moved", "copied"):
        assert len(run(*(f"{folder}/{n}" for n in (3, 1, 2, 0)), "-o out")["skipped"]) == 4
    assert len(run(*(f"copied/{n}" for n in (2, 3, 1, 0)), "-o out --overwrite")["wrote"]) == 4
    assert lengths("out") == before


def test_a_script_that_takes_each_output_away_or_overwrites_it_gets_the_usual_name(run):
    for number, flag in enumerate(["", "", "--overwrite"]):
        put(f"{number}/a.wav", 9000 + number)
        run(f"{number}/a.wav -o out/", flag)
        assert lengths("out") == {"a.restored.wav": 9000 + number}
        if not number:
            Path("out/a.restored.wav").unlink()


def test_an_input_that_has_changed_is_pointed_out(run):
    put("in/a.wav")
    run("in")
    put("in/a.wav", skip=50_000)
    assert "1 skipped (it has changed since its output was made" in run("in")["said"]
    assert run("in --overwrite")["wrote"] == {"in/a.wav": "in/a.restored.wav"}
    assert "1 skipped (its output exists)" in run("in")["said"]


@pytest.mark.parametrize("ledger", [True, False])
def test_a_draft_stays_with_its_input(run, stopped, ledger):
    put("in/a.mp3", 90_001)
    stopped("in -o out")
    if not ledger:
        Path("out", LEDGER).unlink()
    put("in/a.flac", 90_002)
    assert "resuming after" in run("in -o out")["said"]
    assert lengths("out") == {"a.restored.flac": 90_001, "a.flac.restored.flac": 90_002}


def test_a_folder_that_was_half_finished_under_numbered_names_carries_on(run, stopped):
    """Release 0.2.0 numbered the later of the inputs that wanted one name."""
    put("in/a.flac", 9001), put("in/a.mp3", 9002), put("in/a.ogg", 90_003)
    put("in/a-2.flac", 9004, skip=50_000), put("in/b.wav", 9005)
    for source, name in (("a-2.flac", "a-2"), ("a.flac", "a"), ("a.mp3", "a-3")):
        run(f"in/{source} -o out/{name}.restored.flac")
    stopped("in/a.ogg -o out/a-4.restored.flac")
    report = run("in -o out")
    assert report["wrote"] == {
        "in/a.ogg": "out/a-4.restored.flac",
        "in/b.wav": "out/b.restored.wav",
    }
    assert "resuming after" in report["said"]
    Path("in/a.flac").unlink(), Path("in/a.mp3").unlink()
    assert run("in -o out")["wrote"] == {}


def test_an_input_that_was_once_taken_as_done_is_restored(run):
    """Release 0.2.0 restored a.mp3 twice when a.flac came, and passed over the second b.wav."""
    put("in/a.mp3", 9001), put("in/a.flac", 9002), put("in/b.wav", 9003, skip=50_000), put("b.wav")
    run("in/a.mp3 -o out/a.restored.flac"), run("b.wav -o out/b.restored.wav")
    shutil.copy("out/a.restored.flac", "out/a-2.restored.flac")
    assert run("in -o out")["wrote"] == {
        "in/a.flac": "out/a.flac.restored.flac",
        "in/b.wav": "out/b.wav.restored.wav",
    }


@pytest.mark.parametrize(("rate", "flags"), [(8000, ""), (96000, "--start 0.5")])
def test_an_output_with_no_ledger_is_known_at_any_rate_and_start(run, rate, flags):
    Path("in").mkdir()
    write(Path("in/a.wav"), np.r_[np.zeros((rate, 2)), music(rate // 2, rate, channels=2)], rate)
    run("in/a.wav", flags)
    assert run("in", flags)["skipped"] == ["in/a.wav"]


@pytest.fixture
def meanwhile(toy_models, monkeypatch):
    """Has another command run to its end just before the next one finishes its first file."""

    def arrange(words):
        finish = finishing.finish

        def finish_later(*arguments, **options):
            monkeypatch.setattr(finishing, "finish", finish)
            command = ["restore", *JOB.split(), str(toy_models[1]), *words.split()]
            command_line.run([*command, "--report", "other.json"])
            finish(*arguments, **options)

        monkeypatch.setattr(finishing, "finish", finish_later)

    return arrange


def test_two_commands_on_one_folder_count_each_others_files_as_skipped(run, meanwhile):
    for number, name in enumerate("abc"):
        put(f"in/{name}.wav", 9000 + number)
    meanwhile("in -o out")
    first = run("in -o out")
    second = json.loads(Path("other.json").read_text())
    assert (first["skipped"], first["failed"]) == (["in/b.wav", "in/c.wav"], [])
    assert (second["skipped"], second["failed"]) == (["in/a.wav"], [])
    assert "summary: 1 restored, 2 skipped\n" in first["said"]
    assert sorted(lengths("out").values()) == [9000, 9001, 9002]


def test_a_name_that_another_command_gave_to_another_recording_is_not_taken_as_done(run, meanwhile):
    put("in/a.wav", 9000)
    put("in/b.wav", 9001)
    put("other/b.wav", 9002, skip=50_000)
    meanwhile("other -o out")
    [failure] = run("in -o out", status=2)["failed"]
    assert "run this command again" in failure["error"]
    assert run("in -o out")["wrote"] == {"in/b.wav": "out/b.wav.restored.wav"}


def test_a_dry_run_writes_nothing_and_a_damaged_ledger_loses_nothing(run):
    put("in/a.flac", 9001), put("in/a.mp3", 9002)
    planned = run("in -o out --dry-run")["wrote"]
    assert not Path("out").exists()
    assert run("in -o out")["wrote"] == planned
    Path("out", LEDGER).write_bytes(b'\xff\0\n[1]\n{"output": "a.restored.flac", "in')
    assert len(run("in -o out")["skipped"]) == 2
    Path("in/a.flac").unlink()
    assert run("in -o out")["skipped"] == ["in/a.mp3"]
