"""The tags of MP4 and QuickTime: iTunes' item list, `mdta` keys, user data and the creation time.

FFmpeg passes over the items that it does not know, and keeps one value of each.
"""

import struct
from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC, datetime, timedelta

from a2sb_trt.audio.metadata.data import Data, Unreadable, limited, text_of
from a2sb_trt.audio.metadata.model import Picture, SourceMetadata, Tags
from a2sb_trt.audio.metadata.tags import id3, names
from a2sb_trt.audio.metadata.tags.by_tinytag import numbered_genre
from a2sb_trt.audio.metadata.tags.id3_frames import split_string

# Each box and its Vorbis name. Any other is named by its four letters.
_TABLE = """
©nam TITLE, ©ART ARTIST, aART ALBUMARTIST, ©alb ALBUM, ©day DATE, ©gen GENRE, gnre GENRE,
©cmt COMMENT, ©com COMPOSER, ©wrt COMPOSER, ©con CONDUCTOR, ©des DESCRIPTION, desc DESCRIPTION,
©dir DIRECTOR, ©grp GROUPING, ©lyr LYRICS, ©pub PUBLISHER, ©too ENCODED_BY, ©swr ENCODER,
©wrk WORK, ©mvn MOVEMENT_NAME, ©mvi MOVEMENT, ©mvc MOVEMENT_TOTAL, shwm SHOW_MOVEMENT,
cprt COPYRIGHT, ©cpy COPYRIGHT, tmpo BPM, cpil COMPILATION, trkn TRACKNUMBER, disk DISCNUMBER,
soal ALBUMSORT, soar ARTISTSORT, soaa ALBUMARTISTSORT, sonm TITLESORT, soco COMPOSERSORT,
©xyz LOCATION, ©mak MAKE, ©mod MODEL, ©aut AUTHOR, titl TITLE, auth AUTHOR, perf ARTIST,
albm ALBUM, dscp COMMENT
"""
_BOX_NAMES = dict(row.split() for row in _TABLE.split(","))
_KEY_NAMES = {"ARTISTS": "ARTIST", "INITIALKEY": "KEY", "WEBSITE": "URL"}
_QUICKTIME_KEY = "com.apple.quicktime."
_QUICKTIME_NAMES = {"location.ISO6709": "LOCATION", "creationdate": "DATE"}
_3GPP_TEXTS = "titl", "auth", "perf", "albm", "dscp", "cprt", "gnre"
_NOT_TAGS = "free", "skip", "wide", "hdlr", "chpl"  # FFmpeg reads the last, which has chapters
_XMP = bytes.fromhex("be7acfcb97a942e89c71999491e3afac")

# The types of an item's value.
_IMPLICIT = 0
_SIGNED = 21
_UNSIGNED = 22
_ENCODINGS = {1: "utf-8", 2: "utf-16-be"}
_FLOATS = {23: ">f", 24: ">d"}
_IMAGES = {12: "image/gif", 13: "image/jpeg", 14: "image/png", 27: "image/bmp"}

_HEADER = 8  # a box's size and name
_VERSION = 4  # the version and flags that open a full box
_LONGEST_INTEGER = 8
_FIRST_ISO_LANGUAGE = 0x400  # lower codes are the Macintosh's, and so is their text
_FIXED_POINT = 2**16
_EPOCH = datetime(1904, 1, 1, tzinfo=UTC)
_SECONDS_TO_1970 = 2_082_844_800

Box = tuple[str, Data]


def _boxes(parent: Data) -> Iterator[Box]:
    at = 0
    while at + _HEADER <= len(parent):
        size, name = parent.unpack(">I4s", at)
        header = _HEADER
        if size == 1:
            [size] = parent.unpack(">Q", at + header)
            header += 8
        elif size == 0:  # it lasts to the end
            size = len(parent) - at
        if size < header:
            raise Unreadable
        yield name.decode("latin-1"), parent[at + header : at + size]
        at += size


def _child(parent: Data, wanted: str) -> Data:
    """Give the first box of this name, or no bytes."""
    return next((box for name, box in limited(_boxes(parent)) if name == wanted), Data())


def _box_name(box: str) -> str:
    return _BOX_NAMES.get(box, box.lstrip("©").upper())


def _key_name(key: str) -> str:
    if key.startswith(_QUICKTIME_KEY):
        key = key.removeprefix(_QUICKTIME_KEY)
        return _QUICKTIME_NAMES.get(key, key)
    return _KEY_NAMES.get(key.upper(), key)


def _value_text(item: str, kind: int, raw: bytes) -> str | None:
    """Give None for a value that is not text or a number."""
    if kind in _ENCODINGS:
        return raw.decode(_ENCODINGS[kind], "replace").rstrip("\0")
    if item in ("trkn", "disk"):
        number, total = struct.unpack_from(">HH", raw, 2)
        return f"{number}/{total}" if total else str(number or "")
    if item == "gnre":
        return numbered_genre(int.from_bytes(raw) - 1)
    if kind in _FLOATS:
        return str(struct.unpack(_FLOATS[kind], raw)[0])
    if kind in (_IMPLICIT, _SIGNED, _UNSIGNED) and len(raw) <= _LONGEST_INTEGER:
        return str(int.from_bytes(raw, signed=kind == _SIGNED)) if raw else ""
    return None


def _3gpp_string(raw: bytes) -> tuple[str, bytes]:
    """Give the string that opens `raw`, and what follows it."""
    encoding = 1 if raw.startswith(b"\xfe\xff") else 3  # as ID3 numbers UTF-16 and UTF-8
    text, end = split_string(raw, encoding)
    return text, raw[end:]


class _Mp4Reader:
    def __init__(self, found: SourceMetadata) -> None:
        self._found = found
        self.tags = Tags()

    def movie(self, movie: Data) -> None:
        self._boxes_in(movie)
        for name, track in limited(_boxes(movie)):
            if name == "trak" and _child(_child(track, "mdia"), "hdlr").peek(4, 8) == b"soun":
                self._boxes_in(track)
        if "CREATION_TIME" not in self.tags.joined():
            self._creation_time(_child(movie, "mvhd"))

    def _boxes_in(self, parent: Data) -> None:
        for name, box in limited(_boxes(parent)):
            if name == "meta":
                self._meta(box)
            elif name == "udta":
                for inner, content in limited(_boxes(box)):
                    with self._found.reading(f"the MP4 box {inner}"):
                        self._user_data(inner, content)

    def _creation_time(self, header: Data) -> None:
        [seconds] = header.unpack(">Q" if header.peek(1) == b"\1" else ">I", _VERSION)
        if not seconds:
            return
        if seconds < _SECONDS_TO_1970:  # some writers count from 1970
            seconds += _SECONDS_TO_1970
        try:
            time = _EPOCH + timedelta(seconds=seconds)
        except OverflowError as error:
            raise Unreadable from error
        self.tags.add("CREATION_TIME", f"{time:%Y-%m-%dT%H:%M:%S.%fZ}")

    def _meta(self, meta: Data) -> None:
        if not any(meta.peek(_VERSION)):  # QuickTime's has no version
            meta = meta[_VERSION:]
        listed = _child(meta, "keys")[_VERSION + 4 :]
        keys = {
            number.to_bytes(4).decode("latin-1"): _key_name(text_of(self._found.load(key)))
            for number, (_, key) in enumerate(limited(_boxes(listed)), 1)
        }
        for item, content in limited(_boxes(_child(meta, "ilst"))):
            name = keys.get(item) or _box_name(item)
            with self._found.reading(f"the MP4 tag {name}"):
                self._item(item, name, content)
        for name, box in limited(_boxes(meta)):
            if name == "ID32":
                id3.read(box[_VERSION + 2 :], self._found)
            elif name not in ("keys", "ilst", *_NOT_TAGS):
                self.tags.unmapped.append(f"the MP4 box {name}")

    def _item(self, item: str, name: str, content: Data) -> None:
        if item in _NOT_TAGS:
            return
        if item == "----":
            name = _key_name(text_of(self._found.load(_child(content, "name")[_VERSION:])))
        for part, box in limited(_boxes(content)):
            if part != "data":
                continue
            [kind] = box.unpack(">I")
            value = box[8:]  # after its type and locale
            if kind in _IMAGES or item == "covr":
                self.tags.pictures.append(Picture(value, _IMAGES.get(kind, "")))
                continue
            text = _value_text(item, kind, self._found.load(value))
            if text is None or not name.isprintable():
                self.tags.unmapped.append(f"the MP4 tag {name}")
            else:
                self.tags.add(name, text)

    def _user_data(self, name: str, box: Data) -> None:
        if name == "meta":
            self._meta(box)
        elif name.startswith("©") and box.peek(4, 4) == b"data":
            self._item(name, _box_name(name), box)
        elif name.startswith("©"):
            self._quicktime_texts(_box_name(name), box)
        elif name in _3GPP_TEXTS:
            text, _ = _3gpp_string(self._found.load(box[_VERSION + 2 :]))
            self.tags.add(_box_name(name), text)
        elif name == "yrrc":
            self.tags.add("DATE", str(box.unpack(">H", _VERSION)[0]))
        elif name == "loci":
            self._location(box)
        elif name == "name":
            self.tags.add("TRACK_TITLE", text_of(self._found.load(box)).rstrip("\0"))
        elif name == "XMP_":
            self.xmp(box)
        elif name not in _NOT_TAGS:
            self.tags.unmapped.append(f"the MP4 box {name}")

    def _quicktime_texts(self, name: str, box: Data) -> None:
        """Read one string for each language."""
        at = 0
        while at + 4 <= len(box):
            size, language = box.unpack(">HH", at)
            raw = self._found.load(box.take(at + 4, size))
            try:
                text = raw.decode()
            except UnicodeDecodeError:
                text = raw.decode("mac-roman") if language < _FIRST_ISO_LANGUAGE else text_of(raw)
            self.tags.add(name, text.rstrip("\0"))
            at += 4 + size

    def _location(self, box: Data) -> None:
        """Write 3GPP's location as ISO 6709 does, which is QuickTime's form."""
        place, rest = _3gpp_string(self._found.load(box[_VERSION + 2 :]))
        east, north, height = (each / _FIXED_POINT for each in struct.unpack_from(">x3i", rest))
        altitude = f"{height:+.3f}" if height else ""
        self.tags.add("LOCATION", f"{north:+08.4f}{east:+09.4f}{altitude}/{place}")

    def xmp(self, packet: Data) -> None:
        with self._found.reading("the XMP data"):
            self.tags.add("XMP", text_of(self._found.load(packet)))


def read(file: Data, found: SourceMetadata) -> None:
    """Add to `found.tags`."""
    reader = _Mp4Reader(found)
    with found.reading("the MP4 tags"):
        reader.movie(_child(file, "moov"))
    # The rest is mostly audio, in any number of fragments, whose faults are the decoder's to name.
    with suppress(Unreadable):
        for name, box in limited(_boxes(file)):
            if name == "uuid" and box.peek(len(_XMP)) == _XMP:
                reader.xmp(box[len(_XMP) :])
    names.add_tags(reader.tags, "MP4", found)
