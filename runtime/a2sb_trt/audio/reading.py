"""Audio files as signals."""

import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import soundfile

from a2sb_trt import limits
from a2sb_trt.audio.signal import CHUNK, Samples, checked, trim
from a2sb_trt.errors import InputError, first_line
from a2sb_trt.spans import ENDLESS

_WIDE = ("PCM_32", "DOUBLE", "ALAC_32")  # float32 cannot hold these exactly
_log = logging.getLogger(__name__)


class _Forwards(soundfile.SoundFile):  # type: ignore[misc]
    def seekable(self) -> bool:
        """soundfile seeks after every read, which loses the end of a FLAC of unknown length."""
        return False


def library_reason(error: Exception) -> str:
    return (
        str(getattr(error, "error_string", first_line(error))).removeprefix("Error : ").rstrip(".")
    )


@contextmanager
def decoder(path: Path) -> Iterator[Any]:
    # By descriptor, since soundfile cannot encode every name and guesses formats from them.
    with path.open("rb", buffering=0) as file, _Forwards(os.dup(file.fileno())) as sound:
        yield sound


def decoded(sound: Any) -> Iterator[Samples]:
    dtype = "float64" if sound.subtype in _WIDE else "float32"
    while len(block := sound.read(CHUNK, dtype, always_2d=True)):
        yield block


class AudioFile:
    """Its length is what decoding finds, whatever the header claims."""

    def __init__(self, path: Path) -> None:
        self.path, self.length = path, ENDLESS
        try:
            if not path.stat().st_size:
                raise InputError("the file is empty")
            with decoder(path) as sound:
                self.rate, self.channels = int(sound.samplerate), int(sound.channels)
                self.container, self.subtype = str(sound.format), str(sound.subtype)
                self._claimed = int(sound.frames)
        except OSError as error:
            raise InputError(f"it cannot be read: {first_line(error)}") from error
        except soundfile.SoundFileError as error:
            raise InputError(
                f"it is not audio that can be read ({library_reason(error)})"
            ) from error
        limits.check_audio(self.rate, self.channels)

    def blocks(self, start: int, stop: int) -> Iterator[Samples]:
        return trim(self._all(), start, stop)

    def _all(self) -> Iterator[Samples]:
        position = 0
        try:
            with decoder(self.path) as sound:
                for block in decoded(sound):
                    yield checked(block, position, self.rate)
                    position += len(block)
        except (OSError, soundfile.SoundFileError) as error:
            raise self._damaged(position, library_reason(error)) from error
        if self.length not in (ENDLESS, position):
            raise InputError("it changed while it was being restored")
        if position < self._claimed < ENDLESS:
            raise self._damaged(position, f"its header promises {self._claimed / self.rate:.1f} s")
        self.length = position

    def _damaged(self, position: int, reason: str) -> InputError:
        return InputError(f"it is cut off or damaged after {position / self.rate:.1f} s ({reason})")
