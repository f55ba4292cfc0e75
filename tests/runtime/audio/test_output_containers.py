"""An output's container holds its source's rate, channels and depth, or the user is told."""

import struct

import numpy as np
import pytest
import soundfile

from a2sb_trt import Inpainting, InputError
from tests.support.audio import music, write
from tests.support.tagging import ffmpeg, tool

NOTHING_TO_MEND = "--task inpaint --gaps none.txt"


@pytest.fixture(autouse=True)
def no_gaps(tmp_path):
    (tmp_path / "none.txt").touch()


@pytest.mark.parametrize("through", ["the command", "the API"])
def test_dsd128_becomes_a_wav(restore, restorer, tmp_path, through):
    sound = b"\x69" * 4096 * 2 * 4
    form = struct.pack("<4sQ6IQII", b"fmt ", 52, 1, 0, 2, 2, 5_644_800, 1, len(sound) * 4, 4096, 0)
    body = form + struct.pack("<4sQ", b"data", len(sound) + 12) + sound
    (tmp_path / "a.dsf").write_bytes(struct.pack("<4s3Q", b"DSD ", 28, len(body) + 28, 0) + body)
    if through == "the command":
        restore("a.dsf")
    else:
        restorer.restore_file(tmp_path / "a.dsf", None, Inpainting())
    found = soundfile.info(tmp_path / "a.restored.wav")
    assert (found.samplerate, found.channels, found.frames) == (705_600, 2, 4 * 4096)


@pytest.mark.parametrize(
    ("rate", "channels", "subtype", "suffix"),
    [
        (655_350, 8, "PCM_24", "flac"),
        (88_201, 1, "PCM_16", "wav"),
        (44_100, 9, "PCM_16", "wav"),
        (44_100, 1, "PCM_32", "wav"),
        (44_100, 1, "FLOAT", "wav"),
    ],
)
def test_the_usual_container_keeps_every_sample(restore, tmp_path, rate, channels, subtype, suffix):
    plain = write(tmp_path / "plain.wav", music(3000, channels=channels), rate, subtype)
    ffmpeg(plain, "-c:a", "copy", tmp_path / "a.mka")
    restore("a.mka", NOTHING_TO_MEND)
    samples, found_rate = soundfile.read(tmp_path / f"a.restored.{suffix}")
    assert found_rate == rate
    np.testing.assert_array_equal(samples, soundfile.read(plain)[0])


def test_a_32_bit_flac_is_rounded_only_with_a_note(restore, tmp_path):
    plain = write(tmp_path / "a.wav", music(3000), subtype="PCM_32")
    tool("flac", "-s", "--lax", plain)
    said = restore("a.flac", NOTHING_TO_MEND)["said"]
    assert "its 32-bit samples are rounded to 24 bits in a .flac: a .wav keeps them" in said
    assert "rounded" not in restore("a.flac -o b.flac --subtype PCM_24", NOTHING_TO_MEND)["said"]
    assert "rounded" not in restore("a.flac -o b.wav", NOTHING_TO_MEND)["said"]
    np.testing.assert_array_equal(soundfile.read(tmp_path / "b.wav")[0], soundfile.read(plain)[0])


@pytest.mark.parametrize(
    ("rate", "suffix", "remedy"),
    [(705_600, "flac", "wav"), (705_600, "mp3", "wav"), (352_800, "ogg", "flac")],
)
def test_a_named_container_that_cannot_hold_the_rate(restorer, tmp_path, rate, suffix, remedy):
    source = write(tmp_path / "a.wav", music(3000), rate)
    with pytest.raises(InputError, match=f"cannot hold {rate} Hz: write .{remedy}"):
        restorer.restore_file(source, tmp_path / f"b.{suffix}", Inpainting([]))
