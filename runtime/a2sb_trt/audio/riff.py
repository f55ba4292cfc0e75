"""WAV where libsndfile cannot serve: in pipes, and with length fields that are wrong."""

import io
import math
import re
import struct
from collections.abc import Iterator
from dataclasses import dataclass
from typing import BinaryIO

import soundfile

from a2sb_trt.audio.formats import BITS, LARGEST_32_BIT_FILE, Format
from a2sb_trt.audio.readers.decoder import wrong_length
from a2sb_trt.audio.signal import CHUNK, UNKNOWN_LENGTH, Samples
from a2sb_trt.audio.speakers import EXTENSIBLE, EXTENSIBLE_BYTES, FORMAT_TAG, from_wav_format
from a2sb_trt.common import limits
from a2sb_trt.common.notes import note
from a2sb_trt.errors import InputError

# A file begins with the header of its one outer chunk, and the form type "WAVE".
CHUNK_HEADER_BYTES = 8  # ckID and ckSize
FILE_HEADER_BYTES = 12
CHUNK_ID = re.compile(rb"[ -~]{4}")

# wFormatTag, nChannels, nSamplesPerSec, nAvgBytesPerSec, nBlockAlign and wBitsPerSample.
_FORMAT_FIELDS = struct.Struct("<HHIIHH")
_SUBFORMAT_TAG = slice(24, 26)  # in an extensible format chunk, the start of SubFormat
_DS64_DATA_SIZE = slice(8, 16)  # EBU Tech 3306

_PCM = 1
_IEEE_FLOAT = 3
_ALAW = 6
_MULAW = 7
_SUBTYPES = {  # by format tag and bits
    (_PCM, 8): "PCM_U8",
    (_PCM, 16): "PCM_16",
    (_PCM, 24): "PCM_24",
    (_PCM, 32): "PCM_32",
    (_IEEE_FLOAT, 32): "FLOAT",
    (_IEEE_FLOAT, 64): "DOUBLE",
    (_ALAW, 8): "ALAW",
    (_MULAW, 8): "ULAW",
}

_2_GIB = 2**31
LEAST_PLACEHOLDER = _2_GIB - 2**17  # of the sizes that stand for an unknown one
_LARGEST_HEADER = 2**26
_LARGEST_READ = 2**22
SLACK_BYTES = 4096  # of anything after a WAV's samples, that is not worth calling audio


@dataclass(frozen=True)
class Header:
    form: Format
    offset: int  # of the first sample
    data_bytes: int | None  # None if the writer did not know


@dataclass(frozen=True)
class SampleChunk:
    """Where a WAV's audio lies, whatever its codec."""

    format_chunk: bytes
    is_rf64: bool  # or BW64
    offset: int
    data_bytes: int | None

    @property
    def is_extensible(self) -> bool:
        return int.from_bytes(self.format_chunk[FORMAT_TAG], "little") == EXTENSIBLE

    @property
    def format_tag(self) -> int:
        """The codec's number."""
        field = _SUBFORMAT_TAG if self.is_extensible else FORMAT_TAG
        return int.from_bytes(self.format_chunk[field], "little")

    @property
    def container(self) -> str:
        if self.is_rf64:
            return "RF64"
        return "WAVEX" if self.is_extensible else "WAV"


def _read_exactly(file: BinaryIO, size: int) -> bytes:
    """Read `size` bytes, or fewer only at the end. A pipe may give less than is asked."""
    parts = []
    while size:
        part = file.read(min(size, _LARGEST_READ))
        if not part:
            break
        parts.append(part)
        size -= len(part)
    return b"".join(parts)


def frame_bytes(form: Format) -> int:
    """Give the size of one sample of all the channels."""
    return form.channels * BITS.get(form.subtype, 8) // 8


def chunk_size(header: bytes) -> int:
    return int.from_bytes(header[4:CHUNK_HEADER_BYTES], "little")


def padded(size: int) -> int:
    """A chunk of odd size is followed by a pad byte."""
    return size + size % 2


def is_wav(start: bytes) -> bool:
    form_type = start[CHUNK_HEADER_BYTES:FILE_HEADER_BYTES]
    return start.startswith((b"RIFF", b"RF64", b"BW64")) and form_type == b"WAVE"


def is_chunk(start: bytes, room: int) -> bool:
    """Whether these bytes begin a tag, or a chunk that fits in `room`, and so are not audio."""
    if start.startswith((b"ID3", b"TAG", b"APETAGEX")):
        return True
    has_header = len(start) >= CHUNK_HEADER_BYTES and CHUNK_ID.match(start) is not None
    return has_header and chunk_size(start) <= room


def _is_placeholder(size: int) -> bool:
    """Writers that cannot go back state zero, 2 GiB, or a size just under 2 or 4 GiB."""
    return size in (0, _2_GIB) or size % _2_GIB >= LEAST_PLACEHOLDER


def find_samples(file: BinaryIO) -> SampleChunk | None:
    """Read up to the first byte of audio, without seeking. Gives None unless it is a WAV."""
    start = _read_exactly(file, FILE_HEADER_BYTES)
    if not is_wav(start):
        return None
    offset = FILE_HEADER_BYTES
    format_chunk = b""
    ds64_size = 0
    while True:
        header = _read_exactly(file, CHUNK_HEADER_BYTES)
        offset += CHUNK_HEADER_BYTES
        chunk_id = header[:4]
        size = chunk_size(header)
        if len(header) < CHUNK_HEADER_BYTES or not any(chunk_id):
            return None
        if chunk_id == b"data":
            break
        offset += padded(size)
        if offset > _LARGEST_HEADER:
            return None
        content = _read_exactly(file, padded(size))
        if chunk_id == b"fmt ":
            format_chunk = content[:EXTENSIBLE_BYTES]
        elif chunk_id == b"ds64":
            ds64_size = int.from_bytes(content[_DS64_DATA_SIZE], "little", signed=True)
    is_rf64 = not start.startswith(b"RIFF")
    if ds64_size > 0:
        return SampleChunk(format_chunk, is_rf64, offset, ds64_size)
    return SampleChunk(format_chunk, is_rf64, offset, None if _is_placeholder(size) else size)


def read_header(file: BinaryIO) -> Header | None:
    """Read up to the first sample. Gives None unless it is a WAV of plain samples."""
    found = find_samples(file)
    if found is None or len(found.format_chunk) < _FORMAT_FIELDS.size:
        return None
    _, channels, rate, _, block_align, bits = _FORMAT_FIELDS.unpack_from(found.format_chunk)
    limits.check_audio(rate, channels)
    sample_bytes = math.ceil(bits / 8)  # 12 and 20 bits lie at the top of whole bytes
    subtype = _SUBTYPES.get((found.format_tag, 8 * sample_bytes))
    if subtype is None or block_align != channels * sample_bytes:
        return None
    speakers = from_wav_format(found.format_chunk, channels)
    form = Format(found.container, subtype, rate, channels, speakers)
    return Header(form, found.offset, found.data_bytes)


def raw_blocks(
    file: BinaryIO, form: Format, size: int, endian: str = "LITTLE"
) -> Iterator[Samples]:
    """Decode the plain samples in the next `size` bytes, or in as many as there are."""
    while True:
        content = _read_exactly(file, min(size, CHUNK * frame_bytes(form)))
        if len(content) < frame_bytes(form):
            return
        size -= len(content)
        block, _ = soundfile.read(
            io.BytesIO(content),
            dtype=form.dtype,
            always_2d=True,
            format="RAW",
            endian=endian,
            samplerate=form.rate,
            channels=form.channels,
            subtype=form.subtype,
        )
        yield block


def _blocks_to_real_end(file: BinaryIO, form: Format, stated_size: int) -> Iterator[Samples]:
    """Give a stream's samples, with any past the stated size. That is zero if it is unknown."""
    width = frame_bytes(form)
    whole_frames_size = stated_size // width * width
    yield from raw_blocks(file, form, whole_frames_size if stated_size else UNKNOWN_LENGTH)
    # A stream cannot be read again, so whole frames are taken, in case they are audio.
    after = _read_exactly(file, (SLACK_BYTES // width + 1) * width)
    padding = padded(stated_size) - whole_frames_size
    chunk_follows = is_chunk(after, _LARGEST_HEADER) or is_chunk(after[padding:], _LARGEST_HEADER)
    if len(after) > SLACK_BYTES and not chunk_follows:
        yield from raw_blocks(io.BytesIO(after), form, UNKNOWN_LENGTH)
        yield from raw_blocks(file, form, UNKNOWN_LENGTH)
    elif is_wav(after.removeprefix(b"\0")):
        note("another WAV follows the first, and is left out: save the stream as a file")


def _stream_blocks(file: BinaryIO, header: Header) -> Iterator[Samples]:
    """Give a stream's samples, with a note if they are not as many as its header states."""
    stated_size = header.data_bytes or 0
    found = 0
    for block in _blocks_to_real_end(file, header.form, stated_size):
        found += len(block)
        yield block
    stated = stated_size // frame_bytes(header.form)
    if stated_size and found != stated:
        note(wrong_length(stated, found, header.form.rate))


def read_stream(file: BinaryIO) -> tuple[Format, Iterator[Samples]]:
    header = read_header(file)
    if header is None:
        raise InputError("it is not a WAV stream: pipe in that of ffmpeg -i IN -f wav -")
    return header.form, _stream_blocks(file, header)


def shrink_rf64(file: BinaryIO) -> None:
    """Make an RF64 file that turned out small a plain WAV, which more programs read."""
    size = file.seek(0, io.SEEK_END)
    file.seek(0)
    header = read_header(file)
    if header and header.data_bytes and size <= LARGEST_32_BIT_FILE:
        file.seek(0)
        file.write(struct.pack("<4sI4s", b"RIFF", size - CHUNK_HEADER_BYTES, b"WAVE"))
        file.write(b"JUNK")  # in place of the ds64 chunk's ID
        file.seek(header.offset - 4)  # the data chunk's size
        file.write(struct.pack("<I", header.data_bytes))
