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

_CAPTURE_PATTERN = b"OggS"
_PAGE_START = re.compile(_CAPTURE_PATTERN + b"\0")  # with the version
_CHECKSUM = slice(22, 26)  # of a page's header
_FIRST_PAGE = 0x02  # flags of the header type
_LAST_PAGE = 0x04
_NO_PACKET_ENDS = -1  # as a granule position

# Opus's identification header (RFC 7845, section 5.1).
_OPUS_HEAD = b"OpusHead"
_OPUS_PRE_SKIP = slice(10, 12)
_OPUS_MAPPING_FAMILY = slice(18, 19)
_VORBIS_FAMILY = b"\1"

_AUDIO_HEADERS = b"\1vorbis", _OPUS_HEAD, b"\x7fFLAC", b"fLaC", b"Speex"


class CheckedPage(NamedTuple):
    start: int
    stop: int
    header_type: int
    granule: int  # the time at the end of its last whole packet, or 0 in headers
    serial: int
    sequence: int
    body: bytes
    is_sound: bool  # whether its checksum holds

    @property
    def is_first(self) -> bool:
        return bool(self.header_type & _FIRST_PAGE)

    @property
    def is_last(self) -> bool:
        return bool(self.header_type & _LAST_PAGE)

    @property
    def is_timed(self) -> bool:
        return self.granule not in (0, _NO_PACKET_ENDS)


def _pages(data: FileBytes) -> Iterator[CheckedPage]:
    """Give the sound pages, and any damaged one that ends a track: it still tells the time."""
    start = data.after_tags(0)
    while True:
        header = data.read(start, OGG_PAGE.size)
        if len(header) < OGG_PAGE.size:
            return
        _, _, header_type, granule, serial, sequence, checksum, count = OGG_PAGE.unpack(header)
        segment_table = data.read(start + len(header), count)
        body = data.read(start + len(header) + count, sum(segment_table))
        blank_header = header[: _CHECKSUM.start] + bytes(4) + header[_CHECKSUM.stop :]
        content = blank_header + segment_table + body
        is_sound = ogg_checksum(content) == checksum
        stop = start + len(content)
        page = CheckedPage(start, stop, header_type, granule, serial, sequence, body, is_sound)
        is_whole_end = page.is_last and len(body) == sum(segment_table)
        if _PAGE_START.match(header) and (is_sound or is_whole_end):
            yield page
        start = stop if is_sound else data.find(_PAGE_START, start + 1)


class _OggTrack:
    """One logical stream of audio, which is given its pages in order. Times are in samples."""

    def __init__(self, start: int, first: CheckedPage) -> None:
        self.serial = first.serial
        self._header = range(start, first.stop)
        self._pre_skip = 0
        if first.body.startswith(_OPUS_HEAD):
            self._pre_skip = int.from_bytes(first.body[_OPUS_PRE_SKIP], "little")
        self._latest = first  # of its sound pages
        self._time = 0  # at the end of that page
        self._timed_pages = 0
        self._run_start = start
        self._lost_since: int | None = None  # the time at which the run before this one ended
        self._damaged_end: CheckedPage | None = None

    def owns(self, page: CheckedPage) -> bool:
        """The next track may have the same serial number, and have lost its first page."""
        has_ended = self._latest.is_last and page.sequence <= self._latest.sequence
        return page.serial == self.serial and not has_ended

    def add(self, page: CheckedPage) -> Iterator[Segment]:
        """Take the next page. If pages are missing before it, give the run that they ended."""
        if not page.is_sound:
            self._damaged_end = page
            return
        self._damaged_end = None
        # A rip joins a broadcast at any page, straight after the headers.
        joins_broadcast = not self._time and page.start == self._latest.stop
        if page.sequence != self._latest.sequence + 1 and not joins_broadcast:
            yield from self._run()
            self._run_start = page.start
            self._lost_since = self._time or self._pre_skip
        is_header = not page.granule and not self._time and self._lost_since is None
        if is_header:
            self._header = range(self._header.start, page.stop)
        if page.is_timed:
            self._timed_pages += 1
        if page.granule > 0:
            self._time = page.granule
        self._latest = page

    def finish(self, remark: Remark) -> Iterator[Segment]:
        """Give the last run, and an empty one for the time in a damaged last page."""
        yield from self._run()
        end = self._damaged_end
        if end and end.granule > self._time > 0:
            no_bytes = range(end.stop, end.stop)
            yield Segment(no_bytes, self._header, length_with_loss=end.granule - self._time)
        elif not self._latest.is_last:
            remark("it is cut off: a track's last page is missing or damaged")

    def _run(self) -> Iterator[Segment]:
        """Give the run up to the latest page, unless it is only the track's headers."""
        body = range(self._run_start, self._latest.stop)
        if self._lost_since is not None:
            length = max(self._time - self._lost_since, 0)
            yield Segment(body, self._header, length_with_loss=length)
        elif self._time:
            yield Segment(body, one_page_length=self._time if self._timed_pages == 1 else 0)


def segments(data: FileBytes, remark: Remark, number: int = 1) -> Iterator[Segment]:
    """Give the runs of each link in a chain. `number` chooses among audio streams side by side."""
    track = None
    link_start = 0
    link_serials: set[int] = set()
    link_tracks = 0
    after_first_page = False
    for page in _pages(data):
        if page.is_sound and page.is_first:
            # The first pages of a link's streams come together.
            if not after_first_page:
                if track:
                    yield from track.finish(remark)
                track = None
                link_start = page.start
                link_serials = set()
                link_tracks = 0
            link_serials.add(page.serial)
            if page.body.startswith(_AUDIO_HEADERS):
                link_tracks += 1
                if link_tracks == number:
                    track = _OggTrack(link_start, page)
        elif track and track.owns(page):
            yield from track.add(page)
        elif page.is_sound:
            plays_beside_track = track and page.serial in link_serials - {track.serial}
            if not plays_beside_track:
                remark("a track has no header that can be read, and is left out")
        after_first_page = page.is_first
    if track:
        yield from track.finish(remark)


def is_ogg(data: FileBytes) -> bool:
    return data.read(data.after_tags(0), len(_CAPTURE_PATTERN)) == _CAPTURE_PATTERN


def is_plain_ogg(data: FileBytes) -> bool:
    """Whether it is one stream alone, with every page sound."""
    remarks: set[str] = set()
    runs = list(islice(segments(data, remarks.add), 2))
    first_pages = [page for page in islice(_pages(data), 2) if page.is_first]
    return len(first_pages) == 1 and not remarks and len(runs) == 1 and not runs[0].follows_loss


def has_vorbis_order(data: FileBytes) -> bool:
    """False for Opus whose mapping family gives the channels no speakers (RFC 7845, 5.1.1)."""
    header = next(_pages(data)).body
    return not header.startswith(_OPUS_HEAD) or header[_OPUS_MAPPING_FAMILY] == _VORBIS_FAMILY


def first_timed_page(data: FileBytes) -> CheckedPage:
    """Give the first page of a plain Ogg in which a packet of audio ends."""
    return next(page for page in _pages(data) if page.is_timed)
