"""The page, in Chromium."""

import io
import re
import shlex
import shutil

import numpy as np
import pytest
import soundfile
from matplotlib.image import imread
from playwright.sync_api import expect

from a2sb_trt_tools import cli as command_line
from tests.support.audio import music, write
from tests.support.server import chromium, serving

pytestmark = pytest.mark.slow

expect.set_options(timeout=30_000)
MARKUP = "<img src=x onerror=alert(1)>&amp;.flac"


@pytest.fixture(scope="module")
def browser():
    with chromium() as opened:
        yield opened


@pytest.fixture
def page(browser):
    """It may raise no error, open no dialogue, break none of its rules, and ask nobody else."""
    with browser.new_context(viewport={"width": 1280, "height": 720}) as context:
        page, faults = context.new_page(), []
        page.on("pageerror", lambda error: faults.append(error))
        page.on("dialog", lambda dialog: faults.append(dialog))
        page.on("console", lambda line: "Policy" in line.text and faults.append(line.text))
        page.on("request", lambda call: "//127.0.0.1:" in call.url or faults.append(call.url))
        yield page
    assert faults == []


@pytest.fixture
def editor(page, server, song):
    page.goto(server.address)
    expect(page.locator("#model")).to_contain_text("lite")
    page.set_input_files("#picker", song)
    expect(page.locator("#command")).to_contain_text("song.flac")
    drawn(page)
    return page


def drawn(page):
    expect(page.locator("#spectrogram")).to_have_attribute("aria-busy", "false")


def place(page, seconds, hz):
    """Where that is on the screen, with all six seconds in view."""
    box = page.locator("#spectrogram").bounding_box()
    x = box["x"] + 48 + seconds / 6 * (box["width"] - 62)
    return x, box["y"] + 24 + (1 - hz / 22050) * (box["height"] - 30)


def drag(page, start, end):
    page.mouse.move(*place(page, *start))
    page.mouse.down()
    page.mouse.move(*place(page, *end), steps=3)
    page.mouse.up()


def brightness(page, seconds, hz):
    drawn(page)
    x, y = place(page, seconds, hz)
    picture = page.screenshot(clip={"x": x - 10, "y": y - 10, "width": 20, "height": 20})
    return imread(io.BytesIO(picture))[..., :3].mean()


def flags(page, pattern):
    """The numbers in the command, once it matches."""
    expect(page.locator("#command")).to_have_text(re.compile(pattern))
    return [*map(float, re.search(pattern, page.inner_text("#command")).groups())]


def test_what_is_dragged_is_what_is_downloaded(editor, song, tmp_path, monkeypatch):
    assert editor.inner_text("#gap-count") == "1 gap"
    drag(editor, (4, float(editor.input_value("#cutoff"))), (4, 4000))
    assert flags(editor, r"--cutoff (\d+)") == pytest.approx([4000], abs=60)
    editor.get_by_label("Draw gap").check()
    drag(editor, (3, 10000), (3.4, 10000))
    assert flags(editor, r"--gap (\S+):(\S+) --gap (\S+):(\S+)") == pytest.approx(
        [2, 2.023, 3, 3.4], abs=0.01
    )
    drag(editor, (3.2, 10000), (4.7, 10000))
    drag(editor, (4.9, 10000), (4.7, 10000))
    editor.mouse.click(*place(editor, 2.01, 10000))
    editor.keyboard.press("Delete")
    editor.reload()
    assert flags(editor, r"--cutoff \d+ --gap (\S+):(\S+) --model") == pytest.approx(
        [4.5, 4.7], abs=0.01
    )

    editor.get_by_role("button", name="Restore the whole file").click()
    with editor.expect_download() as download:
        editor.get_by_role("link", name="Download").click()
    monkeypatch.chdir(tmp_path)
    shutil.copy(song, tmp_path)
    assert command_line.run(shlex.split(editor.inner_text("#command"))[1:]) == 0
    assert (
        download.value.path().read_bytes()
        == (tmp_path / download.value.suggested_filename).read_bytes()
    )


def test_a_preview_plays_and_its_picture_switches(editor):
    drag(editor, (2.5, 15000), (5.5, 15000))
    editor.keyboard.press("Space")
    expect(editor.locator("#play")).to_have_text("Stop")
    expect(editor.locator("#position")).to_have_text(re.compile(r"0:03"))
    editor.keyboard.press("Space")
    expect(editor.locator("#play")).to_have_text("Play")
    seen = []
    for key in "123":
        editor.keyboard.press(key)
        seen.append([brightness(editor, *each) > 0.2 for each in ((4, 2000), (4, 8000), (1, 8000))])
    assert seen == [[True, False, False], [True, True, False], [False, True, False]]
    editor.keyboard.press("ArrowUp")  # the preview no longer shows the result
    assert brightness(editor, 4, 8000) < 0.2


SWITCHES = """async (files) => {
  const { Player } = await import("/page/player.js");
  const context = new OfflineAudioContext(1, 44100, 44100);
  const player = new Player(context);
  player.play(await player.decode(...files.map((each) => new Uint8Array(each).buffer)), "original");
  for (const [time, version] of [[0.3, "restored"], [0.6, "changed"], [0.9, null]]) {
    const act = () => (version ? player.switchTo(version) : player.stop());
    context.suspend(time).then(act).then(() => context.resume());
  }
  return [...(await context.startRendering()).getChannelData(0)];
}"""


def test_a_switch_keeps_the_sample_and_makes_no_click(page, server):
    time = np.arange(44100) / 44100
    original, added = (0.4 * np.cos(2 * np.pi * hz * time) for hz in (50, 71))
    files = [io.BytesIO(), io.BytesIO()]
    for file, audio in zip(files, (original, original + added), strict=True):
        soundfile.write(file, audio, 44100, "FLOAT", format="WAV")
    page.goto(server.address)
    heard = np.array(page.evaluate(SWITCHES, [list(file.getvalue()) for file in files]))
    for first, expected in ((4000, original), (16000, original + added), (29000, added)):
        assert heard[882:][first : first + 8000] == pytest.approx(
            expected[first : first + 8000], abs=1e-3
        )
    assert abs(np.diff(heard)).max() < 2 * abs(np.diff(original + added)).max()
    assert abs(heard[-1000:]).max() < 1e-4


def test_a_reload_loses_no_job_and_it_can_be_cancelled(editor, server):
    recording = server.get("/v1/recordings").json()[0]["id"]
    job = server.submit(recording=recording, steps=1000)
    editor.reload()
    expect(editor.locator("#jobs .state")).to_have_text(re.compile(r"\d+%, [\d:]+ left"))
    editor.get_by_role("button", name="Cancel").click()
    expect(editor.locator("#jobs .state")).to_have_text("Cancelled")
    assert server.get(job).json()["state"] == "cancelled"


def test_the_keyboard_reaches_everything(editor):
    editor.keyboard.press("]")
    editor.locator("summary").first.press("Enter")
    editor.keyboard.press("+")
    visible = "button:visible:enabled, select:visible, input:visible:not([type=radio])"
    wanted = set(
        editor.locator(visible).evaluate_all("all => all.map((each) => each.id || each.name)")
    )
    for _ in range(45):
        editor.keyboard.press("Tab")
        wanted.discard(editor.evaluate("document.activeElement.id || document.activeElement.name"))
    assert wanted == set()
    for field, text in (("#from", "4"), ("#to", "0:04.25"), ("#cutoff", "3.5k")):
        editor.fill(field, text)
        editor.keyboard.press("Enter")
    editor.focus("#spectrogram")
    for key in ("n", "ArrowUp", "ArrowUp", "u"):
        editor.keyboard.press(key)
    expect(editor.locator("#command")).to_have_text(re.compile(r"--cutoff 3600 .*--gap 4.0:4.25 "))
    editor.keyboard.press("z")
    editor.keyboard.press("ArrowRight")
    expect(editor.locator("#scroll")).to_have_attribute("aria-valuetext", "0:04.035 to 0:04.335")


DROP = """([name, bytes]) => {
  const dataTransfer = new DataTransfer();
  dataTransfer.items.add(new File([new Uint8Array(bytes)], name));
  document.body.dispatchEvent(new DragEvent("drop", { dataTransfer, bubbles: true }));
}"""


def test_a_dropped_file_whose_name_is_markup_stays_text(page, server, tmp_path):
    page.goto(server.address)
    expect(page.locator("#model")).to_contain_text("lite")
    page.evaluate(DROP, [MARKUP, list(b"no audio")])
    expect(page.get_by_role("alert")).to_contain_text(f"{MARKUP}: it is not audio that can be read")
    audio = write(tmp_path / "a.flac", music(8000, 8000), 8000).read_bytes()
    page.evaluate(DROP, [MARKUP, list(audio)])
    expect(page.locator("#command")).to_contain_text(f"'{MARKUP}'")
    page.get_by_role("button", name="Restore the whole file").click()
    expect(page.locator("#jobs .name")).to_have_text(MARKUP.replace(".flac", ".restored.flac"))
    assert page.locator("#files option").all_inner_texts() == [MARKUP]
    assert page.locator("img").count() == 1  # our icon


def test_a_named_file_opens_with_no_upload_once_the_token_is_given(
    page, toy_models, song, tmp_path
):
    token = "a-token-of-our-own"
    with serving(tmp_path, "--model", toy_models[1], "--token", token, song) as server:
        page.goto(server.address)
        for typed in ("wrong", token):
            page.get_by_label("Token").fill(typed)
            page.keyboard.press("Enter")
            expect(page.get_by_role("alert")).to_be_visible(visible=typed != token)
        expect(page.locator("#facts")).to_have_text("0:06.0 · 44.1 kHz · stereo")
        expect(page.locator("#command")).to_contain_text(str(song))
        assert server.stored() == []
    page.keyboard.press("Space")
    expect(page.get_by_role("alert")).to_contain_text("The server does not answer")
