"""What FFmpeg finds in the containers that we do not parse: tags, pictures, chapters and layout."""

import re
from typing import Any

from a2sb_trt.audio import speakers
from a2sb_trt.audio.metadata.data import Data, DataFile, Unreadable, limited
from a2sb_trt.audio.metadata.model import (
    BACK_COVER,
    FRONT_COVER,
    Field,
    Marker,
    Picture,
    SourceMetadata,
    Tags,
)
from a2sb_trt.audio.metadata.tags import fields
from a2sb_trt.audio.readers.containers import guard_options, open_container

_NAMES = {
    "TRACK": "TRACKNUMBER",
    "PART_NUMBER": "TRACKNUMBER",
    "DISC": "DISCNUMBER",
    "ALBUM_ARTIST": "ALBUMARTIST",
    "YEAR": "DATE",
    "DATE_RELEASED": "DATE",
}
# These describe the container or its coding, and are no one's tags.
_STRUCTURE = re.compile(
    "MAJOR_BRAND|MINOR_VERSION|COMPATIBLE_BRANDS|HANDLER_NAME|VENDOR_ID|ISVBR|WMFSDK.*"
    "|DEVICECONFORMANCETEMPLATE|(DURATION|BPS|NUMBER_OF_FRAMES|NUMBER_OF_BYTES|_STATISTICS_.*)(-.*)?"
)


def _texts(given: dict[str, str]) -> dict[str, str]:
    def mended(text: str) -> str:
        return text.encode("utf-8", "surrogateescape").decode("utf-8", "replace")

    return {mended(key): mended(text) for key, text in given.items()}


def _fields(texts: dict[str, str]) -> list[Field]:
    names = {key: key.upper().removeprefix("WM/") for key in texts}
    return [
        Field(_NAMES.get(name, name), texts[key])
        for key, name in names.items()
        if not _STRUCTURE.fullmatch(name) and (name, texts[key]) != ("LANGUAGE", "und")
    ]


def _is_cover(stream: Any) -> bool:
    return bool(stream.disposition & type(stream.disposition).attached_pic)


def _pictures(container: Any, tags: Tags) -> None:
    covers = list(filter(_is_cover, container.streams))
    for _, packet in zip(covers, container.demux(covers), strict=False):
        texts = _texts(packet.stream.metadata)
        back = "back" in (texts.get("comment", "") + texts.get("filename", "")).lower()
        kind = BACK_COVER if back else FRONT_COVER
        tags.pictures.append(Picture(Data(bytes(packet)), texts.get("mimetype", ""), kind))


def _other_streams(container: Any, found: SourceMetadata) -> None:
    for stream in container.streams:
        if stream.type == "attachment" and container.format.name not in ("wv", "ape"):
            found.tags.unmapped.append(
                f"the attachment {_texts(stream.metadata).get('filename', '')}"
            )
        elif stream.type in ("video", "subtitle") and not _is_cover(stream):
            found.tags.unmapped.append(f"a {stream.type} track")


def _chapters(container: Any, found: SourceMetadata) -> None:
    for chapter in limited(container.chapters()):
        base, title = chapter["time_base"], _texts(chapter["metadata"]).get("title", "")
        edges = (max(chapter[edge], 0) * base.numerator for edge in ("start", "end"))
        if region := found.times.region(next(edges), next(edges), base.denominator):
            found.tags.markers.append(Marker(*region, title))
        else:
            found.outside.append(f"the chapter {title}".strip())


def _read_tags(container: Any, audio: Any, found: SourceMetadata) -> None:
    if not found.tags:
        listed = _fields(_texts(audio.metadata | container.metadata))
        tags = Tags(fields.split_totals(fields.moved_fields(listed, found)))
        _pictures(container, tags)
        found.tags.merge(tags, container.format.name)
    if not found.tags.markers:
        _chapters(container, found)
    _other_streams(container, found)


def _speakers(stream: Any, channels: int) -> speakers.Speakers:
    """Ask a decoded frame, since some codecs give their layout only there."""
    frame = next(stream.container.decode(stream), None)
    names = tuple(channel.name for channel in (frame or stream).layout.channels)
    known = len(names) == channels and not any(name.startswith(("NONE", "USR")) for name in names)
    return names if known else ()


def read(file: Data, demuxer: str, found: SourceMetadata, *, layout_only: bool = False) -> None:
    """Read the layout and the chapters, and the tags and pictures unless some are known already."""
    import av

    if demuxer not in av.formats_available:
        return
    try:
        with open_container(DataFile(file), demuxer, guard_options()) as container:
            if not (audio := next((s for s in container.streams.audio if s.codec_context), None)):
                raise Unreadable
            if not layout_only:
                _read_tags(container, audio, found)
            if layout_only or found.form.channels > 2:
                found.speakers = _speakers(audio, found.form.channels)
    except av.FFmpegError as error:
        raise Unreadable from error
