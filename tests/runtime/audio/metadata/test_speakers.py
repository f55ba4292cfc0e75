"""The speaker layout is kept, and an LFE gets no new band."""

import io
import struct

import av
import numpy as np
import pytest

from a2sb_trt import BandwidthExtension, Options
from tests.support import tagging
from tests.support.audio import music, read, write
from tests.support.tagging import ffprobe

CHANNELS = {"2.1": 3, "4.0": 4, "5.1": 6, "7.1": 8}


def surround(path, layout, *words, audio=None):
    audio = music(9000, channels=CHANNELS[layout]) if audio is None else audio
    raw = (audio * 2**14).astype("<i2").tobytes()
    source = "-f", "s16le", "-ar", "44100", "-channel_layout", layout, "-i", "-"
    tagging.tool("ffmpeg", "-v", "error", *source, *words, path, stdin=raw)
    return path


def unchanged(source, output):
    return np.flatnonzero((read(source) == read(output)).all(axis=0)).tolist()


@pytest.mark.parametrize(
    ("layout", "chain"),
    [
        ("4.0", "wav wav flac w64 rf64"),
        ("2.1", "flac flac wav aiff caf flac"),
        ("7.1", "wav wav flac wav"),
        ("7.1", "flac ogg flac"),
        ("2.1", "wv flac"),
    ],
)
def test_the_layout_is_kept(carry, tmp_path, layout, chain):
    first, *others = chain.split()
    path = surround(tmp_path / f"0.{first}", layout)
    for number, suffix in enumerate(others, 1):
        path, notes = carry(path, f"{number}.{suffix}")
        assert ffprobe(path)["channel_layout"] == layout
        assert "layout" not in notes


@pytest.mark.parametrize(("layout", "suffix", "lfe"), [("7.1", "wav", 3), ("5.1", "caf", 3)])
def test_only_the_lfe_gets_no_new_band_and_it_costs_nothing(
    restorer, tmp_path, layout, suffix, lfe
):
    source = surround(tmp_path / f"a.{suffix}", layout)
    output = tmp_path / f"b.{suffix}"
    job = BandwidthExtension(4000), Options(steps=2)
    report = restorer.restore_file(source, output, *job)
    assert unchanged(source, output) == [lfe]
    mono = restorer.restore_file(write(tmp_path / "mono.wav", music(9000)), None, *job)
    assert report.windows == (CHANNELS[layout] - 1) * mono.windows


def test_an_lfe_that_is_a_copy_of_another_channel(carry, tmp_path):
    source = surround(tmp_path / "a.flac", "2.1", audio=music(9000, channels=2)[:, [0, 1, 0]])
    assert unchanged(source, carry(source, "b.flac", bwe=True)[0]) == [2]


def test_a_stream_with_a_mask(restorer, tmp_path):
    source = surround(tmp_path / "a.wav", "2.1")
    job = BandwidthExtension(4000), Options(steps=2)
    piped = io.BytesIO()
    restorer.restore_file(io.BytesIO(source.read_bytes()), piped, *job)
    (tmp_path / "piped.wav").write_bytes(piped.getvalue())
    for name in ("b.wav", "b.flac"):
        restorer.restore_file(io.BytesIO(source.read_bytes()), tmp_path / name, *job)
    for output in (tmp_path / name for name in ("piped.wav", "b.wav", "b.flac")):
        assert (ffprobe(output)["channel_layout"], unchanged(source, output)) == ("2.1", [2])
    assert (tmp_path / "b.wav").read_bytes().startswith(b"RIFF")


def test_a_film_order_stays_in_core_audio_and_is_named_elsewhere(carry, tmp_path):
    source = write(tmp_path / "a.aiff", music(9000, channels=6))
    film = struct.pack(">3I", 123 << 16 | 6, 0, 0)  # L C R Ls Rs LFE
    common, sound = (tagging.chunk(*each, ">") for each in tagging.chunks_of(source))
    body = b"AIFF" + common + tagging.chunk(b"CHAN", film, ">") + sound
    source.write_bytes(tagging.chunk(b"FORM", body, ">"))
    for name in ("b.aiff", "b.caf"):
        output, notes = carry(source, name, bwe=True)
        with av.open(output) as file:
            names = [channel.name for channel in file.streams.audio[0].layout.channels]
        assert (names[:3], names[5], notes) == (["FL", "FC", "FR"], "LFE", "")
        assert unchanged(source, output) == [5]
    assert "cannot state the speaker layout (FL FC FR" in carry(source, "b.wav")[1]


def test_a_layout_that_ogg_cannot_state_is_named(carry, tmp_path):
    _, notes = carry(surround(tmp_path / "a.wav", "2.1"), "b.ogg")
    assert "OGG cannot state the speaker layout (FL FR LFE)" in notes


@pytest.mark.parametrize("suffix", ["wav", "mka"])
def test_no_layout_is_made_up(carry, tmp_path, suffix):
    source = write(tmp_path / "tracks.wav", music(9000, channels=6))
    if suffix == "mka":
        words = "-guess_layout_max", "0", "-i", source, "-c", "copy", tmp_path / "tracks.mka"
        tagging.tool("ffmpeg", "-v", "error", *words)
    output, _ = carry(source.with_suffix(f".{suffix}"), "b.rf64", bwe=True)
    assert unchanged(source, output) == []
    assert "channel_layout" not in ffprobe(output)
