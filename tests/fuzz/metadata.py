"""Chunks and tags of every kind: read, moved in time, and written into every container.

The first byte chooses the output and the time map, and the rest is the source.
"""

import functools
import io
import logging
import struct
import tempfile
from pathlib import Path

import numpy as np
import soundfile

from a2sb_trt.audio.formats import Format
from a2sb_trt.audio.metadata.carrying import carried
from a2sb_trt.audio.metadata.data import Data
from a2sb_trt.audio.metadata.model import SourceMetadata
from a2sb_trt.audio.metadata.source import read_source
from a2sb_trt.audio.metadata.time_map import TimeMap
from tests.support import tagging
from tests.support.audio import music, write
from tests.support.tagging import chunk, ffmpeg, tool

OUTPUTS = ["WAV", "FLAC", "AIFF", "MP3", "OGG", "CAF", "W64", "AU"]
CODECS = {"MP3": "MPEG_LAYER_III", "OGG": "VORBIS"}
DEMUXERS = {b"wvpk": "wv", b"\x1a\x45\xdf\xa3": "matroska", b"\x30\x26\xb2\x75": "asf"}
TIMES = [
    TimeMap(44100, 44100, 0, 44100, cut=False),
    TimeMap(22050, 44100, 0, 44100, cut=False),
    TimeMap(22050, 44100, 8820, 30_000, cut=True),
]
# Each source is a seed four times: how many outputs on from its usual one, and which of TIMES.
VARIANTS = [(0, 0), (0, 2), (1, 1), (3, 2)]
AUDIO = np.arange(-150, 151, dtype=np.int16)


def _id3(version):
    frames = [
        (b"TIT2", b"\1" + "Café".encode("utf-16")),
        (b"TCON", b"\0(17)(RX)Dub"),
        (b"TMCL", b"\0piano\0Ada"),
        (b"TXXX", b"\0LOOPSTART\0" + b"9000"),
        (b"COMM", b"\0engnote\0text"),
        (b"APIC", b"\0image/png\0\4back\0" + tagging.png(1)),
        (b"CTOC", b"all\0\3\2One\0Two\0"),
        tagging.id3_chapter(b"One", 0, 100),
        tagging.id3_chapter(b"Two", 100, 900),
    ]
    flags = tagging.ID3_UNSYNCHRONISED if version == 3 else 0
    return tagging.id3_tag(frames, version, flags)


def _sources(folder):
    """Gives each source, after the output that it usually goes to."""
    plain = write(folder / "a.wav", music(64))
    wav = tagging.broadcast_wav(folder / "broadcast.wav", 64)
    tool("wavpack", "-q", "-w", "Title=Tape", wav)
    cart = chunk(b"cart", bytes(684) + b"SEC1\x10\x27\0\0" + bytes(60))
    aiff = [
        (b"MARK", struct.pack(">HHI2pHI2p", 2, 1, 9000, b"a", 2, 9900, b"b")),
        (b"INST", struct.pack(">8x6H", 1, 1, 2, 0, 0, 0)),
        (b"ID3 ", _id3(4)),
    ]
    tags = [
        "-metadata",
        "title=Tape",
        "-metadata",
        "LOOPSTART=9",
        "-metadata",
        "CHAPTER001=00:00:00.500",
    ]
    ape = tagging.ape_tag({b"Track": b"1/2", b"Cover Art (Back)": b"a.png\0" + tagging.png(1)})
    yield "WAV", tagging.with_chunks(wav, cart, chunk(b"id3 ", _id3(3))).read_bytes()
    yield "FLAC", tagging.album_flac(folder / "album.flac").read_bytes()[:1800]
    yield "FLAC", (folder / "broadcast.wv").read_bytes()
    yield "MP3", _id3(4) + b"\xff\xfb" + ape + tagging.id3v1(b"Tape")
    yield "MP3", tagging.id3_tag([(b"TT2", b"\0Tape"), (b"PIC", b"\0PNG\3\0data")], 2)
    after = b"".join(chunk(*each, ">") for each in aiff)
    yield "AIFF", tagging.with_chunks(write(folder / "a.aiff", music(64)), after=after).read_bytes()
    names = {"opus": "OGG", "oga": "FLAC", "caf": "CAF", "w64": "W64", "au": "AU", "m4a": "MP3"}
    outputs = []
    for suffix in names:
        outputs += [*tags, folder / f"a.{suffix}"]
    ffmpeg(plain, *outputs)
    for suffix, output in names.items():
        source = (folder / f"a.{suffix}").read_bytes()
        if suffix == "opus":
            source += source  # a chain of two tracks
        yield output, source
    keyed = "-movflags", "use_metadata_tags", "-metadata", "location=+48.8577+002.2950/"
    mp4, mov, wma = (folder / name for name in ("keys.m4a", "a.mov", "a.wma"))
    ffmpeg(plain, *tags, *keyed, mp4, *tags, mov, *tags, wma)
    yield "FLAC", mp4.read_bytes()
    yield "WAV", mov.read_bytes()
    yield "FLAC", tagging.with_wma_records(wma, ("WM/Track", 3, bytes(4))).read_bytes()[:1800]
    artist = tagging.simple_tag(b"ARTIST", b"Band", tagging.simple_tag(b"SORT_WITH", b"B"))
    levels = tagging.matroska_tag(50, artist), tagging.matroska_tag(30, artist)
    yield (
        "FLAC",
        tagging.matroska_with_tags(folder / "a.mka", plain, *levels, last=True).read_bytes(),
    )


def seeds():
    found = []
    with tempfile.TemporaryDirectory() as folder:
        for usual_output, source in _sources(Path(folder)):
            for step, times_index in VARIANTS:
                output_index = (OUTPUTS.index(usual_output) + step) % len(OUTPUTS)
                choice = times_index * len(OUTPUTS) + output_index
                found.append(bytes([choice]) + source)
    return found


@functools.cache
def _bare(form):
    file = io.BytesIO()
    soundfile.write(file, AUDIO, form.rate, form.subtype, format=form.container)
    return Data(file.getvalue())


def run(data):
    times_index, output_index = divmod(int.from_bytes(data[:1]), len(OUTPUTS))
    source = data[1:]
    output = OUTPUTS[output_index]
    form = Format(output, CODECS.get(output, "PCM_16"), 44100, 1)
    found = SourceMetadata(form, TIMES[times_index % len(TIMES)], "A=PCM\r\n")
    container = "mov" if source[4:8] == b"ftyp" else DEMUXERS.get(source[:4], "MP3")
    logging.disable()
    try:
        read_source(Data(source), container, found)
        metadata = carried(found, mark="generated").marked()
    finally:
        logging.disable(logging.NOTSET)
    if metadata:
        written = io.BytesIO()
        metadata.write(written, _bare(form))
        # Whatever we composed ourselves must leave the audio readable, and as it was.
        if found.container != output and not form.lossy:
            written.seek(0)
            assert np.array_equal(soundfile.read(written, dtype="int16")[0], AUDIO)
