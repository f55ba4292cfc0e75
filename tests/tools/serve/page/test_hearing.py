"""What plays is what the result will be."""

import io
import re

import numpy as np
import pytest
import soundfile
from playwright.sync_api import expect

from a2sb_trt import BandwidthExtension, Inpainting, Restorer
from tests.support.audio import music, read, write
from tests.support.server import until
from tests.support.tagging import tool

pytestmark = pytest.mark.slow

RATE = 44100
AROUND_THE_GAP = slice(86_000, 92_000)  # in the song
TONES_HZ = 200 * np.arange(2, 10)  # one for each channel


def comes_to_hear(tab, expected, first, tolerance=1e-4):
    """Gains glide, so wait until they have arrived."""

    def is_heard():
        return np.abs(tab.heard(0, first, len(expected)) - expected).max() < tolerance

    until(is_heard, 20)


def test_a_preview_plays_and_its_picture_switches(editor):
    editor.drag((2.5, 15000), (5.5, 15000))
    editor.play()
    expect(editor["position"]).to_have_text(re.compile(r"0:03"))
    editor.keyboard.press("Space")
    expect(editor["play"]).to_have_text("Play")
    places = (4, 2000), (4, 8000), (1, 8000)
    seen = []
    for key in "123":
        editor.keyboard.press(key)
        seen.append([editor.brightness(*each) > 0.2 for each in places])
    assert seen == [[True, False, False], [True, True, False], [False, True, False]]
    editor.enter("cutoff", "7000")  # the preview no longer shows the result
    assert editor.brightness(4, 8000) < 0.2


SWITCHES = """async (files) => {
  const { Player } = await import("/page/player.js");
  const context = new OfflineAudioContext(1, 44100, 44100);
  const player = new Player(context);
  const decoding = files.map((each) => player.decode(new Uint8Array(each).buffer));
  const [original, restored] = await Promise.all(decoding);
  player.play({ original, restored }, { original: 1 });
  const acts = [
    [0.3, () => player.mix({ restored: 1 })],
    [0.45, () => player.play({ original, restored }, { restored: 1 }, { carryOn: true })],
    [0.6, () => player.mix({ original: -1, restored: 1 })],
    [0.9, () => player.stop()],
  ];
  for (const [time, act] of acts) context.suspend(time).then(act).then(() => context.resume());
  return [...(await context.startRendering()).getChannelData(0)];
}"""


def test_a_switch_or_a_new_preview_keeps_the_sample_and_makes_no_click(tab):
    time = np.arange(RATE) / RATE
    original, added = (0.4 * np.cos(2 * np.pi * hz * time) for hz in (50, 71))
    files = []
    for audio in (original, original + added):
        file = io.BytesIO()
        soundfile.write(file, audio, RATE, "FLOAT", format="WAV")
        files.append(list(file.getvalue()))
    heard = np.array(tab.evaluate(SWITCHES, files))
    lead = 882
    for first, expected in ((4000, original), (16000, original + added), (29000, added)):
        part = slice(first, first + 8000)
        assert heard[lead:][part] == pytest.approx(expected[part], abs=1e-3)
    assert abs(np.diff(heard)).max() < 2 * abs(np.diff(original + added)).max()
    assert abs(heard[-1000:]).max() < 1e-4


def test_the_gain_is_heard_before_the_server_answers_and_spares_the_gaps(editor, song, tmp_path):
    tasks = Inpainting(), BandwidthExtension(gain_db=-24)
    with Restorer("lite") as restorer:
        restorer.restore_file(song, tmp_path / "quiet.wav", tasks, subtype="FLOAT")
    expected = read(tmp_path / "quiet.wav")[AROUND_THE_GAP, 0]
    first = AROUND_THE_GAP.start

    editor.play()
    has_three_versions = "new Set([...voices.keys()].map((each) => each.buffer)).size === 3"
    until(lambda: editor.evaluate(has_three_versions))
    assert np.abs(editor.heard(0, first, len(expected)) - expected).max() > 1e-3
    editor.route("**/previews", lambda route: None)  # which never answers
    editor["gain"].press("Home")
    comes_to_hear(editor, expected, first)
    assert "--band-gain -24" in editor.command()
    editor.unroute_all(behavior="ignoreErrors")


def test_the_original_plays_with_no_task_ticked(editor, song):
    editor["band"].uncheck()
    editor["inpaint"].uncheck()
    editor.play()
    comes_to_hear(editor, read(song)[AROUND_THE_GAP, 0], AROUND_THE_GAP.start)
    expect(editor.banners).to_have_count(0)


@pytest.mark.parametrize(("layout", "channels"), [("3.0", 3), ("5.0", 5), ("7.1", 8)])
def test_every_channel_is_heard_on_its_side(tab, tmp_path, layout, channels):
    tones = 0.5 * np.sin(2 * np.pi * np.arange(RATE)[:, None] / RATE * TONES_HZ[:channels])
    raw = tmp_path / "tones.raw"
    tones.astype("<f4").tofile(raw)
    source = tmp_path / "surround.wav"
    tool("ffmpeg", "-f", "f32le", "-ar", str(RATE), "-channel_layout", layout, "-i", raw, source)
    tab.open(source)
    tab["band"].uncheck()
    tab.play()
    until(lambda: np.abs(tab.heard(0, 4410, 441)).max() > 0.1)

    spectra = [np.abs(np.fft.rfft(tab.heard(side, 4410, 4410))) for side in (0, 1)]
    left, right = (each[TONES_HZ[:channels] // 10] > 50 for each in spectra)
    sides = {"3.0": "LRB", "5.0": "LRBLR", "7.1": "LRBBLRLR"}[layout]  # B is both
    assert left.tolist() == [side != "R" for side in sides]
    assert right.tolist() == [side != "L" for side in sides]


def test_a_result_that_will_clip_is_shown(tab, tmp_path):
    audio = music(RATE)
    tab.open(write(tmp_path / "hot.wav", 2 * audio / np.abs(audio).max(), subtype="FLOAT"))
    tab.play()
    expect(tab["clipping"]).to_be_empty()  # it stays in floats
    tab.get_by_text("Options", exact=True).click()
    tab.get_by_label("Samples").select_option("PCM_16")
    expect(tab["clipping"]).to_contain_text("This will clip, at +6.0 dB")


def test_a_selection_that_is_too_long_plays_its_start(tab, tmp_path):
    many = np.repeat(music(8 * 8000, 8000)[:, None], 64, axis=1)  # of which 5.9 s may be previewed
    tab.open(write(tmp_path / "many.wav", many, 8000))
    tab["band"].uncheck()
    tab.enter("from", "1")
    tab.enter("to", "8")
    with tab.expect_response("**/previews") as reply:
        tab.play()
    preview = reply.value.json()
    assert (preview["start"], preview["end"]) == pytest.approx((1, 6.944), abs=1e-3)


def test_an_empty_selection_plays_from_its_cursor(editor):
    editor.enter("from", "6")
    assert editor.selection() == [6, 6]
    editor.play()
    expect(editor["position"]).to_have_text(re.compile(r"^0:05\.\d{3}$"))
    assert "NaN" not in editor.inner_text("body")


def test_a_click_on_a_gap_and_space_plays_that_gap(editor):
    editor.drag((4.5, 15000), (5.5, 15000))
    editor.click_at(2.01, 15000)
    with editor.expect_response("**/previews") as reply:
        editor.keyboard.press("Space")
    preview = reply.value.json()
    assert (preview["start"], preview["end"]) == pytest.approx((0.5, 3.523), abs=1e-3)
