"""Plain FLAC and Ogg, AIFF, CAF, W64, AU and the older codecs of WAV, through libsndfile."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

import soundfile

from a2sb_trt.audio import riff
from a2sb_trt.audio.formats import BITS, Format, vorbis_order
from a2sb_trt.audio.readers import ffmpeg, flac, flac_frames, ogg
from a2sb_trt.audio.readers.decoder import Decoder, Piece, Remark, wrong_length
from a2sb_trt.audio.readers.source import FileBytes
from a2sb_trt.audio.signal import CHUNK, UNKNOWN_LENGTH
from a2sb_trt.errors import InputError, first_line

# libsndfile reads what there is, and only its log tells that some is missing.
_WRONG_SIZE = re.compile(r"(?m)^\s*(?:SSND|riff|data|Data Size)\s*: (\d+) \(should be (\d+)\)")
_BYTE_ORDERS = {"AIFF": "BIG", "AU": "BIG", "CAF": "BIG", "W64": "LITTLE"}
_W64_MARK = b"riff"
_SYSTEM_ERROR = 2  # SF_ERR_SYSTEM


class _Forwards(soundfile.SoundFile):  # type: ignore[misc]
    def seekable(self) -> bool:
        """soundfile seeks after every read, which loses the end of a FLAC of unknown length."""
        return False


def library_reason(error: Exception) -> str:
    """Give libsndfile's own words for an error, to go inside a sentence."""
    reason = str(getattr(error, "error_string", first_line(error)))
    return reason.removeprefix("Error : ").rstrip(".")


def _sound(file: BinaryIO) -> Any:
    # By descriptor, since soundfile cannot encode every name and guesses formats from them.
    return _Forwards(file.fileno(), closefd=False)


@contextmanager
def sound_file(path: Path) -> Iterator[Any]:
    """Open a file with libsndfile."""
    with path.open("rb", buffering=0) as file, _sound(file) as sound:
        yield sound


def _check_disk(error: Exception) -> None:
    """Raise OSError if the disk failed, and not the file's content."""
    if getattr(error, "code", None) == _SYSTEM_ERROR:
        raise OSError("Input/output error") from error


def _unstated_bytes(data: FileBytes, end: int) -> int:
    """Measure the samples past the stated end, as a recorder that crashed leaves them."""
    size = data.size - end
    head = data.read(end, 1 + riff.CHUNK_HEADER_BYTES).removeprefix(b"\0")  # without a pad byte
    chunk_size = int.from_bytes(head[4:8])
    is_w64 = data.read(0, 4) == _W64_MARK  # whose chunks have longer names
    is_chunk = riff.CHUNK_ID.match(head) and (chunk_size <= size or is_w64)
    is_tag = data.after_tags(end) > end
    if is_chunk or is_tag or size <= riff.SLACK_BYTES:
        return 0
    return size


def _is_cut_off(log: str) -> bool:
    """Whether libsndfile's log shows a chunk that is smaller than its header states."""
    for stated, real in _WRONG_SIZE.findall(log):
        if int(real) + riff.CHUNK_HEADER_BYTES < int(stated) < riff.LEAST_PLACEHOLDER:
            return True
    return False


class _SndfileReader:
    def __init__(self, path: Path, form: Format) -> None:
        self._path = path
        self._form = form
        self._is_plain: bool | None = None  # found by the first read, since it scans the file

    def decode(self, data: FileBytes, remark: Remark) -> Iterator[Piece]:
        form = self._form
        if self._is_plain is None:
            self._is_plain = form.container != "FLAC" or flac_frames.is_plain_flac(data)
        given = 0
        try:
            if self._is_plain:
                for block in self._blocks(data, remark):
                    given += len(block)
                    yield block
                return
        except soundfile.SoundFileError as error:
            _check_disk(error)
            if form.container not in ("FLAC", "OGG"):
                remedy = "convert it to FLAC with ffmpeg"
                raise InputError(f"it is damaged at {given / form.rate:.3f} s: {remedy}") from error
        # libsndfile cannot go on past damage, so FFmpeg takes over where it stopped.
        decode = flac.decode if form.container == "FLAC" else partial(ffmpeg.decode, "ogg")
        for piece in decode(form, data, remark):
            yield piece[given:]
            given = max(given - len(piece), 0)

    def _blocks(self, data: FileBytes, remark: Remark) -> Iterator[Piece]:
        form = self._form
        is_reordered = form.container == "OGG" and ogg.has_vorbis_order(data)
        channels = vorbis_order(form).argsort() if is_reordered else slice(None)
        found = 0
        with self._path.open("rb", buffering=0) as file, _sound(file) as sound:
            offset = file.tell()
            stated = int(sound.frames)
            log = str(sound.extra_info)
            endian = _BYTE_ORDERS.get(form.container) if sound.endian == "FILE" else sound.endian
            while True:
                block = sound.read(CHUNK, form.dtype, always_2d=True)
                if not len(block):
                    break
                found += len(block)
                yield block[:, channels]
            unread_bytes = data.before_tags(data.size) - file.tell()
        if form.container == "FLAC" and (found < stated or unread_bytes > 0):
            raise soundfile.SoundFileError("the frames do not end with the stated length")
        has_plain_samples = form.container in _BYTE_ORDERS and form.subtype in BITS
        if has_plain_samples and endian:
            end = offset + form.bytes_for(found)
            size = _unstated_bytes(data, end)
            if size:
                data.file.seek(end)
                yield from riff.raw_blocks(data.file, form, size, endian)
                found += size // riff.frame_bytes(form)
        if _is_cut_off(log):
            remark(f"it is cut off at {found / form.rate:.3f} s: reading what there is")
        elif form.container == "OGG" and found < stated < UNKNOWN_LENGTH:
            remark(f"it holds {stated - found} samples fewer than it states: reading them all")
        elif found != stated and 0 < stated < UNKNOWN_LENGTH:
            remark(wrong_length(stated, found, form.rate))


def open_libsndfile(path: Path) -> Decoder | None:
    """Give None for what libsndfile does not know."""
    try:
        with sound_file(path) as sound:
            form = Format(sound.format, sound.subtype, int(sound.samplerate), int(sound.channels))
    except soundfile.SoundFileError as error:
        _check_disk(error)
        return None
    if form.container == "SVX" and form.channels > 1:
        return None  # its channels lie one after the other, and libsndfile interleaves them
    return Decoder(form, _SndfileReader(path, form).decode)
