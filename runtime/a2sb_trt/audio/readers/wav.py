"""WAV of plain samples, read to the real end of its audio whatever its length field says."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from a2sb_trt.audio import riff
from a2sb_trt.audio.formats import Format
from a2sb_trt.audio.readers.decoder import (
    Decoder,
    Piece,
    Remark,
    format_change,
    not_audio,
    wrong_length,
)
from a2sb_trt.audio.readers.source import FileBytes

_MOST_CHUNKS = 10_000  # after the samples, that are looked at
_LEAST_LEFTOVER = 2  # bytes at the end that get a note; a single one is padding


def _real_size(data: FileBytes, offset: int, stated: int) -> int:
    """Measure the samples that begin at `offset`, in bytes. `stated` is zero if it is unknown."""
    available = data.size - offset
    surplus = available - stated
    if surplus < 0:
        return available
    end = offset + stated
    # Some writers leave out the byte that pads an odd size.
    for next_chunk in (offset + riff.padded(stated), end):
        if riff.is_chunk(data.read(next_chunk, riff.CHUNK_HEADER_BYTES), surplus):
            return stated
    if stated and surplus <= riff.SLACK_BYTES:
        return stated
    return available


def _after_chunks(data: FileBytes, offset: int) -> int:
    """Find the end of the chunks and tags that follow the samples, or the next WAV."""
    for _ in range(_MOST_CHUNKS):
        if data.read(offset, 1) == b"\0":  # a pad byte
            offset += 1
        after_tags = data.after_tags(offset)
        if after_tags > offset:
            offset = after_tags
            continue
        head = data.read(offset, riff.FILE_HEADER_BYTES)
        if riff.is_wav(head) or not riff.is_chunk(head, data.size - offset):
            break
        offset += riff.CHUNK_HEADER_BYTES + riff.chunk_size(head)
    return offset


def _decode(form: Format, data: FileBytes, remark: Remark) -> Iterator[Piece]:
    frame_bytes = riff.frame_bytes(form)
    start = 0  # of the next WAV; there is more than one if files were joined
    position = 0
    while True:
        data.file.seek(min(start, data.size))
        header = riff.read_header(data.file)
        if not header:
            break
        if replace(header.form, container=form.container) != form:
            raise format_change(form, position, header.form.rate, header.form.channels)
        offset = start + header.offset
        stated_size = header.data_bytes or 0
        size = _real_size(data, offset, stated_size)
        stated_length = stated_size // frame_bytes
        length = size // frame_bytes
        if stated_size and stated_length != length:
            remark(wrong_length(stated_length, length, form.rate))
        data.file.seek(offset)
        yield from riff.raw_blocks(data.file, form, size)
        start = _after_chunks(data, offset + size)
        position += length
    leftover = data.before_tags(data.size) - start
    if leftover >= max(frame_bytes, _LEAST_LEFTOVER) and data.after_zeros(start) < data.size:
        remark(not_audio(leftover, "at its end"))


def open_wav(data: FileBytes) -> Decoder | None:
    data.file.seek(0)
    header = riff.read_header(data.file)
    return Decoder(header.form, partial(_decode, header.form)) if header else None
