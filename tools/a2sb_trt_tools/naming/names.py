"""The names that an input's output may have."""

import hashlib
import os
from collections.abc import Iterator
from functools import lru_cache
from itertools import count
from pathlib import Path

from a2sb_trt.audio.formats import Format, difference_name, restored_name
from a2sb_trt.audio.reading import AudioFile
from a2sb_trt.common.file_version import file_version
from a2sb_trt.common.system import name_fits
from a2sb_trt.errors import A2SBError

_REMEMBERED_FILES = 2**16


def _digest(text: str) -> str:
    return hashlib.sha256(os.fsencode(text)).hexdigest()[:8]


@lru_cache(_REMEMBERED_FILES)
def _format_of(path: Path, version: tuple[int, ...]) -> Format | None:
    """`version` keeps a file that has changed from getting the cache's answer."""
    try:
        return AudioFile(path).form
    except A2SBError:  # its job will say why
        return None


def is_result(path: Path, difference: bool) -> bool:
    """Whether it is named as restored audio is, or else as a difference is."""
    return path.stem.endswith(".difference" if difference else ".restored")


def fitting_name(name: Path, content: Path, difference: bool = False) -> str:
    """The result's name for a recording, with the extension of a container that holds its audio.

    `content` is opened only if that can matter: most of a large library is WAV or MP3.
    """
    if difference:
        return difference_name(name)
    usual = restored_name(name)
    if not usual.lower().endswith(".flac") or name.suffix.lower() == ".mp3":
        return usual
    if not os.path.isfile(content):
        return usual
    return restored_name(name, _format_of(content, file_version(content)))


def _name(source: Path, stem: str, difference: bool) -> str:
    """A stem that is too long is cut, and ends with a hash of the whole."""
    ending = fitting_name(source, source, difference).removeprefix(source.stem)
    if not name_fits(stem + ending):
        ending = f"~{_digest(stem)}{ending}"
        while not name_fits(stem + ending):
            stem = stem[:-1]
    return stem + ending


def usual_name(source: Path, difference: bool = False) -> str:
    """a.restored.flac for a.mp3, or a.difference.wav."""
    return _name(source, source.stem, difference)


def spare_names(source: Path, difference: bool) -> Iterator[str]:
    """For when the usual name is another input's: a.mp3.restored.flac, then ones with a hash."""
    yield _name(source, source.name, difference)
    for attempt in count():
        digest = _digest(f"{attempt}{os.path.realpath(source)}")
        yield _name(source, f"{source.name}.{digest}", difference)


def numbered_name(source: Path, number: int) -> str:
    """a-2.restored.flac. No output is given such a name, but a folder may hold one already."""
    return _name(source, f"{source.stem}-{number}", difference=False)
