"""Ogg's pages (RFC 3533), and the comment packet of Vorbis and Opus."""

import zlib
from collections.abc import Iterator, Sequence
from typing import BinaryIO, NamedTuple

from a2sb_trt.audio import speakers
from a2sb_trt.audio.formats import Format
from a2sb_trt.audio.framing import OGG_PAGE, ogg_checksum
from a2sb_trt.audio.metadata.containers import flac
from a2sb_trt.audio.metadata.data import Data, Unreadable, limited
from a2sb_trt.audio.metadata.model import Field, RawBlock, SourceMetadata, Tags
from a2sb_trt.audio.metadata.tags import vorbis

# A page's header.
_CAPTURE_PATTERN = b"OggS"
_VERSION = 0
_CONTINUED = 1  # a flag: it goes on with the last page's packet
_BEGINS_STREAM = 2  # a flag
_NO_GRANULE = -1  # the granule position of a page on which no packet ends
_LARGEST_SERIAL = 2**31 - 1  # some programs take it for a signed number
_MOST_SEGMENTS = 255
_FULL_SEGMENT = 255  # bytes; a shorter segment ends its packet
_FULL_PAGE = _MOST_SEGMENTS * _FULL_SEGMENT

# How each codec's first packet begins, and its comment packet.
_VORBIS = b"\1vorbis"
_OPUS = b"OpusHead"
_SPEEX = b"Speex   "
_FLAC = b"\x7fFLAC"
_CODECS = _VORBIS, _OPUS, _SPEEX, _FLAC
_CODEC_MARK_BYTES = 8
_COMMENT_MARKS = {_VORBIS: b"\3vorbis", _OPUS: b"OpusTags", _SPEEX: b""}
_FRAMING_BIT = b"\1"  # ends the comment packet of Vorbis
_MAPPING_FAMILY = slice(18, 19)  # in OpusHead
_VORBIS_ORDER = b"\1"  # the mapping family whose channels are laid out as Vorbis's
_KEEP_EXTRA = 1  # set in the first byte after Opus's comments, unless what follows is padding
_FLAC_FRAME = 0xFF  # the first byte of a packet of audio

# The names of our blocks.
_COMMENT = b"comment"
_OPUS_EXTRA = b"extra"

_SEARCH = 2**17  # bytes after a damaged page, in which the next is looked for
_MOST_TRACKS = 999  # in a chained file
_MOST_DAMAGED = 99


class _Page(NamedTuple):
    at: int
    flags: int
    granule: int
    serial: int  # of its stream
    lacing: bytes  # the size of each segment

    @property
    def body_start(self) -> int:
        return self.at + OGG_PAGE.size + len(self.lacing)


def _pages(file: Data, at: int = 0) -> Iterator[_Page]:
    while True:
        header = file.peek(OGG_PAGE.size + _MOST_SEGMENTS, at)
        if len(header) < OGG_PAGE.size:
            return
        pattern, _, flags, granule, serial, _, _, segments = OGG_PAGE.unpack_from(header)
        if pattern == _CAPTURE_PATTERN:
            lacing = header[OGG_PAGE.size : OGG_PAGE.size + segments]
            page = _Page(at, flags, granule, serial, lacing)
            yield page
            at = page.body_start + sum(lacing)
        else:
            distance = file.peek(_SEARCH, at).find(_CAPTURE_PATTERN)
            if distance <= 0:
                return
            at += distance


def _packets(file: Data, first: _Page) -> Iterator[Data]:
    """Give the packets of the stream that a page begins. It is an error to ask for too many."""
    parts: list[Data] = []  # of the packet at hand, one from each page
    for page in limited(_pages(file, first.at)):
        if page.serial != first.serial:
            continue
        start = page.body_start
        size = 0
        for segment in page.lacing:
            size += segment
            if segment < _FULL_SEGMENT:
                yield Data(*parts, file.take(start, size))
                parts = []
                start += size
                size = 0
        if size:  # the packet goes on in the next page
            parts.append(file.take(start, size))
    raise Unreadable


def _flac_blocks(packets: Iterator[Data]) -> Iterator[tuple[int, Data]]:
    """Give the type and content of each metadata block. Each is a packet."""
    for packet in packets:
        type_byte = packet.integer("B")
        if type_byte == _FLAC_FRAME:
            return
        yield type_byte & flac.TYPE_MASK, packet[flac.BLOCK_HEADER_BYTES :]
        if type_byte & flac.IS_LAST:
            return


def _codec_of(identification: Data) -> bytes:
    start = identification.peek(_CODEC_MARK_BYTES)
    for codec in _CODECS:
        if start.startswith(codec):
            return codec
    return b""


def _keep_opus_extra(extra: Data, found: SourceMetadata) -> None:
    name = "the binary data after the comments"
    found.tags.unmapped.append(name)
    if found.form.subtype != "OPUS":
        found.lost.append(name)
    found.blocks.append(RawBlock(_OPUS_EXTRA, extra))


def _read_stream(file: Data, first: _Page, found: SourceMetadata) -> None:
    packets = _packets(file, first)
    identification = next(packets)
    codec = _codec_of(identification)
    if codec == _FLAC:
        flac.read_blocks(_flac_blocks(packets), found, Tags())
        return
    found.container = "OGG"
    if codec != _OPUS or bytes(identification[_MAPPING_FAMILY]) == _VORBIS_ORDER:
        found.speakers = speakers.vorbis_default(found.form.channels)
    if codec not in _COMMENT_MARKS:
        raise Unreadable
    mark = _COMMENT_MARKS[codec]
    packet = next(packets)
    if packet.peek(len(mark)) != mark:
        raise Unreadable
    comments, extra = vorbis.read(packet[len(mark) :], found)
    found.blocks += [RawBlock(_COMMENT, comment) for comment in comments]
    if codec == _OPUS and extra and extra.integer("B") & _KEEP_EXTRA:
        _keep_opus_extra(extra, found)


def _add_later_track(number: int, track: Tags, found: SourceMetadata) -> None:
    """A chained file becomes one stream, so its later tracks' tags get the names of a cue sheet."""
    own = track.without(found.tags)
    tags = Tags(unmapped=[f"{picture.label} of track {number}" for picture in own.pictures])
    for name, value in own.fields:
        tags.add(f"CUE_TRACK{number:02}_{name}", value)
    comments = vorbis.comments_for(tags, found)
    found.blocks += [RawBlock(_COMMENT, comment) for comment in comments]
    found.tags.merge(tags, "a later track")
    found.lost += tags.unmapped


def _first_pages(file: Data, number: int) -> Iterator[_Page]:
    """Give the page that begins each track of a chain: that of its audio stream of this number."""
    audio_streams = 0  # among the streams that begin together
    for page in _pages(file):
        if not page.flags & _BEGINS_STREAM:
            audio_streams = 0
        elif _codec_of(file[page.body_start :]):
            audio_streams += 1
            if audio_streams == number:
                yield page


def read(file: Data, found: SourceMetadata) -> None:
    for number, page in enumerate(_first_pages(file, found.form.track), start=1):
        track = found if number == 1 else found.nested()
        with found.reading("the Vorbis comments"):
            _read_stream(file, page, track)
        if number > 1 and track.tags:
            if found.container != "OGG":  # FLAC's blocks are complete, so use the tags
                found.container = ""
            _add_later_track(number, track.tags, found)
        if len(found.damaged) > _MOST_DAMAGED or number == _MOST_TRACKS:
            raise Unreadable


def blocks_for(found: SourceMetadata) -> list[RawBlock]:
    comments = vorbis.comments_for(found.tags, found)
    comments += [vorbis.picture_comment(picture) for picture in found.tags.pictures]
    return [RawBlock(_COMMENT, comment) for comment in comments]


def with_field(blocks: Sequence[RawBlock], field: Field, found: SourceMetadata) -> list[RawBlock]:
    """Give the blocks with a comment, in place of any of that name."""
    others = [block for block in blocks if not vorbis.is_named(block.data, field.name)]
    return [*others, RawBlock(_COMMENT, vorbis.comment_of(*field))]


class _PageWriter:
    """Writes pages, with their sequence numbers and checksums."""

    def __init__(self, target: BinaryIO) -> None:
        self._target = target
        self._sequence = 0

    def write_page(self, flags: int, granule: int, serial: int, lacing: bytes, body: bytes) -> None:
        def page_with(checksum: int) -> bytes:
            start = _CAPTURE_PATTERN, _VERSION, flags, granule, serial, self._sequence
            return OGG_PAGE.pack(*start, checksum, len(lacing)) + lacing + body

        checksum = ogg_checksum(page_with(checksum=0))
        self._target.write(page_with(checksum))
        self._sequence += 1

    def write_packet(self, serial: int, packet: Data) -> None:
        """Write a header packet on pages of its own. The last is not full, and may be empty."""
        for start in range(0, len(packet) + 1, _FULL_PAGE):
            body = packet.peek(_FULL_PAGE, start)
            full_segments, rest = divmod(len(body), _FULL_SEGMENT)
            lacing = [_FULL_SEGMENT] * full_segments
            granule = _NO_GRANULE
            if len(body) < _FULL_PAGE:  # the packet ends here
                lacing.append(rest)
                granule = 0
            flags = _CONTINUED if start > 0 else 0
            self.write_page(flags, granule, serial, bytes(lacing), body)


def _comment_packet(old_packet: bytes, blocks: Sequence[RawBlock]) -> Data:
    """Give a packet of the blocks, for the same codec as the old one."""
    comments = vorbis.comment_block([block.data for block in blocks if block.name == _COMMENT])
    if old_packet.startswith(_COMMENT_MARKS[_OPUS]):
        extra = [block.data for block in blocks if block.name == _OPUS_EXTRA]
        return Data(_COMMENT_MARKS[_OPUS], comments, *extra)
    return Data(_COMMENT_MARKS[_VORBIS], comments, _FRAMING_BIT)


def _serial_for(bare: Data) -> int:
    """A checksum of the packets, so that files which are joined still have serials of their own."""
    checksum = 0
    for page in _pages(bare):
        checksum = zlib.crc32(bare.peek(sum(page.lacing), page.body_start), checksum)
    return checksum & _LARGEST_SERIAL


def write(target: BinaryIO, bare: Data, form: Format, blocks: Sequence[RawBlock]) -> None:
    """Replace the encoder's short comment packet, which opens the second page.

    Its random serial number is replaced too, so that the same job gives the same file.
    """
    serial = _serial_for(bare)
    writer = _PageWriter(target)
    for index, page in enumerate(_pages(bare)):
        lacing = page.lacing
        body = bare.peek(sum(lacing), page.body_start)
        if index == 1:
            after_full_segments = lacing.lstrip(bytes([_FULL_SEGMENT]))
            old_segments = len(lacing) - len(after_full_segments) + 1
            old_size = sum(lacing[:old_segments])
            writer.write_packet(serial, _comment_packet(body[:old_size], blocks))
            lacing = lacing[old_segments:]
            body = body[old_size:]
            if not lacing:  # nothing else was on the page
                continue
        writer.write_page(page.flags, page.granule, serial, lacing, body)
