"""The tracks of an Ogg file (RFC 3533), and the runs of sound pages in each.

libsndfile reads only the first track. FFmpeg decodes a stray frame at each join, and gives the
page after a lost one the lost one's time. So it is given each run as a file of its own.
"""

import re
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

from a2sb_trt.audio.framing import OGG_PAGE, ogg_checksum
from a2sb_trt.audio.readers.decoder import Remark, Segment
from a2sb_trt.audio.readers.source import FileBytes

_CAPTURE = re.compile(rb"OggS\0")
_AUDIO = b"\1vorbis", b"OpusHead", b"\x7fFLAC", b"fLaC", b"Speex"
_FIRST, _LAST = 2, 4


class _CheckedPage(NamedTuple):
    start: int
    stop: int
    flags: int
    granule: int  # the time at the end of its last whole packet: 0 in headers, -1 if none ends
    serial: int
    sequence: int
    body: bytes
    sound: bool


def _pages(data: FileBytes) -> Iterator[_CheckedPage]:
    """Give the sound pages, and any damaged one that ends a track: it still tells the time."""
    start = data.after_tags(0)
    while len(head := data.read(start, OGG_PAGE.size)) == OGG_PAGE.size:
        _, _, flags, granule, serial, sequence, checksum, count = OGG_PAGE.unpack(head)
        lacing = data.read(start + len(head), count)
        body = data.read(start + len(head) + count, sum(lacing))
        page = head[:22] + bytes(4) + head[26:] + lacing + body
        stop, sound = start + len(page), ogg_checksum(page) == checksum
        if _CAPTURE.match(head) and (sound or (flags & _LAST and len(body) == sum(lacing))):
            yield _CheckedPage(start, stop, flags, granule, serial, sequence, body, sound)
        start = stop if sound else next(data.search(_CAPTURE, start + 1, data.size), data.size)


class _OggTrack:
    """One logical stream of audio, which is given its pages in order."""

    def __init__(self, start: int, first: _CheckedPage) -> None:
        self.serial, self._last, self._header = first.serial, first, range(start, first.stop)
        opus = first.body.startswith(b"OpusHead")
        self._delay = int.from_bytes(first.body[10:12], "little") * opus
        self._start, self._time = start, 0  # of this run, and at its end so far
        self._since: int | None = None  # the time at which the last run ended
        self._timed_pages = 0
        self._damaged_end: _CheckedPage | None = None

    def owns(self, page: _CheckedPage) -> bool:
        """The next track may have the same serial number, and have lost its first page."""
        ended = self._last.flags & _LAST and page.sequence <= self._last.sequence
        return page.serial == self.serial and not ended

    def add(self, page: _CheckedPage) -> Iterator[Segment]:
        self._damaged_end = None if page.sound else page
        if not page.sound:
            return
        # A rip joins a broadcast at any page, straight after the headers.
        joined = not self._time and page.start == self._last.stop
        if page.sequence != self._last.sequence + 1 and not joined:
            yield from self._run()
            self._start, self._since = page.start, self._time or self._delay
        if not page.granule and not self._time and self._since is None:
            self._header = range(self._header.start, page.stop)
        self._timed_pages += page.granule not in (0, -1)
        self._last, self._time = page, page.granule if page.granule > 0 else self._time

    def finish(self, remark: Remark) -> Iterator[Segment]:
        yield from self._run()
        if (end := self._damaged_end) and end.granule > self._time > 0:
            yield Segment(range(end.stop, end.stop), self._header, end.granule - self._time)
        elif not self._last.flags & _LAST:
            remark("it is cut off: a track's last page is missing or damaged")

    def _run(self) -> Iterator[Segment]:
        body = range(self._start, self._last.stop)
        if self._since is not None:
            yield Segment(body, self._header, max(self._time - self._since, 0))
        elif self._time:
            yield Segment(body, most=self._time if self._timed_pages == 1 else None)


def is_ogg(data: FileBytes) -> bool:
    return data.read(data.after_tags(0), 4) == b"OggS"


def has_vorbis_order(data: FileBytes) -> bool:
    """False for Opus whose mapping family gives the channels no speakers (RFC 7845, 5.1.1)."""
    head = next(_pages(data)).body
    return not head.startswith(b"OpusHead") or head[18:19] == b"\1"


def opening(data: FileBytes) -> tuple[Segment, int, bool]:
    """Give a plain Ogg up to its first timed page, that page's time, and whether it is the last."""
    page = next(page for page in _pages(data) if page.granule not in (0, -1))
    return Segment(range(data.after_tags(0), page.stop)), page.granule, bool(page.flags & _LAST)


def segments(data: FileBytes, remark: Remark) -> Iterator[Segment]:
    track, serials, start, opening = None, set[int](), 0, False
    for page in _pages(data):
        if page.sound and page.flags & _FIRST:
            if not opening:  # the first pages of streams that play side by side come together
                yield from track.finish(remark) if track else ()
                track, serials, start = None, set(), page.start
            serials.add(page.serial)
            if not track and page.body.startswith(_AUDIO):
                track = _OggTrack(start, page)
        elif track and track.owns(page):
            yield from track.add(page)
        elif page.sound and (not track or page.serial not in serials - {track.serial}):
            remark("a track has no header that can be read, and is left out")
        opening = bool(page.flags & _FIRST)
    yield from track.finish(remark) if track else ()


def is_plain_ogg(data: FileBytes) -> bool:
    """Whether it is one stream alone, with every page sound."""
    remarks = set[str]()
    runs = list(islice(segments(data, remarks.add), 2))
    alone = sum(bool(page.flags & _FIRST) for page in islice(_pages(data), 2)) == 1
    return alone and not remarks and len(runs) == 1 and runs[0].duration is None
