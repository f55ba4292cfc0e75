"""Files go in and results come out, and the page says which is which."""

import re

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.support.audio import low_passed, music, read, write
from tests.support.server import serving, until

pytestmark = pytest.mark.slow

RATE = 44100
MARKUP = "<img src=x onerror=alert(1)>&amp;.flac"


def test_what_is_edited_is_what_is_downloaded(editor, song, run_command):
    editor.click_at(4, float(editor["cutoff"].input_value()))
    editor.drag_handle("cutoff", hz=-2000)
    editor["gain"].press("ArrowLeft")
    editor.keys("g")
    editor.drag((3, 15000), (3.2, 15000))
    editor.keys("p")
    editor.drag((1, 15000), (4, 15000))
    editor.drag_handle("end", 1)
    editor.reload()
    command = editor.command()
    passage = re.search(r"--band-gain -0.5 --band-mode add --passage (\S+):(\S+)", command)
    assert np.array(passage.groups(), float) == pytest.approx([1, 5], abs=0.01)
    assert len(editor.gaps()) == 2

    editor["restore"].click()
    name, restored = editor.download_result()
    folder = run_command(command, song)
    assert restored == (folder / name).read_bytes()

    editor["difference"].click()
    expect(editor["jobs"].locator("li")).to_have_count(2)
    stem_name, stem = editor.download_result()
    assert stem_name == "song.difference.wav"
    (folder / stem_name).write_bytes(stem)
    assert read(song) + read(folder / stem_name) == pytest.approx(read(folder / name), abs=2**-14)


def test_thousands_of_gaps_go_into_a_label_file(tab, server, run_command, tmp_path):
    audio = music(60 * 8000, 8000)
    starts = np.cumsum(np.random.default_rng(0).integers(150, 300, 2001))
    for start in starts:
        audio[start : start + 16] = 0.9
    source = write(tmp_path / "worn.wav", audio, 8000)
    tab.open(source)
    tab["band"].uncheck()
    tab.keys("]", "Delete")
    command = tab.command()
    labels_name, labels = tab.download(tab["labels"])
    assert command == f"a2sb-trt restore worn.wav --task inpaint --gaps {labels_name} --model lite"
    assert labels.count(b"\n") > 1900
    (tmp_path / "by-command").mkdir()
    (tmp_path / "by-command" / labels_name).write_bytes(labels)
    tab["restore"].click()
    name, restored = tab.download_result()
    assert restored == (run_command(command, source) / name).read_bytes()
    assert len(server.get("/v1/jobs?brief=true").content) < 3000  # which the page polls
    tab.keys("]", "Delete")
    assert labels_name not in tab.command()  # the file that was downloaded is out of date


def test_a_reload_loses_no_job_and_it_can_be_cancelled(editor, server):
    recording = server.get("/v1/recordings").json()[0]["id"]
    job = server.submit(recording=recording, steps=1000)
    editor.reload()
    expect(editor.locator("#jobs .state")).to_have_text(re.compile(r"\d+%, [\d:]+ left"))
    editor.get_by_role("button", name="Cancel").click()
    expect(editor.locator("#jobs .state")).to_have_text("Cancelled")
    assert server.get(job).json()["state"] == "cancelled"


def test_each_bad_file_gets_its_message_and_the_view_stays(tab, song, tmp_path):
    tab.open(song)
    tab.open(write(tmp_path / "later.flac", music(RATE)))
    tab["files"].select_option(label="song.flac")
    tab.shows("song.flac")
    tab.keys("+", "1")
    tab.click_at(2.01, 15000)
    tab.drop(("notes.txt", b"no audio"), ("empty.wav", b""), ("cover.jpg", b"nor this"))
    expect(tab.banners).to_contain_text(["notes.txt: ", "empty.wav: ", "cover.jpg: "])
    tab.shows("song.flac")
    assert tab.view() == [1.5, 4.5]
    expect(tab["gap-count"]).to_have_text("Gap 1 of 1")
    expect(tab.get_by_label("Original")).to_be_checked()
    expect(tab["files"].locator("option")).to_have_text(["song.flac", "later.flac"])


def test_a_drop_of_more_files_than_the_queue_holds_opens_them_all(new_tab, song, tmp_path):
    tab = new_tab()
    with serving(tmp_path, "--model=lite", "--max-queue=1") as server:
        tab.visit(server)
        tab.set_input_files("#picker", [song] * 4)
        until(
            lambda: [each["state"] for each in server.get("/v1/recordings").json()] == ["ready"] * 4
        )
        expect(tab.banners).to_have_count(0)


def test_another_clients_bad_file_is_left_to_it(editor, server, tmp_path):
    (tmp_path / "bad.wav").write_text("no audio")
    route, _ = server.open_recording(tmp_path / "bad.wav")
    for _ in range(2):
        editor.wait_for_event("response", lambda reply: reply.url.endswith("/v1/server"))
    assert server.get(route).json()["state"] == "failed"
    expect(editor.banners).to_have_count(0)
    expect(editor["files"].locator("option")).to_have_text(["song.flac"])


def test_a_name_that_is_markup_stays_text(tab, tmp_path):
    tab.drop((MARKUP, b"no audio"))
    expect(tab.banners).to_contain_text([f"{MARKUP}: it is not audio that can be read"])
    tab.drop((MARKUP, write(tmp_path / "a.flac", music(8000, 8000), 8000).read_bytes()))
    tab.shows(f"'{MARKUP}'")
    tab["restore"].click()
    expect(tab.locator("#jobs .name")).to_have_text(MARKUP.replace(".flac", ".restored.flac"))
    expect(tab["files"].locator("option")).to_have_text([MARKUP])
    assert tab.locator("img").count() == 1  # our icon


def test_files_of_one_name_and_their_jobs_are_told_apart(tab, tmp_path):
    for seconds in (1, 2):
        (tmp_path / str(seconds)).mkdir()
        tab.open(write(tmp_path / str(seconds) / "take.flac", music(seconds * RATE)))
        expect(tab["facts"]).to_contain_text(f"0:0{seconds}.0")
        tab["restore"].click()
        expect(tab["jobs"].locator("li")).to_have_count(seconds)
    expect(tab["files"].locator("option")).to_have_text(["take.flac (1)", "take.flac (2)"])
    expect(tab.locator("#jobs summary")).to_contain_text(["take.flac (2)", "take.flac (1)"])
    assert len(set(tab.locator("#jobs .title").all_inner_texts())) == 2


def test_messages_use_the_pages_own_labels(tab, tmp_path):
    tab.open(write(tmp_path / "whole cutoff=1.flac", music(RATE)))
    tab.get_by_text("Options", exact=True).click()
    tab.get_by_label("Samples").select_option("FLOAT")
    assert tab.command().startswith("# ")
    tab["restore"].click()
    expect(tab.banners).to_contain_text(
        ["cannot hold FLOAT: use “Samples” set to PCM_16 or PCM_24"]
    )
    tab.get_by_label("Samples").select_option("")
    tab["restore"].click()
    expect(tab["jobs"]).to_contain_text("“Cutoff” names one")
    expect(tab.locator("#jobs .name")).to_have_text("whole cutoff=1.restored.flac")


def test_notes_advise_what_the_page_can_do(tab, tmp_path):
    audio = music(8 * RATE, channels=2)
    sunken = slice(2 * RATE, round(2.3 * RATE))
    audio[sunken] = low_passed(audio, 3000)[sunken]
    audio[4 * RATE, 1] = 0.99
    mute = np.interp(np.arange(8 * RATE) / RATE, [6, 6.008, 6.2, 6.208], [1, 0, 0, 1])
    audio *= mute[:, None]
    tab.open(write(tmp_path / "tape.flac", audio))
    notes = tab["notes"].inner_text()
    assert re.search(r"a passage from 0:01\.\d+ to 0:02\.\d+, with “Cutoff” set to \d+,", notes)
    assert "at 0:04.000 in channel 2, drawn in yellow. Select one and tick “Fill it”" in notes
    assert re.search(r"\(mute\) at [\d:.]+, drawn in yellow", notes)
    assert not re.search("[=@]|--", notes)


# The parts that are cut off, lie outside the window, or have left their row.
FAULTS = """() => {
  const faults = [];
  const rows = "header, .bar, .row, .segments";
  const parts = `${rows}, button, label, output, #facts, #band-facts, #panels, html`;
  for (const part of document.querySelectorAll(parts)) {
    if (!part.checkVisibility()) continue;
    const isCut = part.scrollWidth > part.clientWidth + 1 && part.clientWidth > 0;
    const isTall = part.matches("#band-facts, html") && part.scrollHeight > part.clientHeight + 1;
    const isOutside = part.getBoundingClientRect().right > innerWidth;
    const hasWrapped = part.matches(rows) && part.offsetHeight > 56;
    const name = part.id || part.outerHTML.slice(0, 80);
    if (isCut || isTall || isOutside || hasWrapped) faults.push(name);
  }
  return faults;
}"""
STEADY = "files", "undo", "close", "zoom-in", "spectrogram", "from", "play", "restore", "copy"
IN_THE_PANELS = "cutoff", "gain", "add-passage", "next-gap"


@pytest.mark.parametrize("width", [900, 1024])
def test_in_a_narrow_window_nothing_jumps_wraps_or_is_cut_off(tab, tmp_path, width):
    tab.set_viewport_size({"width": width, "height": 640})
    audio = low_passed(music(3 * RATE, channels=2), 6000)
    tab.open(write(tmp_path / f"{'a very long name ' * 8}.flac", audio))
    acts = [
        lambda: tab.mouse.move(*tab.place(2, 15000)),
        lambda: tab.enter("cutoff", "nonsense"),
        lambda: tab.enter("cutoff", "1500"),
        lambda: tab.enter("cutoff", "5000"),
        lambda: tab["gain"].press("Home"),
        lambda: tab.keys("n"),
        tab.play,
        lambda: tab.keys("Space"),
        lambda: tab.drag((1, 15000), (2, 15000)),
        lambda: tab["add-passage"].click(),
        lambda: tab["next-gap"].click(),
        lambda: tab.get_by_text("Options", exact=True).click(),
        lambda: tab["restore"].click(),
        lambda: expect(tab["jobs"]).to_contain_text("Done"),
        lambda: tab.evaluate("import('/page/messages.js').then(({ say }) => say('A banner.'))"),
    ]

    def layout():
        """The panels may be scrolled, to show the fields of what is selected."""
        scrolled = tab["panels"].evaluate("(panels) => panels.scrollTop")
        inside = [tab[name].bounding_box()["y"] + scrolled for name in IN_THE_PANELS]
        return inside, [tab[name].bounding_box() for name in STEADY]

    places = layout()
    for number, act in enumerate(acts):
        act()
        tab.command()
        assert tab.evaluate(FAULTS) == [], number
        assert layout() == places, number
