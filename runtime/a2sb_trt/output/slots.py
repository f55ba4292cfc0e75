"""The names of the hidden files beside an output. Each job on it has a numbered slot of its own."""

import hashlib
import os
import re
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

_ENDINGS = "0.part", "1.part", "new", "json"  # as removed, so audio never outlasts its journal


def hidden(output: Path, ending: str) -> Path:
    """Name a hidden file beside an output."""
    # A hash, since the output's name may already be as long as a name can be.
    digest = hashlib.sha256(os.fsencode(output.name)).hexdigest()[:16]
    return output.with_name(f".a2sb-{digest}.{ending}")


def discard(path: Path) -> None:
    """Remove a file that is no longer needed. A job does not end because another holds it open."""
    with suppress(OSError):
        path.unlink()


def _exists(path: Path) -> bool:
    """Unlike Path.exists, it never takes a disk's fault for a free name."""
    try:
        path.lstat()
    except FileNotFoundError:
        return False
    return True


class DraftSlot(NamedTuple):
    """The files of one draft: a journal, and two parts that take turns to hold the audio."""

    output: Path
    number: int

    def _file(self, ending: str) -> Path:
        return hidden(self.output, f"job{self.number}.{ending}" if self.number else ending)

    @property
    def journal(self) -> Path:
        return self._file("json")

    def part(self, number: int) -> Path:
        return self._file(f"{number}.part")

    def has_audio(self) -> bool:
        return any(_exists(self.part(number)) for number in (0, 1))

    def files(self) -> list[Path]:
        paths = map(self._file, _ENDINGS)
        return [path for path in paths if _exists(path)]

    def remove(self) -> None:
        for ending in _ENDINGS:
            discard(self._file(ending))


def slots_in_use(output: Path) -> list[DraftSlot]:
    """The slots that hold any file, in order."""
    numbers = {0}
    pattern = re.compile(re.escape(hidden(output, "job").name) + r"(?P<number>[0-9]{1,9})\.")
    with suppress(PermissionError):
        names = os.listdir(output.parent)  # noqa: PTH208 - a Path for each is slow
        numbers |= {int(match["number"]) for match in map(pattern.match, names) if match}
    # A folder may be written but not listed, so the next numbers are tried too.
    while DraftSlot(output, max(numbers) + 1).files():
        numbers.add(max(numbers) + 1)
    slots = [DraftSlot(output, number) for number in sorted(numbers)]
    return [slot for slot in slots if slot.files()]
