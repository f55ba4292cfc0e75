"""The Vorbis names of tags that are free text in their source, as in Matroska, MP4 and FFmpeg."""

import re
from collections.abc import Iterable

from a2sb_trt.audio.metadata.model import Field, SourceMetadata, Tags
from a2sb_trt.audio.metadata.tags import fields

_NAMES = {
    "TRACK": "TRACKNUMBER",
    "PART_NUMBER": "TRACKNUMBER",
    "DISC": "DISCNUMBER",
    "ALBUM_ARTIST": "ALBUMARTIST",
    "YEAR": "DATE",
    "DATE_RELEASED": "DATE",
}
_STRUCTURE = re.compile(
    "MAJOR_BRAND|MINOR_VERSION|COMPATIBLE_BRANDS|HANDLER_NAME|VENDOR_ID|ISVBR|WMFSDK.*"
    "|DEVICECONFORMANCETEMPLATE|ASFLEAKYBUCKETPAIRS|ASPECTRATIO[XY]"
    "|(DURATION|BPS|NUMBER_OF_FRAMES|NUMBER_OF_BYTES|_STATISTICS_.*)(-.*)?"
)


def is_structure(name: str) -> bool:
    """Whether it describes the container or its coding, and is no one's tag."""
    return bool(_STRUCTURE.fullmatch(name.upper()))


def add_tags(tags: Tags, origin: str, found: SourceMetadata) -> None:
    """Add to `found.tags`, with each field under its Vorbis name and in the output's time."""
    moved = fields.moved_fields(_renamed(tags.fields), found)
    distinct = list(dict.fromkeys(fields.split_totals(moved)))
    found.tags.merge(Tags(distinct, tags.pictures, tags.markers, tags.unmapped), origin)


def _renamed(given: Iterable[Field]) -> list[Field]:
    renamed = []
    for spelling, value in given:
        name = spelling.upper()
        if not is_structure(name) and (name, value) != ("LANGUAGE", "und"):
            renamed.append(Field(_NAMES.get(name, name), value))
    return renamed
