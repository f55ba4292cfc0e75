"""WAV chunks and streams, Ogg pages, FLAC frames, joins and tags, and the clock behind them."""

import io
import logging
import tempfile
from pathlib import Path

from a2sb_trt.audio import riff
from a2sb_trt.audio.reading import AudioFile
from a2sb_trt.audio.signal import UNKNOWN_LENGTH, trim
from a2sb_trt.errors import InputError
from tests.support.audio import music, write
from tests.support.media import encode

ENOUGH = 300_000  # samples: a few bytes may hold hours of silence
ID3 = b"ID3\4\0\x10\0\0\0\4" + bytes(4) + b"3DI\4\0\x10\0\0\0\4"
APE = b"APETAGEX\xd0\7\0\0\x20\0\0\0" + bytes(16)


def seeds():
    with tempfile.TemporaryDirectory() as folder:
        short = music(300, 8000, 2)
        audio = music(4000, 8000) / 50
        plain = [
            write(Path(folder, "a"), short, 8000, format=name).read_bytes()
            for name in ("WAV", "WAVEX", "RF64", "AIFF", "W64")
        ]
        flac, mp3, aac, opus, oga, mka = (
            encode(Path(folder, name), audio, codec, 8000, **options).read_bytes()
            for name, codec, options in (
                ("a.flac", "flac", {"metadata_header_padding": "0"}),
                ("a.mp3", "libmp3lame", {}),
                ("a.aac", "aac", {}),
                ("a.opus", "libopus", {"page_duration": "100000"}),
                ("a.oga", "flac", {"page_duration": "100000"}),
                ("a.mka", "flac", {}),
            )
        )
        vorbis = write(Path(folder, "a.ogg"), audio, 8000).read_bytes()
    joined = [2 * plain[0], 2 * flac, mp3 + APE + mp3, 2 * opus, 2 * vorbis]
    return [*plain, *joined, ID3 + flac + b"TAG" + bytes(125), ID3 + aac, mp3, opus, oga, mka]


def _as_file(data):
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "a").write_bytes(data)
        file = AudioFile(Path(folder, "a"))
        length = sum(len(block) for block in file.blocks(0, ENOUGH))
    assert file.length in (length, UNKNOWN_LENGTH)
    edges = [edge for lost in file.lost for edge in (lost.start, lost.stop)]
    assert edges == sorted(set(edges)) and max(edges, default=0) <= length


def _as_stream(data):
    form, blocks = riff.read_stream(io.BytesIO(data))
    assert all(block.shape[1] == form.channels for block in trim(blocks, 0, ENOUGH))


def run(data):
    logging.disable(logging.WARNING)
    try:
        for read in (_as_file, _as_stream):
            try:
                read(data)
            except InputError as error:
                assert "\n" not in str(error)
    finally:
        logging.disable(logging.NOTSET)
