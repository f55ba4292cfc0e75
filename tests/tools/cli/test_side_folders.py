"""--plot and --write-gaps for many files."""

from pathlib import Path

import pytest

from tests.support.audio import music, write

pytestmark = pytest.mark.slow

GAP_STARTS = {"a.wav": 0.25, "a.flac": 0.5, "side b/a.wav": 0.75}


@pytest.fixture
def tapes(cli):
    Path("tapes/side b").mkdir(parents=True)
    for name, start in GAP_STARTS.items():
        audio = music(16000, 16000)
        audio[round(16000 * start) :][:64] = 0
        write(Path("tapes", name), audio, 16000)


def files_in(folder):
    return sorted(path.relative_to(folder).as_posix() for path in Path(folder).rglob("*.*"))


def test_each_input_gets_its_own_plot_and_labels(restore, tapes):
    restore("tapes --task inpaint -o out --plot plots --write-gaps labels")
    assert files_in("plots") == sorted(f"{name}.png" for name in GAP_STARTS)
    assert len({path.read_bytes() for path in Path("plots").rglob("*.png")}) == len(GAP_STARTS)
    for name, start in GAP_STARTS.items():
        expected = f"{start:.6f}\t{start + 0.004:.6f}\tzeros\n"
        assert Path("labels", f"{name}.txt").read_text() == expected


def test_a_folder_is_known_by_its_slash_or_by_being_there(restore, tapes):
    restore("tapes/a.wav --dry-run --write-gaps new/")
    restore("tapes/a.flac --dry-run --write-gaps new")
    assert files_in("new") == ["a.flac.txt", "a.wav.txt"]
    restore("tapes/a.wav", Path("tapes/side b/a.wav"), "--dry-run --write-gaps named")
    assert files_in("named") == ["a.wav.txt", "side b/a.wav.txt"]


@pytest.mark.parametrize("flag", ["--plot all.png", "--write-gaps all.txt"])
def test_one_file_cannot_take_several_inputs(cli, tapes, flag):
    assert "several inputs need a folder" in cli("restore tapes", flag).refusal()


def test_a_users_file_in_the_folder_stops_the_command_before_the_work(cli, tapes):
    Path("labels").mkdir()
    Path("labels/a.flac.txt").write_text("my notes")
    assert "--overwrite" in cli("restore tapes -o out --write-gaps labels").refusal()
    assert Path("labels/a.flac.txt").read_text() == "my notes"
    assert not Path("out").exists()
