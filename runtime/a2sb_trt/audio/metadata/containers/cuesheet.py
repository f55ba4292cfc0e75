"""FLAC's CUESHEET block: the tracks of a CD, and their index points."""

import struct
from itertools import pairwise
from typing import NamedTuple

from a2sb_trt.audio.metadata.data import Data, Unreadable, c_text
from a2sb_trt.audio.metadata.model import Marker, SourceMetadata
from a2sb_trt.audio.metadata.time_map import TimeMap

_HEADER = struct.Struct(">128sQB258sB")  # see _SheetHeader
_TRACK = struct.Struct(">QB12s14sB")  # offset, number, ISRC, flags, number of index points
_INDEX_POINT = struct.Struct(">QB3x")  # offset within the track, number
_IS_CD = 0x80  # a flag
_CD_RATE = 44_100
_CD_SECTOR = 588  # samples
_LEAD_OUT_NUMBER = 255  # the last track's, except on a CD
_TRACK_START = 1  # the number of the index point after any pre-gap


class _SheetHeader(NamedTuple):
    catalogue_number: bytes
    lead_in: int
    flags: int
    reserved: bytes
    track_count: int  # with the lead-out


class _IndexPoint(NamedTuple):
    position: int  # in the file, whereas the block counts from the track's offset
    number: int


class _SheetTrack(NamedTuple):
    offset: int
    number: int
    isrc: bytes
    flags: bytes
    points: list[_IndexPoint]

    @property
    def start(self) -> int:
        for point in self.points:
            if point.number == _TRACK_START:
                return point.position
        return self.offset

    def packed(self) -> bytes:
        raw = _TRACK.pack(self.offset, self.number, self.isrc, self.flags, len(self.points))
        for point in self.points:
            raw += _INDEX_POINT.pack(point.position - self.offset, point.number)
        return raw


def _tracks(block: Data, count: int) -> list[_SheetTrack]:
    tracks = []
    at = _HEADER.size
    for _ in range(count):
        offset, number, isrc, flags, point_count = block.unpack(_TRACK.format, at)
        raw = bytes(block.take(at + _TRACK.size, point_count * _INDEX_POINT.size))
        points = [
            _IndexPoint(offset + within, index) for within, index in _INDEX_POINT.iter_unpack(raw)
        ]
        tracks.append(_SheetTrack(offset, number, isrc, flags, points))
        at += _TRACK.size + len(raw)
    if not tracks or at != len(block):
        raise Unreadable
    return tracks


def _moved_track(track: _SheetTrack, end: int, times: TimeMap) -> _SheetTrack | None:
    """An index point lasts until the next, so the one in which the output starts is kept."""
    stops = [point.position for point in track.points[1:]] + [end]
    kept = []
    for point, stop in zip(track.points, stops, strict=False):
        region = times.region(point.position, stop)
        if region:
            kept.append(point._replace(position=region[0]))
    if not kept:
        return None
    first_number = min(kept[0].number, _TRACK_START)  # they must count up from 0 or 1
    points = [point._replace(number=number) for number, point in enumerate(kept, first_number)]
    offset = max(times.scaled(track.offset) - times.first, 0)
    return track._replace(offset=offset, points=points)


def _moved_tracks(tracks: list[_SheetTrack], found: SourceMetadata) -> list[_SheetTrack]:
    """Give those that are left in the output, and last the lead-out."""
    times = found.times
    kept = []
    for track, following in pairwise(tracks):
        moved = _moved_track(track, following.offset, times)
        if moved is None:
            found.outside.append(f"track {track.number} of the cue sheet")
        else:
            kept.append(moved)
    lead_out = tracks[-1]
    end = times.samples if times.cut else times.scaled(lead_out.offset)
    return [*kept, lead_out._replace(offset=end)]


def _block_of(header: _SheetHeader, all_tracks: list[_SheetTrack], rate: int) -> Data:
    """Pack moved tracks. They are a CD's only if they still fall on its sectors."""
    *tracks, lead_out = all_tracks
    edges = [lead_out.offset]
    for track in tracks:
        edges += [point.position for point in track.points]
    if rate != _CD_RATE or any(edge % _CD_SECTOR for edge in edges):
        header = header._replace(flags=header.flags & ~_IS_CD, lead_in=0)
        lead_out = lead_out._replace(number=_LEAD_OUT_NUMBER)
    header = header._replace(track_count=len(all_tracks))
    packed_tracks = [track.packed() for track in tracks]
    return Data(_HEADER.pack(*header), *packed_tracks, lead_out.packed())


def read(block: Data, found: SourceMetadata) -> Data:
    """Add the tracks to `found.tags` as markers, and give the block to write."""
    header = _SheetHeader(*block.unpack(_HEADER.format))
    tracks = _tracks(block, header.track_count)
    if found.times.moved:
        tracks = _moved_tracks(tracks, found)
        block = _block_of(header, tracks, found.times.rate)
    for track in tracks[:-1]:  # all but the lead-out
        found.tags.markers.append(Marker(track.start, track.start, f"Track {track.number}"))
        found.tags.add(f"CUE_TRACK{track.number:02}_ISRC", c_text(track.isrc))
    found.tags.add("CUE_CATALOG", c_text(header.catalogue_number))
    found.tags.unmapped.append("the CUESHEET block (its tracks become markers)")
    return block
