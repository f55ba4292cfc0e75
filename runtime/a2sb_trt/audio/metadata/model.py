"""What a source holds beside its audio: as blocks of its own format, and as tags that any can take.

A reader gives both, with their positions already moved to the output's time. The blocks are
used if the container stays the same, and the tags if it does not.
"""

import struct
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from a2sb_trt.audio.formats import Format
from a2sb_trt.audio.metadata.data import Data, Unreadable
from a2sb_trt.audio.metadata.time_map import TimeMap
from a2sb_trt.audio.speakers import Speakers

# Picture types, which ID3 and FLAC share.
OTHER_PICTURE = 0
FRONT_COVER = 3
BACK_COVER = 4

_MOST_LOADED = 2**24  # bytes that are interpreted in one file; pictures and unknown blocks are not
_LEAST_LOADED = 2**7  # that an item counts as, so that their number is limited too
_IMAGE_MARKS = {b"\x89PNG": "png", b"\xff\xd8": "jpeg", b"GIF8": "gif", b"BM": "bmp"}


class RawBlock(NamedTuple):
    """A chunk, a metadata block or a whole tag, in its container's own form."""

    name: bytes
    data: Data
    trailing: bool = False  # whether it follows the audio


class Field(NamedTuple):
    """A text tag, under its Vorbis comment name."""

    name: str
    value: str


class Picture(NamedTuple):
    data: Data
    mime: str = ""
    kind: int = FRONT_COVER
    description: str = ""
    shape: tuple[int, ...] = (0, 0, 0, 0)  # width, height, depth and colours, if they are known

    @property
    def label(self) -> str:
        names = {FRONT_COVER: "the front cover", BACK_COVER: "the back cover"}
        return names.get(self.kind, f"a picture of type {self.kind}")

    def mime_type(self) -> bytes:
        if "/" in self.mime or self.mime == "-->":  # the arrow marks a link
            return self.mime.encode("ascii", "replace")
        start = self.data.peek(4)
        for mark, subtype in _IMAGE_MARKS.items():
            if start.startswith(mark):
                return f"image/{subtype}".encode()
        return b"image/"


class Marker(NamedTuple):
    """A cue point, region or chapter, in the output's samples."""

    start: int
    stop: int  # equal to `start` for a point
    title: str = ""


@dataclass
class Tags:
    """Metadata in a form that belongs to no container."""

    fields: list[Field] = field(default_factory=list)
    pictures: list[Picture] = field(default_factory=list)
    markers: list[Marker] = field(default_factory=list)
    unmapped: list[str] = field(default_factory=list)  # the names of what has no such form

    def __bool__(self) -> bool:
        return bool(self.fields or self.pictures or self.markers)

    def add(self, name: str, value: str) -> None:
        if value:
            self.fields.append(Field(name, value))

    def joined(self) -> dict[str, str]:
        """Give one text for each name, in capitals, for formats that hold no lists."""
        values: dict[str, list[str]] = {}
        for name, value in self.fields:
            values.setdefault(name.upper(), []).append(value)
        return {name: "; ".join(texts) for name, texts in values.items()}

    def beyond_text(self) -> list[str]:
        """Name the pictures and markers, for a container that holds only fields."""
        names = [picture.label for picture in self.pictures]
        if self.markers:
            names.append("markers")
        return names

    def names(self) -> list[str]:
        """Name the fields, pictures and markers, for an output that holds none of them."""
        return list(self.joined()) + self.beyond_text()

    def remove_fields(self, *names: str) -> None:
        """Remove those with these names, which are given in capitals."""
        unwanted = set(names)
        self.fields = [item for item in self.fields if item.name.upper() not in unwanted]

    def copy(self) -> "Tags":
        return Tags(list(self.fields), list(self.pictures), list(self.markers), list(self.unmapped))

    def merge(self, other: "Tags", origin: str) -> None:
        """Add what another tag of the same file has and this lacks. Name where they disagree."""
        known = self.joined()
        for name, value in other.fields:
            if name.upper() not in known:
                self.fields.append(Field(name, value))
            elif value not in known[name.upper()]:  # older formats cut their text short
                self.unmapped.append(f"the second {name} ({origin})")
        # Pictures are not read, so two of one type and size count as the same.
        known_pictures = {(picture.kind, len(picture.data)) for picture in self.pictures}
        for picture in other.pictures:
            if (picture.kind, len(picture.data)) not in known_pictures:
                self.pictures.append(picture)
        starts = {marker.start for marker in self.markers}
        self.markers += [marker for marker in other.markers if marker.start not in starts]
        self.unmapped += other.unmapped

    def without(self, other: "Tags") -> "Tags":
        fields = set(other.fields)
        pictures = set(other.pictures)
        markers = set(other.markers)
        names = set(other.unmapped)
        return Tags(
            [item for item in self.fields if item not in fields],
            [item for item in self.pictures if item not in pictures],
            [item for item in self.markers if item not in markers],
            [item for item in self.unmapped if item not in names],
        )


class Id3Tag(NamedTuple):
    """A source's ID3v2 tag, whose frames go unchanged into any container that holds ID3."""

    version: int
    frames: list[Data]
    tags: Tags  # what they say


@dataclass
class _Tally:
    """A count that a file shares with the files within it."""

    size: int = 0


@dataclass
class SourceMetadata:
    """All that was found in one source, for one output."""

    form: Format  # of the output
    times: TimeMap
    history: str = ""  # a line of coding history
    container: str = ""  # that `blocks` belong in, if it is one that can be written
    blocks: list[RawBlock] = field(default_factory=list)
    tags: Tags = field(default_factory=Tags)
    id3: Id3Tag | None = None
    speakers: Speakers = ()  # as the source states them; the output's are those of `form`
    # Names, for the notes.
    stale: list[str] = field(default_factory=list)  # dropped, as true only of the old audio
    outside: list[str] = field(default_factory=list)  # dropped, as it was cut away
    opaque: list[str] = field(default_factory=list)  # copied, and may hold positions
    damaged: list[str] = field(default_factory=list)
    lost: list[str] = field(default_factory=list)  # has no place even in the same container
    _loaded: _Tally = field(default_factory=_Tally)

    def load(self, data: Data) -> bytes:
        """Read what has to be interpreted, within a limit for the whole file."""
        if self._loaded.size + len(data) > _MOST_LOADED:
            raise Unreadable
        self._loaded.size += max(len(data), _LEAST_LOADED)
        return bytes(data)

    def add_opaque(self, name: str) -> None:
        """Name a block that is not understood: no other container takes it, and it is not moved."""
        self.tags.unmapped.append(name)
        self.opaque.append(name)

    @contextmanager
    def reading(self, name: str) -> Iterator[None]:
        """Around the parsing of one item: if it is damaged, name it and go on after the block."""
        try:
            yield
        except (ValueError, struct.error):
            self.damaged.append(name)

    def nested(self) -> "SourceMetadata":
        """Give a collector for a file within the file. It shares the notes and the limit."""
        return replace(self, blocks=[], tags=Tags(), id3=None)
