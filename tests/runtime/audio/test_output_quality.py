"""An output's bit rate and depth keep the new band."""

import struct

import numpy as np
import pytest
import soundfile
import soxr

from a2sb_trt import Inpainting, InputError
from tests.support import tagging
from tests.support.audio import db, level_db, music, noise, read, write
from tests.support.jobs import BWE
from tests.support.tagging import ffprobe

pytestmark = pytest.mark.slow

NOTHING = Inpainting([])


@pytest.mark.parametrize("suffix", ["mp3", "ogg", "opus"])
def test_a_lossy_output_keeps_the_band_above_16_khz(restorer, tmp_path, suffix):
    source = write(tmp_path / "a.wav", music(88200, channels=2))
    restorer.restore_file(source, tmp_path / f"b.{suffix}", NOTHING)
    found, rate = soundfile.read(tmp_path / f"b.{suffix}")
    assert (rate, len(found)) == ((48000, 96000) if suffix == "opus" else (44100, 88200))
    found = soxr.resample(found, rate, 44100)[:, 0]
    expected = read(source)[:, 0]
    assert db(expected, found) > 15  # so the two are in step
    for band in ((16000, 17500), (17500, 18500)):
        assert level_db(found, *band) == pytest.approx(level_db(expected, *band), abs=1.5)


def test_opus_moves_positions_to_its_own_rate(restorer, tmp_path):
    source = tagging.broadcast_wav(tmp_path / "a.wav")
    report = restorer.restore_file(source, tmp_path / "b.opus", BWE)
    assert "resampled to 48000 Hz" in report.notes[0]
    tags = ffprobe(tmp_path / "b.opus")["tags"]
    assert int(tags["time_reference"]) == round(tagging.TIME_REFERENCE * 48000 / 22050)
    assert len(read(tmp_path / "b.opus")) == 48000


@pytest.mark.parametrize(
    ("rate", "kbits"),
    [(44100, 32), (44100, 112), (48000, 256), (22050, 8), (22050, 144), (8000, 64)],
)
def test_an_mp3_has_the_bit_rate(restorer, tmp_path, rate, kbits):
    source = write(tmp_path / "a.wav", music(9000, rate), rate)
    restorer.restore_file(source, tmp_path / "b.mp3", NOTHING, bitrate=1000 * kbits)
    found = ffprobe(tmp_path / "b.mp3")
    assert (int(found["bit_rate"]), int(found["sample_rate"])) == (1000 * kbits, rate)


@pytest.mark.parametrize("typed", ["64k", "150", "200000", "500kbps"])
def test_an_ogg_has_about_the_bit_rate(restore, tmp_path, typed):
    write(tmp_path / "a.wav", music(96000, 48000, channels=2), 48000)
    bitrate = restore("a.wav -o b.opus --task inpaint --bitrate", typed)["settings"]["file"][
        "bitrate"
    ]
    assert typed.startswith(str(bitrate // 1000))
    assert 8 * (tmp_path / "b.opus").stat().st_size / 2 == pytest.approx(bitrate, rel=0.1)
    restore("a.wav -o b.ogg --task inpaint --bitrate", typed)
    identification = (tmp_path / "b.ogg").read_bytes().partition(b"\1vorbis")[2]
    assert struct.unpack_from("<i", identification, 13)[0] == pytest.approx(bitrate, rel=0.01)


@pytest.mark.parametrize(
    ("rate", "suffix", "bitrate", "cause"),
    [
        (44100, "flac", 192_000, "is lossless"),
        (44100, "mp3", 200_000, "choose one of 32k .* 320k"),
        (44100, "mp3", 192, "in bit/s is 192"),
        (44100, "opus", 300_000, "from 6k to 256k"),
        (44100, "ogg", 16_000, "from 48k to 240k"),
        (96000, "ogg", 192_000, "no bit rates at 96000 Hz"),
    ],
)
def test_a_bit_rate_that_cannot_be_had(restorer, tmp_path, rate, suffix, bitrate, cause):
    source = write(tmp_path / "a.wav", noise(3000), rate)
    with pytest.raises(InputError, match=cause):
        restorer.estimate(source, NOTHING, output=tmp_path / f"b.{suffix}", bitrate=bitrate)


def test_files_that_are_joined_have_serial_numbers_of_their_own(restorer, tmp_path):
    joined = b""
    for seed in range(2):
        source = write(tmp_path / f"{seed}.wav", noise(9000, seed))
        restorer.restore_file(source, tmp_path / f"{seed}.ogg", NOTHING)
        joined += (tmp_path / f"{seed}.ogg").read_bytes()
    (tmp_path / "joined.ogg").write_bytes(joined)
    said = tagging.tool("ogginfo", tmp_path / "joined.ogg")
    assert (said.count(b"New logical stream"), b"WARNING" in said) == (2, False)


@pytest.mark.parametrize(
    ("task", "subtype", "expected"),
    [(BWE, None, "PCM_16"), (BWE, "PCM_U8", "PCM_U8"), (Inpainting([(0.1, 0.11)]), None, "PCM_U8")],
)
def test_8_bits_become_16_when_a_band_is_added(restorer, tmp_path, task, subtype, expected):
    source = write(tmp_path / "a.wav", music(3000, 11025), 11025, "PCM_U8")
    restorer.restore_file(source, tmp_path / "b.wav", task, subtype=subtype)
    assert soundfile.info(tmp_path / "b.wav").subtype == expected
    assert np.any(read(tmp_path / "b.wav") * 128 % 1) == (expected == "PCM_16")
