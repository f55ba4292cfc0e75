"""The names that an input's output may have."""

import hashlib
import os
from collections.abc import Iterator
from itertools import count
from pathlib import Path

from a2sb_trt.audio.formats import restored_name
from a2sb_trt.common.system import name_fits


def _digest(text: str) -> str:
    return hashlib.sha256(os.fsencode(text)).hexdigest()[:8]


def _name(source: Path, stem: str) -> str:
    """A stem that is too long is cut, and ends with a hash of the whole."""
    ending = restored_name(source).removeprefix(source.stem)
    if not name_fits(stem + ending):
        ending = f"~{_digest(stem)}{ending}"
        while not name_fits(stem + ending):
            stem = stem[:-1]
    return stem + ending


def usual_name(source: Path) -> str:
    """a.restored.flac for a.mp3."""
    return _name(source, source.stem)


def spare_names(source: Path) -> Iterator[str]:
    """For when the usual name is another input's: a.mp3.restored.flac, then ones with a hash."""
    yield _name(source, source.name)
    for attempt in count():
        yield _name(source, f"{source.name}.{_digest(f'{attempt}{os.path.realpath(source)}')}")


def numbered_name(source: Path, number: int) -> str:
    """a-2.restored.flac, which releases up to 0.2.0 gave the second input to want a name."""
    return _name(source, f"{source.stem}-{number}")
