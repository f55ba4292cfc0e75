"""Files with metadata, made from the formats' specifications and read by other people's tools."""

import json
import struct
import subprocess
import zlib
from uuid import UUID

import numpy as np

from tests.support.audio import music, write

TIME_REFERENCE = 171_050_880
ID3_UNSYNCHRONISED = 0x80  # a tag's flag
APE_BINARY = 2  # an item's flag
IXML = (
    b"<BWFXML><PROJECT>Caf\xc3\xa9</PROJECT><SPEED><FILE_SAMPLE_RATE>22050</FILE_SAMPLE_RATE>"
    b"<TIMESTAMP_SAMPLES_SINCE_MIDNIGHT_HI>0</TIMESTAMP_SAMPLES_SINCE_MIDNIGHT_HI>"
    b"<TIMESTAMP_SAMPLES_SINCE_MIDNIGHT_LO>3000000000</TIMESTAMP_SAMPLES_SINCE_MIDNIGHT_LO></SPEED>"
    b"<SYNC_POINT_LIST><SYNC_POINT_COUNT>1</SYNC_POINT_COUNT><SYNC_POINT>"
    b"<SYNC_POINT_TYPE>RELATIVE</SYNC_POINT_TYPE><SYNC_POINT_LOW>12000</SYNC_POINT_LOW>"
    b"<SYNC_POINT_HIGH>0</SYNC_POINT_HIGH></SYNC_POINT></SYNC_POINT_LIST></BWFXML>"
)


def tool(*words, stdin=None):
    done = subprocess.run(list(map(str, words)), capture_output=True, input=stdin)
    assert done.returncode == 0, done.stderr.decode(errors="replace")
    return done.stdout


def ffmpeg(source, *words):
    tool("ffmpeg", "-v", "error", "-i", source, *words)
    return words[-1]


def ffprobe(path):
    """The audio stream's fields, with all its tags by lower-case name, chapters and pictures."""
    shown = "-show_format", "-show_streams", "-show_chapters"
    found = json.loads(tool("ffprobe", "-v", "error", "-of", "json", *shown, path))
    audio = next(each for each in found["streams"] if each["codec_type"] == "audio")
    tags = found["format"].get("tags", {}) | audio.get("tags", {})
    return audio | {
        "tags": {name.lower(): value for name, value in tags.items()},
        "chapters": [
            (round(float(each["start_time"]), 3), each.get("tags", {}).get("title"))
            for each in found["chapters"]
        ],
        "pictures": [
            (each["width"], each.get("tags", {}).get("comment"))
            for each in found["streams"]
            if each["codec_type"] == "video"
        ],
    }


def metaflac(path, *words):
    return tool("metaflac", "--no-utf8-convert", *words, path).decode()


def png(side):
    """A picture of noise, which does not compress."""

    def part(name, data):
        return (
            struct.pack(">I", len(data)) + name + data + struct.pack(">I", zlib.crc32(name + data))
        )

    rng = np.random.default_rng(side)
    rows = zlib.compress(b"".join(b"\0" + rng.bytes(3 * side) for _ in range(side)), 0)
    header = part(b"IHDR", struct.pack(">IIBBBBB", side, side, 8, 2, 0, 0, 0))
    return b"\x89PNG\r\n\x1a\n" + header + part(b"IDAT", rows) + part(b"IEND", b"")


def chunk(name, data, order="<"):
    return name + struct.pack(f"{order}I", len(data)) + data + bytes(len(data) % 2)


def chunks_of(path):
    """The chunks of a WAV or AIFF, whose sizes must all add up."""
    data = path.read_bytes()
    at = 12  # after the header
    found = []
    order = "big" if data.startswith(b"FORM") else "little"
    while at < len(data):
        size = int.from_bytes(data[at + 4 : at + 8], order)
        found.append((data[at : at + 4], data[at + 8 : at + 8 + size]))
        at += 8 + size + size % 2
    assert at == len(data) == 8 + int.from_bytes(data[4:8], order)
    return found


def with_chunks(path, before=b"", after=b""):
    """Add chunks to a WAV or AIFF."""
    data = path.read_bytes()
    order = ">" if data.startswith(b"FORM") else "<"
    path.write_bytes(chunk(data[:4], data[8:12] + before + data[12:] + after, order))
    return path


def broadcast_wav(path, samples=22050, rate=22050):
    """Cue points at 2,205 and 11,025, a region of 4,410 from the second, and a loop."""
    texts = b"Reel 12", b"Archive", b"REF-1", b"1972-03-04", b"05:06:07"
    bext = (
        struct.pack("<256s32s32s10s8sQH254x", *texts, TIME_REFERENCE, 1) + b"A=ANALOGUE,T=A80\r\n"
    )
    cues = (struct.pack("<II4sIII", n, at, b"data", 0, 0, at) for n, at in ((1, 2205), (2, 11025)))
    labels = (
        chunk(b"labl", b"\1\0\0\0Intro\0"),
        chunk(b"labl", b"\2\0\0\0Solo\0"),
        chunk(b"ltxt", struct.pack("<II4s8x", 2, 4410, b"rgn ")),
    )
    info = chunk(b"INAM", "Café\0".encode("cp1252")), chunk(b"IENG", b"Desk 2\0")
    after = (
        chunk(b"iXML", IXML),
        chunk(b"cue ", struct.pack("<I", 2) + b"".join(cues)),
        chunk(b"LIST", b"adtl" + b"".join(labels)),
        chunk(
            b"smpl", struct.pack("<15I", 0, 0, 45351, 60, 0, 0, 0, 1, 0, 0, 0, 6000, 19999, 0, 0)
        ),
        chunk(b"LIST", b"INFO" + b"".join(info)),
        chunk(b"Xyz1", b"odd"),
    )
    write(path, music(samples, rate), rate, "PCM_16")
    return with_chunks(path, chunk(b"bext", bext), b"".join(after))


def _syncsafe(size):
    return bytes(size >> shift & 127 for shift in (21, 14, 7, 0))


def id3_frame(name, data, version=3):
    if version == 2:
        return name + len(data).to_bytes(3) + data
    size = _syncsafe(len(data)) if version == 4 else len(data).to_bytes(4)
    flags = bytes(2)
    return name + size + flags + data


def id3_tag(frames, version=3, flags=0):
    body = b"".join(id3_frame(name, data, version) for name, data in frames)
    if flags & ID3_UNSYNCHRONISED:
        body = body.replace(b"\xff", b"\xff\0")
    return b"ID3" + bytes([version, 0, flags]) + _syncsafe(len(body)) + body


def id3_chapter(name, start, stop):
    times = struct.pack(">4I", start, stop, 2**32 - 1, 2**32 - 1)
    return b"CHAP", name + b"\0" + times + id3_frame(b"TIT2", b"\0" + name)


def id3v1(title, genre=17):
    return struct.pack("3s30s30s30s4s28sxBB", b"TAG", title, b"Band", b"", b"1972", b"", 7, genre)


def ape_tag(items):
    body = b""
    for name, value in items.items():
        flags = APE_BINARY if name.startswith(b"Cover") else 0
        body += struct.pack("<II", len(value), flags) + name + b"\0" + value
    return body + struct.pack("<8s4I8x", b"APETAGEX", 2000, len(body) + 32, len(items), 0)


def box(name, *parts):
    """A box of MP4."""
    return struct.pack(">I4s", 8 + sum(map(len, parts)), name) + b"".join(parts)


def mp4_item(name, *values, kind=1):
    return box(name, *(box(b"data", struct.pack(">II", kind, 0), value) for value in values))


def with_movie_boxes(path, *boxes):
    """Add to the movie box of an MP4 from ffmpeg, which writes it last."""
    data = path.read_bytes()
    at = data.rindex(b"moov") - 4
    path.write_bytes(data[:at] + box(b"moov", data[at + 8 :], *boxes))
    return path


def element(kind, *parts):
    """An element of Matroska, whose kind is given in hexadecimal."""
    body = b"".join(parts)
    return bytes.fromhex(kind) + (1 << 56 | len(body)).to_bytes(8) + body


def simple_tag(name, text, *more):
    return element("67C8", element("45A3", name), element("4487", text), *more)


def matroska_tag(level, *tags, target=b""):
    return element("7373", element("63C0", element("68CA", bytes([level])), target), *tags)


def matroska_with_tags(path, source, *tags, last=False):
    """The tags stand before the audio, or `last`, where only an index leads to them."""
    words = "-c:a", "flac", "-fflags", "+bitexact", "-f", "matroska", "-"
    data = tool("ffmpeg", "-v", "error", "-i", source, *words)
    segment = data.index(bytes.fromhex("18538067"))
    info = data.rindex(bytes.fromhex("1549A966"))
    cluster = data.index(bytes.fromhex("1F43B675"))
    section = element("1254C367", *tags)

    def index(position):
        seek = element("53AB", section[:4]), element("53AC", position.to_bytes(8))
        return element("114D9B74", element("4DBB", *seek))

    parts = [data[info:cluster], section, data[cluster:]]
    if last:
        parts = [index(len(index(0)) + len(data) - info), data[info:], section]
    path.write_bytes(data[:segment] + element("18538067", *parts))
    return path


def with_wma_records(path, *records):
    """Add a metadata library, whose records are each a name, a type and a value."""
    body = struct.pack("<H", len(records))
    for name, kind, value in records:
        raw = f"{name}\0".encode("utf-16-le")
        body += struct.pack("<4xHHI", len(raw), kind, len(value)) + raw + value
    library = UUID("44231c94-9498-49d1-a141-1d134e457054").bytes_le
    library += struct.pack("<Q", 24 + len(body)) + body
    data = bytearray(path.read_bytes())
    extension = data.index(UUID("5fbf03b5-a92e-11cf-8ee3-00c00c205365").bytes_le)
    for layout, at in (("<Q", 16), ("<Q", extension + 16), ("<I", extension + 42)):  # the sizes
        struct.pack_into(layout, data, at, struct.unpack_from(layout, data, at)[0] + len(library))
    path.write_bytes(data[: extension + 46] + library + data[extension + 46 :])
    return path


def with_flac_block(path, kind, data):
    """Add a block after STREAMINFO."""
    old = path.read_bytes()
    path.write_bytes(old[:42] + struct.pack(">I", kind << 24 | len(data)) + data + old[42:])
    return path


def album_flac(path, samples=44100):
    """As a CD ripper leaves it, with tracks at 0 and 0.4 s, and with blocks that no one knows."""
    plain, sheet, cover = (path.with_suffix(ending) for ending in (".raw.wav", ".cue", ".png"))
    write(plain, music(samples, channels=2), subtype="PCM_16")
    sheet.write_text(
        'FILE "a.wav" WAVE\n  TRACK 01 AUDIO\n    INDEX 01 00:00:00\n'
        "  TRACK 02 AUDIO\n    ISRC GBAAA7200001\n    INDEX 01 00:00:30\n"
    )
    cover.write_bytes(png(8))
    tags = "TRACKNUMBER=A1", "ARTIST=Band", "ARTIST=Guest", "AUTHOR=Poet", "Shelf=B 12", "EMPTY="
    words = [f"--picture={kind}||{text}||{cover}" for kind, text in ((3, "front"), (4, "back"))]
    words += [f"--cuesheet={sheet}", "--no-cued-seekpoints", "-S4x", *(f"-T{tag}" for tag in tags)]
    tool("flac", "-s", "-P99", *words, "-o", path, plain)
    for each in (plain, sheet, cover):
        each.unlink()
    with_flac_block(path, 2, b"testpayload")  # an APPLICATION block
    return with_flac_block(path, 77, b"future")
