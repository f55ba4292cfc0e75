"""What FFmpeg finds in the containers that we never write: tags, pictures, chapters and layout.

The tags of MP4, Matroska and WMA have readers of our own, which keep every value.
"""

from itertools import islice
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
from a2sb_trt.audio.metadata.tags import asf, matroska, names
from a2sb_trt.audio.readers.containers import guard_options, open_container
from a2sb_trt.audio.readers.tracks import is_cover, sound_track


def _texts(given: dict[str, str]) -> dict[str, str]:
    """Replace the bytes that are not UTF-8, which PyAV passes on as surrogates."""

    def mended(text: str) -> str:
        return text.encode("utf-8", "surrogateescape").decode("utf-8", "replace")

    return {mended(key): mended(text) for key, text in given.items()}


def _fields(container: Any, audio: Any) -> list[Field]:
    """Give the file's tags and its track's. Where they differ, the track's have other names."""
    of_file = {name.upper(): text for name, text in _texts(container.metadata).items()}
    listed = [Field(name, text) for name, text in of_file.items()]
    for name, text in _texts(audio.metadata).items():
        differs = of_file.get(name.upper(), text) != text and not names.is_structure(name)
        listed.append(Field(f"TRACK_{name}" if differs else name, text))
    return listed


def _add_pictures(container: Any, tags: Tags) -> None:
    covers = [stream for stream in container.streams if is_cover(stream)]
    for packet in islice(container.demux(covers), len(covers)):  # each has one packet
        texts = _texts(packet.stream.metadata)
        described = texts.get("comment", "") + texts.get("filename", "")
        kind = BACK_COVER if "back" in described.lower() else FRONT_COVER
        tags.pictures.append(Picture(Data(bytes(packet)), texts.get("mimetype", ""), kind))


def _name_other_streams(container: Any, found: SourceMetadata) -> None:
    for stream in container.streams:
        if stream.type == "attachment" and container.format.name not in ("wv", "ape"):
            filename = _texts(stream.metadata).get("filename", "")
            found.tags.unmapped.append(f"the attachment {filename}")
        elif stream.type in ("video", "subtitle") and not is_cover(stream):
            found.tags.unmapped.append(f"a {stream.type} track")


def _add_chapters(container: Any, found: SourceMetadata) -> None:
    for chapter in limited(container.chapters()):
        title = _texts(chapter["metadata"]).get("title", "")
        time_base = chapter["time_base"]
        start = max(chapter["start"], 0) * time_base.numerator
        stop = max(chapter["end"], 0) * time_base.numerator
        region = found.times.region(start, stop, time_base.denominator)
        if region:
            found.tags.markers.append(Marker(*region, title))
        else:
            found.outside.append(f"the chapter {title}".strip())


def _read_tags(file: Data, container: Any, audio: Any, found: SourceMetadata) -> None:
    demuxer = container.format.name.split(",")[0]
    tags = Tags()
    if demuxer == "matroska":
        matroska.read(file, found.form.track - 1, found)
        _add_pictures(container, tags)
    elif demuxer == "asf":
        asf.read(file, found)
        _add_pictures(container, tags)
    elif demuxer != "mov" and not found.tags:
        tags.fields = _fields(container, audio)
        _add_pictures(container, tags)
    names.add_tags(tags, demuxer, found)
    if not found.tags.markers:
        _add_chapters(container, found)
    _name_other_streams(container, found)


def _speakers(stream: Any, channels: int) -> speakers.Speakers:
    """Ask a decoded frame, since some codecs give their layout only there."""
    frame = next(stream.container.decode(stream), None)
    layout = tuple(channel.name for channel in (frame or stream).layout.channels)
    unnamed = any(name.startswith(("NONE", "USR")) for name in layout)
    if unnamed or len(layout) != channels:
        return ()
    return layout


def read(file: Data, demuxer: str, found: SourceMetadata, *, layout_only: bool = False) -> None:
    """Read the layout, the chapters, and the tags and pictures that no other reader has given."""
    import av

    if demuxer not in av.formats_available:
        return
    try:
        with open_container(DataFile(file), demuxer, guard_options()) as container:
            audio = sound_track(container, found.form.track)
            if audio is None:
                raise Unreadable
            if not layout_only:
                _read_tags(file, container, audio, found)
            if layout_only or found.form.channels > 2:
                found.speakers = _speakers(audio, found.form.channels)
    except av.FFmpegError as error:
        raise Unreadable from error
