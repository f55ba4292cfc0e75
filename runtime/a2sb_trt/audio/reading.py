"""Audio files as signals."""

import stat
import zlib
from array import array
from collections.abc import Generator, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from a2sb_trt.audio.decoders import open_decoder
from a2sb_trt.audio.readers.decoder import Pause, Piece, Remark, ignore_remark
from a2sb_trt.audio.readers.source import FileBytes
from a2sb_trt.audio.signal import CHUNK, UNKNOWN_LENGTH, Samples, checked, trim
from a2sb_trt.common import limits
from a2sb_trt.common.file_version import file_version
from a2sb_trt.common.notes import argument, note
from a2sb_trt.common.overlap import produce_ahead
from a2sb_trt.errors import InputError, first_line

_BLOCKS_AHEAD = 3
_LISTED = 10  # places in a note, and notes about a file

_Summed = tuple[Samples, int]  # a block, and the CRC-32 of all the samples up to its end


def _gathered(frames: Iterator[Samples]) -> Iterator[Samples]:
    """Join a codec's short frames into blocks."""
    held = []
    length = 0
    for frame in frames:
        held.append(frame)
        length += len(frame)
        if length >= CHUNK:
            yield np.concatenate(held) if len(held) > 1 else frame
            held = []
            length = 0
    if held:
        yield np.concatenate(held)


def _places(places: list[range], rate: int) -> str:
    listed = [f"{each.start / rate:.3f} to {each.stop / rate:.3f} s" for each in places[:_LISTED]]
    count = "1 place" if len(places) == 1 else f"{len(places)} places"
    more = f" and {len(places) - _LISTED} more" if len(places) > _LISTED else ""
    return f"in {count}: {', '.join(listed)}{more}"


def _changed() -> InputError:
    return InputError(
        "it changed while it was being read: let the program that writes it finish, "
        "and repeat the job"
    )


class AudioFile:
    """A recording in any format that can be read. Every read gives the same samples, or fails.

    Its length is what decoding finds, whatever the header claims. Damaged frames keep their place
    in time, as zeros. When the first whole read ends, `length` and the attributes after it become
    known, and a note says what is wrong with the file, if anything. Each block of a later read is
    checked against that one before it is given out.

    Args:
        path: The file.
        track: The sound track to read, from 1; by default, the one that ffmpeg would take.

    Attributes:
        tracks: The number of its sound tracks, and `form.track` the one that is read.
        starts: When its picture and that track begin, if it is a video.
        length: The number of samples in each channel.
        lost: The sorted, disjoint ranges of samples that damage spoilt, in all channels.
        pauses: Likewise, the silences that the container states, which are not damage.
        checksum: The CRC-32 of the decoded samples.

    Raises:
        InputError: The file cannot be read, or is not audio. `blocks` may raise it too.
    """

    def __init__(self, path: Path, track: int | None = None) -> None:
        if track is not None:
            limits.check_whole(argument("track"), track, 1, limits.TRACKS)
        self.path = path
        self._is_default_track = track is None
        self.length = UNKNOWN_LENGTH
        self.lost: list[range] = []
        self.pauses: list[range] = []
        self._checksums = array("I")  # of the first whole read, up to the end of each block
        try:
            if stat.S_ISFIFO(path.stat().st_mode):
                raise InputError("it is a pipe: send it to standard input, and name it as -")
            self._version = file_version(path)
            with path.open("rb") as file:
                data = FileBytes(file)
                if not data.size:
                    raise InputError("the file is empty")
                self._decoder = open_decoder(path, data, track)
        except OSError as error:
            raise InputError(f"it cannot be read: {first_line(error)}") from error
        self.form = self._decoder.form
        self.rate = self.form.rate
        self.channels = self.form.channels
        self.tracks = self._decoder.tracks
        self.starts = self._decoder.starts

    @property
    def checksum(self) -> int:
        return self._checksums[-1] if self._checksums else 0

    def blocks(self, start: int, stop: int) -> Iterator[Samples]:
        read = self._first_read if self.length == UNKNOWN_LENGTH else self._later_read
        return trim(read(), start, stop)

    def _first_read(self) -> Iterator[Samples]:
        length = 0
        lost: list[range] = []
        pauses: list[range] = []
        remarks: list[str] = []
        checksums = array("I")

        def remark(text: str) -> None:
            if text not in remarks and len(remarks) < _LISTED:
                remarks.append(text)

        with self._blaming_changes():
            for block, checksum in self._decode_ahead(lost, pauses, remark):
                length += len(block)
                checksums.append(checksum)
                yield block
        # There is no earlier read to check this one against, and the header was read before it.
        if self._was_written():
            raise _changed()
        self.length = length
        self.lost = lost
        self.pauses = pauses
        self._checksums = checksums
        if self.tracks > 1 and self._is_default_track:
            read = f"its default, track {self.form.track}, is read"
            note(f"it has {self.tracks} sound tracks, and {read}: see {argument('track')}")
        for text in remarks:
            note(text)
        if pauses:
            note(f"its timestamps state a pause, kept as silence, {_places(pauses, self.rate)}")
        if lost:
            seconds = sum(map(len, lost)) / self.rate
            note(f"{seconds:.3f} s are lost to damaged frames, {_places(lost, self.rate)}")

    def _later_read(self) -> Iterator[Samples]:
        expected = iter(self._checksums)
        with self._blaming_changes():
            for block, checksum in self._decode_ahead([], [], ignore_remark):
                if checksum != next(expected, None):
                    raise _changed()
                yield block
        if next(expected, None) is not None:
            raise _changed()

    def _was_written(self) -> bool:
        try:
            return file_version(self.path) != self._version
        except OSError:  # it was moved or deleted, which leaves an open file as it was
            return False

    @contextmanager
    def _blaming_changes(self) -> Iterator[None]:
        """A file that is rewritten under its decoder looks damaged, but is not."""
        try:
            yield
        except InputError as error:
            if self._was_written():
                raise _changed() from error
            raise

    def _decode_ahead(
        self, lost: list[range], pauses: list[range], remark: Remark
    ) -> Iterator[_Summed]:
        """Decode in a thread, while the caller works on what came before."""
        return produce_ahead(self._decode(lost, pauses, remark), _BLOCKS_AHEAD, stage="read")

    def _decode(
        self, lost: list[range], pauses: list[range], remark: Remark
    ) -> Generator[_Summed, None, None]:
        position = 0
        checksum = 0
        try:
            with self.path.open("rb") as file:
                pieces = self._decoder.decode(FileBytes(file), remark)
                for block in _gathered(self._with_zeros(pieces, lost, pauses)):
                    checksum = zlib.crc32(np.ascontiguousarray(block).data, checksum)
                    yield checked(block, position, self.rate), checksum
                    position += len(block)
        except OSError as error:
            raise InputError(
                f"it cannot be read after {position / self.rate:.1f} s ({first_line(error)}): "
                "check its disk, or copy it to another"
            ) from error

    def _with_zeros(
        self, pieces: Iterator[Piece], lost: list[range], pauses: list[range]
    ) -> Iterator[Samples]:
        """Turn each loss and each pause into silence, and add it to its list."""
        position = 0
        for piece in filter(len, pieces):
            end = position + len(piece)
            if isinstance(piece, range | Pause):
                places = pauses if isinstance(piece, Pause) else lost
                if places and places[-1].stop == position:
                    places[-1] = range(places[-1].start, end)
                else:
                    places.append(range(position, end))
                if len(places) > limits.GAPS:
                    raise InputError(f"it is damaged in more than {limits.GAPS} places: split it")
                for first in range(position, end, CHUNK):
                    yield np.zeros((min(end - first, CHUNK), self.channels), self.form.dtype)
            else:
                yield piece
            position = end
