"""AIFF and AIFF-C."""

import struct
from collections.abc import Iterator, Sequence
from typing import BinaryIO, NamedTuple

from a2sb_trt.audio import speakers
from a2sb_trt.audio.formats import Format
from a2sb_trt.audio.metadata.containers import chunks
from a2sb_trt.audio.metadata.containers.chunks import FORM_HEADER_BYTES
from a2sb_trt.audio.metadata.data import Data, c_text, limited, text_of, with_length
from a2sb_trt.audio.metadata.model import Marker, RawBlock, SourceMetadata, Tags
from a2sb_trt.audio.metadata.tags import chapters, fields, id3

_LAYOUT = chunks.ChunkLayout(">4sI", align=2, audio=b"SSND")
_TEXTS = {b"NAME": "TITLE", b"AUTH": "ARTIST", b"(c) ": "COPYRIGHT", b"ANNO": "COMMENT"}
_ID3 = b"ID3 ", b"id3 "
_FORM_TYPE = slice(8, FORM_HEADER_BYTES)  # "AIFF" or "AIFC"

# The MARK chunk: numMarkers, then each one's id, position and markerName.
_MARKER_COUNT = struct.Struct(">H")
_MARKER = struct.Struct(">HI")
_LAST_POSITION = 2**32 - 1
_LONGEST_MARKER_NAME = 255
_MOST_MARKERS = 2500  # libsndfile reads no more

# The loops in the INST chunk.
_LOOP = struct.Struct(">3H")  # playMode, and the ids of the markers beginLoop and endLoop
_SUSTAIN_LOOP_AT = 8
_RELEASE_LOOP_AT = 14
_NO_LOOPING = 0  # a playMode


class _AiffMarker(NamedTuple):
    id: int
    position: int
    name: bytes


def _text_reader(name: str) -> chunks.Reader:
    def read_text(chunk: Data, found: SourceMetadata) -> Data:
        tags = Tags()
        tags.add(name, c_text(found.load(chunk)))
        found.tags.merge(tags, "a text chunk")
        return chunk

    return read_text


def _markers(chunk: Data) -> Iterator[_AiffMarker]:
    at = _MARKER_COUNT.size
    for _ in limited(range(chunk.integer(_MARKER_COUNT.format))):
        marker_id, position = chunk.unpack(_MARKER.format, at)
        name, end = chunk.counted("B", at + _MARKER.size)
        yield _AiffMarker(marker_id, position, bytes(name))
        at = end + end % 2


def _marker_chunk(markers: Sequence[_AiffMarker]) -> Data:
    parts = [_MARKER_COUNT.pack(len(markers))]
    for marker in markers:
        name = bytes(with_length("B", marker.name))
        padding = bytes(len(name) % 2)
        parts.append(_MARKER.pack(marker.id, marker.position) + name + padding)
    return Data(*parts)


class _MarkerList:
    """The readers of MARK, and of INST, whose loops refer to the markers by their ids."""

    def __init__(self) -> None:
        self._positions: dict[int, int] = {}  # in the output, of the markers that are kept

    def read_markers(self, chunk: Data, found: SourceMetadata) -> Data:
        kept = []
        for marker in _markers(Data(found.load(chunk))):
            title = text_of(marker.name)
            position = found.times.point(marker.position)
            if position is None:
                found.outside.append(f"the marker {title or marker.id}")
                continue
            self._positions[marker.id] = position
            kept.append(marker._replace(position=position))
            found.tags.markers.append(Marker(position, position, title))
        return _marker_chunk(kept) if found.times.moved else chunk

    def read_instrument(self, chunk: Data, found: SourceMetadata) -> Data:
        """Switch off a loop that was cut. The first whole one becomes tags."""
        tags = Tags(unmapped=["the INST chunk"])
        for at in (_SUSTAIN_LOOP_AT, _RELEASE_LOOP_AT):
            play_mode, begin_id, end_id = chunk.unpack(_LOOP.format, at)
            if play_mode == _NO_LOOPING:
                continue
            start = self._positions.get(begin_id)
            stop = self._positions.get(end_id)
            if start is None or stop is None:
                if found.times.cut:
                    chunk = Data(chunk[:at], bytes(_LOOP.size), chunk[at + _LOOP.size :])
                    found.outside.append("a loop")
            elif start < stop and not tags.fields:
                fields.add_loop(tags, start, stop)
        found.tags.merge(tags, "INST")
        return chunk


def read(file: Data, found: SourceMetadata) -> None:
    found.container = "AIFF"
    marker_list = _MarkerList()
    readers: dict[bytes, chunks.Reader] = {
        b"MARK": marker_list.read_markers,
        b"INST": marker_list.read_instrument,
        b"CHAN": chunks.unchanged,  # FFmpeg interprets it
        **{code: _text_reader(name) for code, name in _TEXTS.items()},
        **dict.fromkeys(_ID3, id3.read),
        **chunks.ignored(b"COMM", b"FVER", b"wave"),
        **chunks.timeless(b"COMT", b"AESD", b"MIDI", b"basc", b"cate"),
    }
    blocks = _LAYOUT.read(file[FORM_HEADER_BYTES:], found)
    # ID3 has the fullest tags, and the loops depend on the markers.
    chunks.keep(blocks, readers, found, first=(*_ID3, b"MARK"))


def layout_blocks(name: bytes, form: Format) -> list[RawBlock]:
    """Give Core Audio's channel layout, which CAF has too."""
    if speakers.is_plain(form.speakers):
        return []
    return [RawBlock(name, Data(speakers.to_core_audio(form.speakers)))]


def _markers_that_fit(markers: Sequence[Marker]) -> list[_AiffMarker]:
    fitting = []
    for marker_id, marker in enumerate(sorted(markers)[:_MOST_MARKERS], start=1):
        name = marker.title.encode(errors="replace")
        if marker.start <= _LAST_POSITION and len(name) <= _LONGEST_MARKER_NAME:
            fitting.append(_AiffMarker(marker_id, marker.start, name))
    return fitting


def blocks_for(found: SourceMetadata) -> list[RawBlock]:
    """Markers go into MARK. They are ID3's chapters too, if some are regions or do not fit."""
    tags = found.tags
    blocks = layout_blocks(b"CHAN", found.form)
    markers = _markers_that_fit(tags.markers)
    if markers:
        blocks.append(RawBlock(b"MARK", _marker_chunk(markers)))
    all_fit = len(markers) == len(tags.markers)
    if all_fit and not chapters.has_regions(tags.markers, found.times):
        tags.markers = []
    tag = id3.tag_for(found)
    if tag:
        blocks.append(RawBlock(b"ID3 ", tag, trailing=True))
    return blocks


def write(target: BinaryIO, bare: Data, form: Format, blocks: Sequence[RawBlock]) -> None:
    body = Data(bare[_FORM_TYPE], _LAYOUT.around_audio(bare[FORM_HEADER_BYTES:], blocks))
    _LAYOUT.pack(b"FORM", body).write_to(target)
