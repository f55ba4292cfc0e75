"""The tags of MP4 and QuickTime: iTunes' item list, `mdta` keys, user data and the creation time.

FFmpeg passes over the items that it does not know, and keeps one value of each.
"""

import struct
from codecs import BOM_UTF16_BE
from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC, datetime, timedelta

from a2sb_trt.audio.metadata.data import Data, Unreadable, limited, text_of
from a2sb_trt.audio.metadata.model import Picture, SourceMetadata, Tags
from a2sb_trt.audio.metadata.tags import id3, names
from a2sb_trt.audio.metadata.tags.by_tinytag import numbered_genre
from a2sb_trt.audio.metadata.tags.id3_frames import UTF_8, UTF_16, split_string

# Each box and its Vorbis name. Any other is named by its four letters.
_BOX_NAMES = {
    "©nam": "TITLE",
    "©ART": "ARTIST",
    "aART": "ALBUMARTIST",
    "©alb": "ALBUM",
    "©day": "DATE",
    "©gen": "GENRE",
    "gnre": "GENRE",
    "©cmt": "COMMENT",
    "©com": "COMPOSER",
    "©wrt": "COMPOSER",
    "©con": "CONDUCTOR",
    "©des": "DESCRIPTION",
    "desc": "DESCRIPTION",
    "©dir": "DIRECTOR",
    "©grp": "GROUPING",
    "©lyr": "LYRICS",
    "©pub": "PUBLISHER",
    "©too": "ENCODED_BY",
    "©swr": "ENCODER",
    "©wrk": "WORK",
    "©mvn": "MOVEMENT_NAME",
    "©mvi": "MOVEMENT",
    "©mvc": "MOVEMENT_TOTAL",
    "shwm": "SHOW_MOVEMENT",
    "cprt": "COPYRIGHT",
    "©cpy": "COPYRIGHT",
    "tmpo": "BPM",
    "cpil": "COMPILATION",
    "trkn": "TRACKNUMBER",
    "disk": "DISCNUMBER",
    "soal": "ALBUMSORT",
    "soar": "ARTISTSORT",
    "soaa": "ALBUMARTISTSORT",
    "sonm": "TITLESORT",
    "soco": "COMPOSERSORT",
    "©xyz": "LOCATION",
    "©mak": "MAKE",
    "©mod": "MODEL",
    "©aut": "AUTHOR",
    "titl": "TITLE",
    "auth": "AUTHOR",
    "perf": "ARTIST",
    "albm": "ALBUM",
    "dscp": "COMMENT",
}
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

# The framing of boxes.
_HEADER = struct.Struct(">I4s")  # a box's size and name
_LARGE_SIZE = struct.Struct(">Q")  # follows the header, if its size is _HAS_LARGE_SIZE
_HAS_LARGE_SIZE = 1
_LASTS_TO_THE_END = 0  # as a size
_VERSION = 4  # bytes of the version and flags that open a full box

# The fields of particular boxes.
_AFTER_LANGUAGE = _VERSION + 2  # where the content of ID32 and of 3GPP's boxes starts
_HANDLER_TYPE = slice(8, 12)  # in hdlr
_FIRST_KEY_AT = _VERSION + 4  # in keys, after their count
_DATA_TYPE = struct.Struct(">I")  # opens a data box, and a locale follows
_VALUE_AT = 8
_FIRST_CHILD_NAME = slice(4, 8)  # in a box of boxes
_NUMBER_AND_TOTAL = struct.Struct(">2xHH")  # the value of trkn and disk
_TEXT_HEADER = struct.Struct(">HH")  # of a QuickTime string: its size and language
_COORDINATES = struct.Struct(">x3i")  # in loci: a role, then longitude, latitude and altitude
_LONGEST_INTEGER = 8
_FIRST_ISO_LANGUAGE = 0x400  # lower codes are the Macintosh's, and so is their text
_FIXED_POINT = 2**16  # the coordinates' unit
_EPOCH = datetime(1904, 1, 1, tzinfo=UTC)
_SECONDS_TO_1970 = 2_082_844_800

Box = tuple[str, Data]


def _boxes(parent: Data) -> Iterator[Box]:
    at = 0
    while at + _HEADER.size <= len(parent):
        size, name = parent.unpack(_HEADER.format, at)
        header = _HEADER.size
        if size == _HAS_LARGE_SIZE:
            size = parent.integer(_LARGE_SIZE.format, at + header)
            header += _LARGE_SIZE.size
        elif size == _LASTS_TO_THE_END:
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
        number, total = _NUMBER_AND_TOTAL.unpack_from(raw)
        return f"{number}/{total}" if total else str(number or "")
    if item == "gnre":
        return numbered_genre(int.from_bytes(raw) - 1)  # ID3v1's numbers, but from 1
    if kind in _FLOATS:
        return str(struct.unpack(_FLOATS[kind], raw)[0])
    if kind in (_IMPLICIT, _SIGNED, _UNSIGNED) and len(raw) <= _LONGEST_INTEGER:
        return str(int.from_bytes(raw, signed=kind == _SIGNED)) if raw else ""
    return None


def _3gpp_string(raw: bytes) -> tuple[str, bytes]:
    """Give the string that opens `raw`, and what follows it."""
    encoding = UTF_16 if raw.startswith(BOM_UTF16_BE) else UTF_8
    text, end = split_string(raw, encoding)
    return text, raw[end:]


def _is_sound(track: Data) -> bool:
    handler = _child(_child(track, "mdia"), "hdlr")
    return bytes(handler[_HANDLER_TYPE]) == b"soun"


class _Mp4Reader:
    def __init__(self, found: SourceMetadata) -> None:
        self._found = found
        self.tags = Tags()

    def read_movie(self, movie: Data) -> None:
        self._read_boxes_in(movie)
        sound = [box for name, box in limited(_boxes(movie)) if name == "trak" and _is_sound(box)]
        if self._found.form.track <= len(sound):
            self._read_boxes_in(sound[self._found.form.track - 1])
        if "CREATION_TIME" not in self.tags.joined():
            self._read_creation_time(_child(movie, "mvhd"))

    def _read_boxes_in(self, parent: Data) -> None:
        for name, box in limited(_boxes(parent)):
            if name == "meta":
                self._read_meta(box)
            elif name == "udta":
                for inner, content in limited(_boxes(box)):
                    with self._found.reading(f"the MP4 box {inner}"):
                        self._read_user_data(inner, content)

    def _read_creation_time(self, header: Data) -> None:
        has_long_times = header.peek(1) == b"\1"  # its version
        seconds = header.integer(">Q" if has_long_times else ">I", _VERSION)
        if not seconds:
            return
        if seconds < _SECONDS_TO_1970:  # some writers count from 1970
            seconds += _SECONDS_TO_1970
        try:
            time = _EPOCH + timedelta(seconds=seconds)
        except OverflowError as error:
            raise Unreadable from error
        self.tags.add("CREATION_TIME", f"{time:%Y-%m-%dT%H:%M:%S.%fZ}")

    def _keys(self, meta: Data) -> dict[str, str]:
        """Give the `mdta` keys by their items' names, which are their numbers as four bytes."""
        keys = {}
        listed = _child(meta, "keys")[_FIRST_KEY_AT:]
        for number, (_namespace, key) in enumerate(limited(_boxes(listed)), start=1):
            item = number.to_bytes(4).decode("latin-1")
            keys[item] = _key_name(text_of(self._found.load(key)))
        return keys

    def _read_meta(self, meta: Data) -> None:
        if not any(meta.peek(_VERSION)):  # QuickTime's has no version
            meta = meta[_VERSION:]
        keys = self._keys(meta)
        for item, content in limited(_boxes(_child(meta, "ilst"))):
            name = keys.get(item) or _box_name(item)
            with self._found.reading(f"the MP4 tag {name}"):
                self._read_item(item, name, content)
        for name, box in limited(_boxes(meta)):
            if name == "ID32":
                id3.read(box[_AFTER_LANGUAGE:], self._found)
            elif name not in ("keys", "ilst", *_NOT_TAGS):
                self.tags.unmapped.append(f"the MP4 box {name}")

    def _read_item(self, item: str, name: str, content: Data) -> None:
        if item in _NOT_TAGS:
            return
        if item == "----":  # a free-form item, whose name is a box within it
            key = self._found.load(_child(content, "name")[_VERSION:])
            name = _key_name(text_of(key))
        for part, box in limited(_boxes(content)):
            if part != "data":
                continue
            kind = box.integer(_DATA_TYPE.format)
            value = box[_VALUE_AT:]
            if kind in _IMAGES or item == "covr":
                self.tags.pictures.append(Picture(value, _IMAGES.get(kind, "")))
                continue
            text = _value_text(item, kind, self._found.load(value))
            if text is None or not name.isprintable():
                self.tags.unmapped.append(f"the MP4 tag {name}")
            else:
                self.tags.add(name, text)

    def _read_user_data(self, name: str, box: Data) -> None:
        if name == "meta":
            self._read_meta(box)
        elif name.startswith("©") and bytes(box[_FIRST_CHILD_NAME]) == b"data":
            self._read_item(name, _box_name(name), box)
        elif name.startswith("©"):
            self._read_quicktime_texts(_box_name(name), box)
        elif name in _3GPP_TEXTS:
            text, _ = _3gpp_string(self._found.load(box[_AFTER_LANGUAGE:]))
            self.tags.add(_box_name(name), text)
        elif name == "yrrc":
            self.tags.add("DATE", str(box.integer(">H", _VERSION)))
        elif name == "loci":
            self._read_location(box)
        elif name == "name":
            self.tags.add("TRACK_TITLE", text_of(self._found.load(box)).rstrip("\0"))
        elif name == "XMP_":
            self.read_xmp(box)
        elif name not in _NOT_TAGS:
            self.tags.unmapped.append(f"the MP4 box {name}")

    def _read_quicktime_texts(self, name: str, box: Data) -> None:
        """Read one string for each language."""
        at = 0
        while at + _TEXT_HEADER.size <= len(box):
            size, language = box.unpack(_TEXT_HEADER.format, at)
            raw = self._found.load(box.take(at + _TEXT_HEADER.size, size))
            try:
                text = raw.decode()
            except UnicodeDecodeError:
                text = raw.decode("mac-roman") if language < _FIRST_ISO_LANGUAGE else text_of(raw)
            self.tags.add(name, text.rstrip("\0"))
            at += _TEXT_HEADER.size + size

    def _read_location(self, box: Data) -> None:
        """Write 3GPP's location as ISO 6709 does, which is QuickTime's form."""
        place, rest = _3gpp_string(self._found.load(box[_AFTER_LANGUAGE:]))
        east, north, height = (each / _FIXED_POINT for each in _COORDINATES.unpack_from(rest))
        altitude = f"{height:+.3f}" if height else ""
        self.tags.add("LOCATION", f"{north:+08.4f}{east:+09.4f}{altitude}/{place}")

    def read_xmp(self, packet: Data) -> None:
        with self._found.reading("the XMP data"):
            self.tags.add("XMP", text_of(self._found.load(packet)))


def read(file: Data, found: SourceMetadata) -> None:
    """Add to `found.tags`."""
    reader = _Mp4Reader(found)
    with found.reading("the MP4 tags"):
        reader.read_movie(_child(file, "moov"))
    # The rest is mostly audio, in any number of fragments, whose faults are the decoder's to name.
    with suppress(Unreadable):
        for name, box in limited(_boxes(file)):
            if name == "uuid" and box.peek(len(_XMP)) == _XMP:
                reader.read_xmp(box[len(_XMP) :])
    names.add_tags(reader.tags, "MP4", found)
