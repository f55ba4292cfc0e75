"""The rule for every path that a command writes: nothing of the user's is lost unasked."""

import inspect
import random
import shutil
import typing
from pathlib import Path

import pytest

from a2sb_trt_tools import cli as command_line
from tests.support.commands import COMMANDS, inputs, put_mine, snapshot, start, work  # noqa: F401  # fixtures
from tests.support.permissions import modes

pytestmark = pytest.mark.slow

READS = {
    "restore": {"inputs", "model", "gaps"},
    "serve": {"files", "model"},
    "build": {"checkpoint"},
    "tune": {"music", "model"},
    "doctor": {"model"},
    "profile": {"model", "plan"},
    "train": {"folder", "checkpoint"},
    "eval": {"folder", "model", "checkpoint", "outputs"},
}
# For each parameter that is written: its flag, and the ending of a name that suits it.
WRITES = {
    "restore": {
        "output": ("-o", ".wav"),
        "report": ("--report", ".json"),
        "plot": ("--plot", ".png"),
        "write_gaps": ("--write-gaps", ".txt"),
    },
    "serve": {"folder": ("--folder", "")},
    "build": {"output": ("-o", "")},
    "tune": {"write_audio": ("--write-audio", "")},
    "doctor": {"json_file": ("--json", ".json")},
    "profile": {
        "json_file": ("--json", ".json"),
        "plot": ("--plot", ".png"),
        "trace": ("--trace", ".json"),
    },
    "train": {"output": ("-o", ".ckpt")},
    "eval": {"json_file": ("--json", ".json"), "write_damaged": ("--write-damaged", "")},
}
FLAGS = [(name, *each) for name, own in WRITES.items() for each in own.values()]
INPUTS = {
    "restore": ["music/a.wav", "gaps.txt", "toy/manifest.json", "toy/expert-0.onnx"],
    "serve": ["music/a.wav", "toy/manifest.json"],
    "build": ["toy/manifest.json"],
    "tune": ["long.flac", "slow/manifest.json"],
    "doctor": ["toy/manifest.json"],
    "profile": ["toy/manifest.json", "toy/expert-0.onnx"],
    "train": ["music/a.wav", "music/b.wav", "start.ckpt"],
    "eval": ["music/a.wav", "music/b.wav", "theirs/a.wav"],
}
IN_FOLDERS = "manifest.json expert-0.onnx expert-1of4.ckpt engines.md 4kHz/a.wav a2sb-serve-x/a"


def path_parameters(callback):
    for name, parameter in inspect.signature(callback).parameters.items():
        kind, option = typing.get_args(parameter.annotation)
        shown = option.metavar or ""
        if "Path" in repr(kind) or any(word in shown for word in ("FILE", "DIR", "PATH", "IN...")):
            yield name


def test_the_tables_hold_every_path_of_every_command():
    """A new option fails here until it is entered above, where the other tests take it up."""
    found = {
        each.name or each.callback.__name__: set(path_parameters(each.callback))
        for each in command_line.make_app().registered_commands
    }
    assert found == {name: READS[name] | WRITES[name].keys() for name in COMMANDS}


def command(name, flag):
    return COMMANDS[name].replace("--outputs theirs", "") if "damaged" in flag else COMMANDS[name]


def put_places(ending, ours):
    """Things to aim a flag at, each with the files that may go unasked, and with --overwrite."""
    places = {Path(f"new/place{ending}"): (set(), set())}
    for own in {ending, ".wav"} - {""}:
        mine = Path(f"mine{own}")
        put_mine(mine)
        places[mine] = set(), {mine}
    if ending:
        empty = Path(f"empty{ending}")
        empty.touch()
        places[empty] = {empty}, {empty}
        places[ours] = set() if ending == ".wav" else {ours}, {ours}
    for name in IN_FOLDERS.split():
        put_mine(Path("shelf", name))
    if ending:
        places[Path("shelf")] = set(), set()
        return places
    made = {path.relative_to(ours) for path in ours.rglob("*") if path.is_file()}
    for name in IN_FOLDERS.split():
        if Path(name) not in made:
            put_mine(ours / name)
    earlier = {ours / name for name in made}
    places[ours] = earlier if Path("manifest.json") in made else set(), earlier
    places[Path("shelf")] = set(), {Path("shelf", name) for name in made}
    return places


def respelled(path, ending, rng):
    """Another name for the same file."""
    way = rng.choice(["as it is", "absolute", "roundabout", "link", "hard link"])
    alias = Path(f"alias{ending}")
    if way == "link":
        alias.symlink_to(path)
        return alias
    if way == "hard link" and path.is_file():
        alias.hardlink_to(path)
        return alias
    return {"absolute": path.absolute(), "roundabout": Path("music/..", path)}.get(way, path)


def put_back(before):
    for path, content in snapshot().items():
        if before.get(path) != content:
            path.unlink()
    for path, content in before.items():
        if not path.exists():
            path.write_bytes(content)
    shutil.rmtree("new", ignore_errors=True)


@pytest.mark.parametrize(("name", "flag", "ending"), FLAGS)
def test_no_file_is_changed_unless_it_is_ours_or_named_with_overwrite(cli, name, flag, ending):
    rng = random.Random(f"{name} {flag}")
    ours = Path(f"ours{ending}")
    assert cli(command(name, flag), flag, ours).status == 0
    Path("music/a.restored.wav").unlink(missing_ok=True)
    places = put_places(ending, ours)
    places |= {Path(each): (set(), set()) for each in INPUTS[name]}
    at_first = snapshot()
    for place, (unasked, asked) in places.items():
        for overwrite in [""] if name == "serve" else ["", "--overwrite"]:
            named = respelled(place, ending, rng)
            before = snapshot()
            result = cli(command(name, flag), flag, named, overwrite)
            after = snapshot()
            changed = {path for path in before if after.get(path) != before[path]}
            allowed = set(asked if overwrite else unasked)
            if allowed or (overwrite and place.parts[0] == "new"):
                allowed.add(named)  # it may be an alias, whose own place is taken
            if allowed and place.suffix == ending:
                assert result.status == 0, (place, named, overwrite, result.err)
            assert changed <= allowed, (place, named, overwrite, result.err)
            assert result.status == 0 or after == before, (place, named, overwrite, result.err)
            put_back(at_first)


@pytest.mark.parametrize(("name", "flag", "ending"), FLAGS)
def test_a_place_that_cannot_be_written_fails_before_the_work(cli, work, name, flag, ending):  # noqa: F811
    Path("shut").mkdir()
    before = snapshot()
    with modes({Path("shut"): 0o555}):
        for place in (f"shut/new/a{ending}", f"gaps.txt/a{ending}", f"{'n' * 256}/a{ending}"):
            result = cli(command(name, flag), flag, place)
            assert "cannot be written" in result.err
            assert (result.status != 0, result.err.count("\n"), result.out) == (True, 1, "")
    assert (work, snapshot()) == ([], before)
