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
_CUT_OFF = re.compile(r"^\s*(?:SSND|riff|data|Data Size)\s*: (\d+) \(should be (\d+)\)", re.M)
_BYTE_ORDERS = {"AIFF": "BIG", "AU": "BIG", "CAF": "BIG", "W64": "LITTLE"}
_SYSTEM_ERROR = 2  # SF_ERR_SYSTEM


class _Forwards(soundfile.SoundFile):  # type: ignore[misc]
    def seekable(self) -> bool:
        """soundfile seeks after every read, which loses the end of a FLAC of unknown length."""
        return False


def library_reason(error: Exception) -> str:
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
    if getattr(error, "code", None) == _SYSTEM_ERROR:
        raise OSError("Input/output error") from error


def _unstated_bytes(data: FileBytes, end: int) -> int:
    """Measure the samples past the stated end, as a recorder that crashed leaves them."""
    after, head = data.size - end, data.read(end, 9).removeprefix(b"\0")
    fits = int.from_bytes(head[4:8]) <= after or data.read(0, 4) == b"riff"
    chunk = (re.match(rb"[ -~]{4}", head) and fits) or data.after_tags(end) > end
    return after if after > riff.SLACK_BYTES and not chunk else 0


class _SndfileReader:
    def __init__(self, path: Path, form: Format) -> None:
        self._path, self._form = path, form
        self._plain: bool | None = None

    def decode(self, data: FileBytes, remark: Remark) -> Iterator[Piece]:
        form, found = self._form, 0
        if self._plain is None:
            self._plain = form.container != "FLAC" or flac_frames.is_plain_flac(data)
        try:
            if self._plain:
                for block in self._blocks(data, remark):
                    found += len(block)
                    yield block
                return
        except soundfile.SoundFileError as error:
            _check_disk(error)
            if form.container not in ("FLAC", "OGG"):
                remedy = "convert it to FLAC with ffmpeg"
                raise InputError(f"it is damaged at {found / form.rate:.3f} s: {remedy}") from error
        # libsndfile cannot go on past damage, so FFmpeg takes over where it stopped.
        rest = flac.decode if form.container == "FLAC" else partial(ffmpeg.decode, "ogg")
        for piece in rest(form, data, remark):
            yield piece[found:]
            found = max(found - len(piece), 0)

    def _blocks(self, data: FileBytes, remark: Remark) -> Iterator[Piece]:
        form, found = self._form, 0
        reordered = form.container == "OGG" and ogg.has_vorbis_order(data)
        speakers = vorbis_order(form).argsort() if reordered else slice(None)
        with self._path.open("rb", buffering=0) as file, _sound(file) as sound:
            offset, stated, log = file.tell(), int(sound.frames), str(sound.extra_info)
            order = _BYTE_ORDERS.get(form.container) if sound.endian == "FILE" else sound.endian
            while len(block := sound.read(CHUNK, "float64" if form.wide else "float32", True)):
                found += len(block)
                yield block[:, speakers]
            unread = data.before_tags(data.size) - file.tell()
        if form.container == "FLAC" and (found < stated or unread > 0):
            raise soundfile.SoundFileError("the frames do not end with the stated length")
        if form.container in _BYTE_ORDERS and form.subtype in BITS and order:
            end = offset + form.bytes_for(found)
            if more := _unstated_bytes(data, end):
                data.file.seek(end)
                yield from riff.raw_blocks(data.file, form, more, order)
                found += more // riff.frame_bytes(form)
        sizes = [(int(said), int(real)) for said, real in _CUT_OFF.findall(log)]
        if any(real + 8 < said < riff.LEAST_PLACEHOLDER for said, real in sizes):
            remark(f"it is cut off at {found / form.rate:.3f} s: reading what there is")
        elif form.container == "OGG" and found < stated < UNKNOWN_LENGTH:
            remark(f"it holds {stated - found} samples fewer than it states: reading them all")
        elif found != stated and 0 < stated < UNKNOWN_LENGTH:
            remark(wrong_length(stated / form.rate, found / form.rate))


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
