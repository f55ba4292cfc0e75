"""A WAV's cue points: the cue chunk, and their labels and lengths in the adtl list."""

import struct
from typing import NamedTuple

from a2sb_trt.audio.metadata.containers.chunks import NAME_BYTES, RIFF
from a2sb_trt.audio.metadata.data import Data, c_text, limited
from a2sb_trt.audio.metadata.model import Marker, RawBlock, SourceMetadata

_CUE_COUNT = struct.Struct("<I")
_CUE = struct.Struct("<II4sIII")  # see _CuePoint
_LAST_POSITION = 2**32 - 1

# Each entry of the adtl list opens with its cue point's id. In labl and note, a text follows.
_CUE_ID = struct.Struct("<I")
# In ltxt, dwSampleLength follows, then dwPurpose, four fields of language, and a text.
_SAMPLE_LENGTH = struct.Struct("<I")
_LTXT = struct.Struct("<II4s8x")


class _CuePoint(NamedTuple):
    id: int
    position: int  # in the order of play
    chunk: bytes
    chunk_start: int
    block_start: int
    sample_offset: int


class CueList:
    """The readers of the cue chunk and the adtl list, which refer to each other by number."""

    def __init__(self, blocks: list[RawBlock], found: SourceMetadata) -> None:
        self._lengths: dict[int, int] = {}
        self._titles: dict[int, str] = {}
        self._regions: dict[int, tuple[int, int] | None] = {}  # in the output; None if cut away
        for block in blocks:
            if block.name in (b"LIST", b"list") and block.data.peek(NAME_BYTES) == b"adtl":
                with found.reading("the labels of cue points"):
                    self._read_labels(block.data[NAME_BYTES:], found)

    def _read_labels(self, entries: Data, found: SourceMetadata) -> None:
        for name, data, _ in limited(RIFF.walk(entries)):
            cue_id = data.integer(_CUE_ID.format)
            if name == b"labl":
                self._titles[cue_id] = c_text(found.load(data[_CUE_ID.size :]))
            elif name == b"ltxt":
                self._lengths[cue_id] = data.integer(_SAMPLE_LENGTH.format, _CUE_ID.size)
                has_text = any(data.peek(1, _LTXT.size))
                if has_text:
                    found.tags.unmapped.append("the notes on cue points")
            else:
                found.tags.unmapped.append("the notes on cue points")

    def _moved(self, cue: _CuePoint, found: SourceMetadata) -> _CuePoint | None:
        """Add its marker to `found.tags`, and give it in the output's time. None if it was cut."""
        if cue.block_start and cue.position:  # compressed audio, whose offset is within a block
            cue = cue._replace(block_start=0, sample_offset=cue.position)
        title = self._titles.get(cue.id, "")
        length = self._lengths.get(cue.id, 0)
        region = found.times.region(cue.sample_offset, cue.sample_offset + length)
        self._regions[cue.id] = region
        if region is None:
            found.outside.append(f"the cue point {title or cue.id}")
            return None
        start, stop = region
        found.tags.markers.append(Marker(start, stop, title))
        if cue.position == cue.sample_offset:
            cue = cue._replace(position=start)
        return cue._replace(sample_offset=start)

    def read_cues(self, chunk: Data, found: SourceMetadata) -> Data:
        count = chunk.integer(_CUE_COUNT.format)
        points = found.load(chunk.take(_CUE_COUNT.size, count * _CUE.size))
        kept = []
        for values in limited(_CUE.iter_unpack(points)):
            cue = self._moved(_CuePoint(*values), found)
            if cue is not None:
                kept.append(_CUE.pack(*cue))
        rest = chunk[_CUE_COUNT.size + len(points) :]
        return Data(_CUE_COUNT.pack(len(kept)), *kept, rest)

    def moved_labels(self, chunk: Data, found: SourceMetadata) -> Data:
        """Give the adtl list to write. The cue chunk must have been read."""
        if not found.times.moved:
            return chunk
        kept = []
        for entry in limited(RIFF.walk(chunk[NAME_BYTES:])):
            cue_id = entry.data.integer(_CUE_ID.format)
            region = self._regions.get(cue_id)
            if region is None and cue_id in self._regions:  # its cue point was cut away
                continue
            if region is not None and entry.name == b"ltxt":
                start, stop = region
                head = _CUE_ID.pack(cue_id) + _SAMPLE_LENGTH.pack(stop - start)
                entry = entry._replace(data=Data(head, entry.data[len(head) :]))
            kept.append(entry)
        return Data(b"adtl", RIFF.join(kept))


def blocks_for(found: SourceMetadata) -> list[RawBlock]:
    """Give the chunks for the markers, and remove the markers that they hold."""
    tags = found.tags
    # FFmpeg numbers ID3's chapters from 0, and would list them twice beside cues numbered from 1.
    first_id = 0 if found.id3 and found.id3.tags.markers else 1
    markers = [marker for marker in sorted(tags.markers) if marker.stop <= _LAST_POSITION]
    tags.markers = [marker for marker in tags.markers if marker.stop > _LAST_POSITION]
    points = []
    labels = []
    for cue_id, (start, stop, title) in enumerate(markers, first_id):
        cue = _CuePoint(cue_id, start, b"data", chunk_start=0, block_start=0, sample_offset=start)
        points.append(_CUE.pack(*cue))
        if title:
            text = title.encode(errors="replace") + b"\0"
            labels.append(RIFF.pack(b"labl", _CUE_ID.pack(cue_id) + text))
        if stop > start:
            labels.append(RIFF.pack(b"ltxt", _LTXT.pack(cue_id, stop - start, b"rgn ")))
    blocks = []
    if points:
        blocks.append(RawBlock(b"cue ", Data(_CUE_COUNT.pack(len(points)), *points)))
    if labels:
        blocks.append(RawBlock(b"LIST", Data(b"adtl", *labels)))
    return blocks
