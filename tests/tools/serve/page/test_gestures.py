"""Only a deliberate act on a selected thing changes the result."""

import re

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.support.audio import low_passed, music, write
from tests.support.tagging import ffmpeg

pytestmark = pytest.mark.slow

RATE = 44100
DROPOUT = 2, 89200 / RATE  # in the song
DROPOUTS = 60
HIGH_HZ = 11000  # halfway up, and clear of the cutoff's line
PIXEL = 0.01  # in seconds, with the whole song in view
WALK_STEPS = 120


@pytest.fixture(scope="module")
def riddled(tmp_path_factory):
    """Twenty seconds with a dropout every few pixels."""
    audio = low_passed(music(20 * RATE, channels=2), 6000)
    jitter = np.random.default_rng(0).uniform(-0.1, 0.1, DROPOUTS)
    for start in (RATE * (np.linspace(0.5, 19.5, DROPOUTS) + jitter)).astype(int):
        audio[start : start + 300] = 0
    return write(tmp_path_factory.mktemp("riddled") / "riddled.flac", audio)


def cutoff_of(tab):
    return float(tab["cutoff"].input_value())


def test_a_drag_from_a_gap_or_from_the_cutoff_selects(tab, server, riddled):
    tab.open(riddled)
    expect(tab["gap-count"]).to_have_text(f"{DROPOUTS} gaps")
    before = tab.command()
    [recording] = server.get("/v1/recordings").json()
    dropouts = server.get(f"/v1/recordings/{recording['id']}").json()["damage"]["gaps"]
    for (start, _), hz in zip(dropouts[:40:2], [HIGH_HZ, cutoff_of(tab)] * 10, strict=True):
        tab.click_at(start, hz)  # which selects the gap or the cutoff
        tab.drag((start, hz), (start + 3, hz + 2000))
        assert tab.selection() == pytest.approx([start, start + 3], abs=0.03)
    assert tab.command() == before


def test_a_narrow_gap_is_resized_by_its_edges_and_moved_by_its_foot(editor):
    editor.click_at(2.01, HIGH_HZ)
    editor.drag_handle("end", 0.3)
    assert editor.gaps()[0] == pytest.approx([2, DROPOUT[1] + 0.3], abs=PIXEL)
    assert editor.gaps()[0, 0] == 2
    editor.drag_handle("start", -0.2)
    assert editor.gaps()[0] == pytest.approx([1.8, DROPOUT[1] + 0.3], abs=PIXEL)
    editor.drag_handle("move", 1)
    assert editor.gaps() == pytest.approx(np.array([[2.8, DROPOUT[1] + 1.3]]), abs=PIXEL)


def test_a_gap_drawn_from_another_is_a_new_one_and_the_next_drag_selects(editor):
    editor.get_by_label("Draw gap").check()
    editor.drag((2.01, HIGH_HZ), (2.5, HIGH_HZ))
    drawn = editor.gaps()
    assert drawn[0] == pytest.approx(DROPOUT, abs=1e-6)
    assert drawn[1:] == pytest.approx(np.array([[2.01, 2.5]]), abs=PIXEL)
    editor.drag((2.2, HIGH_HZ), (5, HIGH_HZ))
    assert editor.gaps().tolist() == drawn.tolist()


def test_escape_calls_off_a_drag(editor):
    before = editor.command()
    editor.click_at(2.01, HIGH_HZ)
    editor.mouse.move(*editor.middle_of("end-handle"))
    editor.mouse.down()
    editor.mouse.move(*editor.place(4, HIGH_HZ))
    expect(editor["gap-end"]).not_to_have_value(re.compile("0:02.02"))
    editor.keyboard.press("Escape")
    editor.mouse.up()
    expect(editor["gap-end"]).to_have_value(re.compile("0:02.02"))
    assert editor.command() == before


def test_a_dragged_cutoff_still_mends_holes(editor):
    found = cutoff_of(editor)
    expect(editor["cutoff-handle"]).to_be_hidden()
    editor.click_at(4, found)
    editor.drag_handle("cutoff", hz=-2000)
    assert cutoff_of(editor) == pytest.approx(found - 2000, abs=60)
    assert f"--cutoff {cutoff_of(editor):.0f} --band-mode add" in editor.command()
    editor["band-mode"].select_option("replace")
    assert "--band-mode" not in editor.command()


def test_arrows_move_only_a_selected_cutoff(editor):
    found = cutoff_of(editor)
    editor.keys("ArrowUp", "c", "ArrowUp", "ArrowUp", "ArrowDown", "Escape", "ArrowUp")
    assert cutoff_of(editor) == found + 100


def test_the_cutoff_that_moves_is_the_line_that_was_clicked(tab, server, tmp_path):
    left, right = music(6 * RATE, channels=2).T
    audio = np.stack([low_passed(left, 5000), low_passed(right, 11000)], axis=1)
    tab.open(write(tmp_path / "uneven.flac", audio))
    [recording] = server.get("/v1/recordings").json()
    sections = server.get(f"/v1/recordings/{recording['id']}").json()["damage"]["details"][
        "sections"
    ]
    assert len(sections) == 2
    for section in sections:
        tab.click_at(3, section["cutoff_hz"])
        tab.drag_handle("cutoff", seconds=0.1)  # a slip to the side
        assert "--cutoff" not in tab.command()
        tab.keyboard.press("ArrowUp")
        assert cutoff_of(tab) == section["cutoff_hz"] + 100
        tab["undo"].click()


def test_a_key_that_is_meant_for_the_last_control_spares_the_selected_thing(editor):
    editor.click_at(2.01, HIGH_HZ)
    editor.enter("cutoff", "5000")
    editor.keyboard.press("Backspace")
    editor.click_at(4, 5000)
    editor["gain"].click()
    editor.keyboard.press("ArrowUp")
    assert re.search(
        r"--task inpaint --cutoff 5000 --band-gain \S+ --band-mode add --model", editor.command()
    )


def test_a_control_with_the_focus_keeps_its_keys(tab, song, riddled):
    tab.open(riddled)
    tab.open(song)
    before = tab.command()
    tab.keys("c")
    tab["zoom-in"].focus()
    for key in ("ArrowUp", "ArrowUp", "ArrowDown", "Space"):
        tab.keyboard.press(key)
    assert tab.view() == [1.5, 4.5]
    expect(tab["play"]).to_have_text("Play")

    tab["files"].focus()
    for key, name in (("ArrowUp", "riddled.flac"), ("ArrowDown", "song.flac")):
        tab.keyboard.press(key)
        tab.shows(name)
        expect(tab["files"]).to_be_focused()
    assert tab.command() == before


def test_add_makes_a_short_gap_at_the_cursor_and_space_then_plays_it(editor):
    editor["add-gap"].dblclick()
    assert editor.gaps() == pytest.approx(np.array([[0, 0.02], DROPOUT]), abs=1e-6)
    editor.drag((3, HIGH_HZ), (5.5, HIGH_HZ))  # too long to be meant as a gap
    editor["add-gap"].click()
    expect(editor["spectrogram"]).to_be_focused()
    editor.keyboard.press("Space")
    expect(editor["play"]).to_have_text("Stop")
    assert editor.gaps()[2:] == pytest.approx(np.array([[3, 3.02]]), abs=PIXEL)


def test_add_takes_no_more_than_the_user_selected(editor):
    for button in ("add-gap", "undo", "add-gap", "add-gap"):
        editor[button].click()
    assert editor.gaps() == pytest.approx(np.array([[0, 0.02], DROPOUT]), abs=1e-6)
    editor.drag((3, HIGH_HZ), (4, HIGH_HZ))
    for _ in range(2):
        editor["add-passage"].click()
    editor.click_at(2.01, HIGH_HZ)
    editor.keyboard.press("Delete")
    editor["add-passage"].click()
    assert editor.command().count("--passage") == 1


def test_the_next_gap_after_a_deleted_one_is_its_neighbour(tab, riddled):
    tab.open(riddled)
    tab.keys(*"]" * 10, "Delete", "]")
    expect(tab["gap-count"]).to_have_text(f"Gap 10 of {DROPOUTS - 1}")
    tab.keys("Delete", "[")
    expect(tab["gap-count"]).to_have_text(f"Gap 9 of {DROPOUTS - 2}")


def test_keys_that_look_do_not_go_on_editing_the_last_control(editor):
    looking = "1", "ArrowRight", "ArrowLeft", "p", "s", "2"

    def type_the_cutoff():
        editor.enter("cutoff", "2000")

    def click_the_gain():
        editor["gain"].click()

    def open_a_list_and_leave_it():
        editor.get_by_text("Options", exact=True).click()
        editor.get_by_label("Preset").focus()

    for edit in (type_the_cutoff, click_the_gain, open_a_list_and_leave_it):
        edit()
        before = editor.command()
        for key in looking:
            editor.keyboard.press(key)
            assert editor.command() == before, (edit, key)
        editor["zoom-all"].click()
        assert editor.command() == before, edit


@pytest.fixture(scope="module")
def stereo_mp3(tmp_path_factory):
    """Two dropouts, whose ends differ between the channels."""
    folder = tmp_path_factory.mktemp("mp3")
    audio = music(6 * RATE, channels=2)
    audio[2 * RATE : 2 * RATE + 4000, 0] = 0
    audio[2 * RATE + 300 : 2 * RATE + 4400, 1] = 0
    audio[4 * RATE : 4 * RATE + 5000, 0] = 0
    audio[4 * RATE - 300 : 4 * RATE + 5000, 1] = 0
    ffmpeg(write(folder / "whole.wav", audio), "-b:a", "128k", folder / "twins.mp3")
    return folder / "twins.mp3"


def test_a_dropout_in_both_channels_is_one_gap(tab, server, stereo_mp3):
    tab.open(stereo_mp3)
    [recording] = server.get("/v1/recordings").json()
    found = server.get(f"/v1/recordings/{recording['id']}").json()["damage"]["details"]["dropouts"]
    assert sorted(each["channel"] for each in found) == [1, 1, 2, 2]
    expect(tab["gap-count"]).to_have_text("2 gaps")

    tab.click_at(2.05, 21000)
    expect(tab.get_by_label("Left", exact=True)).to_be_checked()
    expect(tab.get_by_label("Right", exact=True)).to_be_checked()
    tab.keyboard.press("Delete")
    others = [[each["start"], each["end"]] for each in found if each["start"] > 3]
    assert tab.gaps() == pytest.approx(np.array(others), abs=1e-6)

    tab.keys("]")
    tab.get_by_label("Left", exact=True).uncheck()
    assert re.findall(r"--gap \S+(@\d)", tab.command()) == ["@2"]


def test_an_edit_does_not_tick_its_task(editor):
    editor["band"].uncheck()
    editor.enter("cutoff", "5000")
    assert "bwe" not in editor.command()
    editor["band"].check()
    editor["inpaint"].uncheck()
    editor.keys("n")
    assert editor.command().count("--task") == 1
    editor["inpaint"].check()
    assert "--cutoff 5000 --band-mode add --gap 0.0:0.02" in editor.command()


def test_a_double_click_on_restore_starts_one_job(editor, server):
    editor["restore"].dblclick()
    expect(editor["jobs"]).to_contain_text("Done")
    assert len(server.get("/v1/jobs").json()) == 1


def test_undo_and_redo_by_their_buttons_and_keys(editor):
    expect(editor["undo"]).to_be_disabled()
    commands = [editor.command()]
    for edit in (lambda: editor.keys("n"), lambda: editor.enter("cutoff", "5k")):
        edit()
        commands.append(editor.command())
    assert len(set(commands)) == 3

    steps = [("Control+z", 1), ("Meta+z", 0), ("Control+Shift+Z", 1), ("Control+y", 2)]
    editor["cutoff"].focus()
    for key, step in steps:
        editor.keyboard.press(key)
        assert editor.command() == commands[step], key
    for button, step in (("undo", 1), ("undo", 0), ("redo", 1)):
        editor[button].click()
        assert editor.command() == commands[step]
    editor.enter("cutoff", "7k")
    expect(editor["redo"]).to_be_disabled()


def touch(tab, *moves):
    """Put fingers down at the first list of points, move them through the others, and lift them."""
    screen = tab.context.new_cdp_session(tab.page)
    for index, points in enumerate([*moves, []]):
        kind = "touchMove" if index else "touchStart"
        fingers = [{"x": x, "y": y, "id": finger} for finger, (x, y) in enumerate(points)]
        screen.send(
            "Input.dispatchTouchEvent",
            {"type": kind if points else "touchEnd", "touchPoints": fingers},
        )


def test_a_pinch_zooms_and_the_zoom_outlasts_a_switch_and_a_reload(tab, song, riddled):
    tab.open(riddled)
    tab.open(song)
    touch(tab, *[[tab.place(3 + side * far, HIGH_HZ) for side in (-1, 1)] for far in (1, 1.5, 2)])
    assert tab.view() == pytest.approx([1.5, 4.5], abs=0.05)
    assert tab.selection() == [0, 0]

    tab.mouse.move(*tab.place(3, HIGH_HZ))
    tab.keyboard.down("Control")  # as a touchpad's pinch comes
    tab.mouse.wheel(0, -70)
    tab.keyboard.up("Control")
    expect(tab["scroll"]).to_have_attribute("aria-valuetext", re.compile(r"^0:02\.2"))
    zoomed = tab.view()

    for name in ("riddled.flac", "song.flac"):
        tab["files"].select_option(label=name)
        tab.shows(name)
    assert tab.view() == zoomed
    tab.reload()
    tab.shows("song.flac")
    assert tab.view() == zoomed


def test_a_finger_that_scrolls_from_the_slider_leaves_the_gain(editor):
    editor.set_viewport_size({"width": 768, "height": 1024})
    before = editor.command()
    editor.click_at(2.01, HIGH_HZ)
    assert editor.evaluate("scrollY") == 0
    x, y = editor.middle_of("gain")
    touch(editor, *[[(x, y - rise)] for rise in range(0, 200, 20)])
    editor.wait_for_function("() => scrollY > 0")
    expect(editor["gain-db"]).to_have_text("0.0 dB")
    assert editor.command() == before


class Walk:
    """Ways of looking, with places and keys drawn at random."""

    KEYS = (
        "Space 1 2 3 + - 0 z [ ] s c Escape ArrowLeft ArrowRight Shift+ArrowLeft Shift+ArrowRight"
    )
    BUTTONS = "play zoom-in zoom-out zoom-selection zoom-all previous-gap next-gap next-passage"

    def __init__(self, tab, seed):
        self.tab = tab
        self.random = np.random.default_rng(seed)

    def _point(self):
        """Anywhere on the spectrogram or its ruler, and often on the cutoff's line."""
        hz = self.random.uniform(50, 23000)
        if self.random.random() < 0.25:
            hz = cutoff_of(self.tab) + self.random.uniform(-150, 150)
        return self.tab.place(self.random.uniform(*self.tab.view()), hz)

    def click(self):
        self.tab.mouse.click(*self._point(), click_count=int(self.random.integers(1, 3)))

    def drag(self):
        """Half begin where a click has just selected something."""
        start = self._point()
        if self.random.random() < 0.5:
            self.tab.mouse.click(*start)
        self.tab.drag_pixels(start, self._point())

    def wheel(self):
        self.tab.mouse.move(*self._point())
        self.tab.mouse.wheel(*self.random.uniform(-400, 400, 2))

    def key(self):
        """Wherever the focus has come to be."""
        self.tab.keyboard.press(self.random.choice(self.KEYS.split()))

    def button(self):
        self.tab.mouse.click(*self.tab.middle_of(self.random.choice(self.BUTTONS.split())))

    def switch(self):
        for name in ("song.flac", "riddled.flac"):
            self.tab["files"].select_option(label=name)
            self.tab.shows(name)

    def reload(self):
        self.tab.reload()
        self.tab.shows("riddled.flac")

    def step(self):
        ways = self.click, self.drag, self.wheel, self.key, self.button, self.switch, self.reload
        way = self.random.choice(ways, p=[0.25, 0.25, 0.08, 0.25, 0.12, 0.025, 0.025])
        way()
        return way.__name__


@pytest.mark.parametrize("seed", range(2))
def test_looking_never_changes_the_command(tab, song, riddled, seed):
    tab.open(song)
    tab.open(riddled)
    if seed % 2:
        tab.enter("cutoff", "5000")
        tab.drag((5, HIGH_HZ), (9, HIGH_HZ))
        tab["add-passage"].click()
        tab.keys("]", "Delete")
    before = tab.command()
    stored = tab.evaluate("JSON.stringify(localStorage)")
    walk = Walk(tab, seed)
    taken = []
    for _ in range(WALK_STEPS):
        taken.append(walk.step())
        assert tab.command() == before, taken
    assert len(set(taken)) == 7
    assert tab.evaluate("JSON.stringify(localStorage)") == stored
    expect(tab.banners).to_have_count(0)
