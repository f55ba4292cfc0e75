"""The tags of Matroska and WebM (RFC 9559).

A tag's target says whether it describes the track, the album or something else. FFmpeg keeps one
value for each name, whatever the target.
"""

from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

from a2sb_trt.audio.metadata.data import Data, Unreadable, c_text, limited
from a2sb_trt.audio.metadata.model import Field, SourceMetadata, Tags
from a2sb_trt.audio.metadata.tags import names

# The IDs of elements.
_SEGMENT = 0x18538067
_CLUSTER = 0x1F43B675
_SEEK_HEAD = 0x114D9B74
_SEEK = 0x4DBB
_SEEK_ID = 0x53AB
_SEEK_POSITION = 0x53AC
_INFO = 0x1549A966
_TITLE = 0x7BA9
_DATE = 0x4461
_TRACKS = 0x1654AE6B
_TRACK_ENTRY = 0xAE
_TRACK_TYPE = 0x83
_TRACK_UID = 0x73C5
_TRACK_NAME = 0x536E
_TRACK_LANGUAGE = 0x22B59C
_TAGS = 0x1254C367
_TAG = 0x7373
_TARGETS = 0x63C0
_TARGET_LEVEL = 0x68CA
_TARGET_TYPE = 0x63CA
_TARGET_TRACK = 0x63C5
_OTHER_TARGETS = {0x63C9: "an edition", 0x63C4: "a chapter", 0x63C6: "an attachment"}
_SIMPLE_TAG = 0x67C8
_TAG_NAME = 0x45A3
_TAG_LANGUAGE = 0x447A
_TAG_DEFAULT = 0x4484
_TAG_STRING = 0x4487
_TAG_BINARY = 0x4485

_AUDIO = 2  # a track's type
_TRACK_LEVEL = 30
_ALBUM_LEVEL = 50  # also that of a tag which states none
_VOLUME_LEVEL = 60
_LEVELS = {10: "SHOT", 20: "SUBTRACK", 40: "PART", 50: "ALBUM", 60: "VOLUME", 70: "COLLECTION"}
_LEVEL_NAMES = {
    (_ALBUM_LEVEL, "TITLE"): "ALBUM",
    (_ALBUM_LEVEL, "ARTIST"): "ALBUMARTIST",
    (_ALBUM_LEVEL, "PART_NUMBER"): "DISCNUMBER",
    (_ALBUM_LEVEL, "TOTAL_PARTS"): "TRACKTOTAL",
    (_VOLUME_LEVEL, "TOTAL_PARTS"): "DISCTOTAL",
}
_EPOCH = datetime(2001, 1, 1, tzinfo=UTC)
_LONGEST_INTEGER = 8  # bytes
_VALUE_BITS = 7  # in each byte of an integer of variable width
_ALL_TRACKS = 0  # as a target
_DEEPEST_TAG = 8


class _Element(NamedTuple):
    kind: int
    body: Data
    start: int  # of its header, within its parent


class _Tag(NamedTuple):
    level: int
    names_album: bool  # whether its target's type says so in words
    fields: list[Field]


def _variable_integer(data: Data, at: int) -> tuple[int, int]:
    """Give its value, with the bit that marks its width, and that width."""
    leading_zeros = 8 - data.integer("B", at).bit_length()
    width = leading_zeros + 1
    if width > _LONGEST_INTEGER:
        raise Unreadable
    return int.from_bytes(bytes(data.take(at, width))), width


def _elements(parent: Data, at: int = 0) -> Iterator[_Element]:
    """One that is cut off, or of unknown size, lasts to the end."""
    while at < len(parent):
        kind, kind_width = _variable_integer(parent, at)
        marked, width = _variable_integer(parent, at + kind_width)
        marker = 1 << (_VALUE_BITS * width)
        size = marked - marker
        if size == marker - 1:  # all ones: it is unknown
            size = len(parent)
        start = at + kind_width + width
        yield _Element(kind, parent[start : start + size], at)
        at = start + size


def _children(parent: Data, kind: int) -> Iterator[Data]:
    return (element.body for element in limited(_elements(parent)) if element.kind == kind)


def _child(parent: Data, kind: int) -> Data:
    return next(_children(parent, kind), Data())


def _integer(body: Data) -> int:
    return int.from_bytes(body.peek(_LONGEST_INTEGER))


def _sections(segment: Data) -> list[_Element]:
    """Give the elements before the audio, and those that an index points to."""
    sections = []
    for element in limited(_elements(segment)):
        if element.kind == _CLUSTER:
            break
        sections.append(element)
    known = {section.start for section in sections}
    for section in limited(sections):  # it grows, as one index may point to another
        if section.kind != _SEEK_HEAD:
            continue
        for seek in _children(section.body, _SEEK):
            start = _integer(_child(seek, _SEEK_POSITION))
            wanted = _integer(_child(seek, _SEEK_ID)) in (_SEEK_HEAD, _INFO, _TRACKS, _TAGS)
            if wanted and start not in known and start < len(segment):
                known.add(start)
                sections.append(next(_elements(segment, start)))
    return sections


def _by_vorbis_name(tags: list[_Tag]) -> list[Field]:
    """Most writers give no level, so level 50 is the album only if the file shows that it is."""
    own: list[Field] = []
    for tag in tags:
        if tag.level == _TRACK_LEVEL:
            own += tag.fields
    own_names = {field.name for field in own}
    others = []
    for level, names_album, fields in tags:
        if level == _TRACK_LEVEL:
            continue
        for name, value in fields:
            if level == _ALBUM_LEVEL and not (own or names_album):
                others.append(Field(name, value))
            elif (level, name) in _LEVEL_NAMES:
                others.append(Field(_LEVEL_NAMES[level, name], value))
            elif level == _ALBUM_LEVEL and name not in own_names:  # the track inherits it
                others.append(Field(name, value))
            else:
                others.append(Field(f"{_LEVELS.get(level, level)}_{name}", value))
    return own + others


class _MatroskaReader:
    def __init__(self, found: SourceMetadata) -> None:
        self._found = found
        self.tags = Tags()

    def read_segment(self, segment: Data, track_index: int) -> None:
        sections = _sections(segment)

        def joined(kind: int) -> Data:
            return Data(*(section.body for section in sections if section.kind == kind))

        entries = _children(joined(_TRACKS), _TRACK_ENTRY)
        sound = [entry for entry in entries if _integer(_child(entry, _TRACK_TYPE)) == _AUDIO]
        track = sound[track_index] if track_index < len(sound) else Data()
        track_uid = _integer(_child(track, _TRACK_UID))
        tags: list[_Tag] = []
        with self._found.reading("the Matroska tags"):
            for tag in _children(joined(_TAGS), _TAG):
                tags += self._tag(tag, track_uid)
        self.tags.fields = _by_vorbis_name(tags)
        self._add_title(self._text(joined(_INFO), _TITLE), "SEGMENT_TITLE")
        self._add_title(self._text(track, _TRACK_NAME), "TRACK_TITLE")
        self.tags.add("LANGUAGE", self._text(track, _TRACK_LANGUAGE))
        date = _child(joined(_INFO), _DATE)
        if date:
            nanoseconds = date.integer(">q")
            time = _EPOCH + timedelta(microseconds=nanoseconds // 1000)
            self.tags.add("CREATION_TIME", f"{time:%Y-%m-%dT%H:%M:%S.%fZ}")

    def _text(self, parent: Data, kind: int) -> str:
        return c_text(self._found.load(_child(parent, kind)))

    def _add_title(self, title: str, spare_name: str) -> None:
        """The first title is TITLE, and one that says something else has a name of its own."""
        known = self.tags.joined()
        if "TITLE" not in known:
            self.tags.add("TITLE", title)
        elif title not in (known["TITLE"], known.get("ALBUM")):
            self.tags.add(spare_name, title)

    def _tag(self, tag: Data, track_uid: int) -> Iterator[_Tag]:
        """Give it, if it describes the sound that is restored."""
        targets = _child(tag, _TARGETS)
        tracks = {_integer(uid) for uid in _children(targets, _TARGET_TRACK)}
        if tracks and not tracks & {_ALL_TRACKS, track_uid}:
            return
        fields = list(self._simple_tags(tag))
        for kind, target in _OTHER_TARGETS.items():
            if _integer(_child(targets, kind)):
                self.tags.unmapped += [f"the {field.name} of {target}" for field in fields]
                return
        level = _integer(_child(targets, _TARGET_LEVEL)) or _ALBUM_LEVEL
        names_album = self._text(targets, _TARGET_TYPE).upper() == "ALBUM"
        yield _Tag(level, names_album, fields)

    def _simple_tags(self, parent: Data, path: tuple[str, ...] = ()) -> Iterator[Field]:
        """A tag within another is named as ARTIST/SORT_WITH, and a translation as TITLE-FRE."""
        if len(path) > _DEEPEST_TAG:
            raise Unreadable
        for tag in _children(parent, _SIMPLE_TAG):
            name = self._text(tag, _TAG_NAME)
            language = self._text(tag, _TAG_LANGUAGE)
            is_translation = _child(tag, _TAG_DEFAULT).peek(1) == b"\0"
            if is_translation and language not in ("", "und"):
                name = f"{name}-{language}"
            whole_name = "/".join((*path, name)).upper()
            text = self._text(tag, _TAG_STRING)
            if _child(tag, _TAG_BINARY):
                self.tags.unmapped.append(whole_name)
            elif text and not names.is_structure(whole_name):
                yield Field(whole_name, text)
            yield from self._simple_tags(tag, (*path, name))


def read(file: Data, track_index: int, found: SourceMetadata) -> None:
    """Add to `found.tags` what describes the file, or the sound track with this index."""
    reader = _MatroskaReader(found)
    with found.reading("the Matroska tags"):
        reader.read_segment(_child(file, _SEGMENT), track_index)
    names.add_tags(reader.tags, "Matroska", found)
