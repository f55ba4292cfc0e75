"""Finding the recordings in a folder, and saying why each other entry was left out."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from a2sb_trt.audio.formats import CONTAINERS

AUDIO = {*CONTAINERS, ".mka", ".m4a", ".m4b", ".aac", ".wma", ".wv", ".ape"}
# Video, and rarer audio. Other kinds of file share some of these, and a video may have no sound.
OTHER_MEDIA = {
    *(".3g2", ".3gp", ".asf", ".avi", ".dv", ".flv", ".m2ts", ".m4v", ".mkv", ".mov", ".mp4"),
    *(".mpeg", ".mpg", ".mts", ".mxf", ".ogv", ".rm", ".ts", ".vob", ".webm", ".wmv"),
    *(".ac3", ".adts", ".amr", ".aob", ".bw64", ".dff", ".dsf", ".dts", ".eac3", ".m4r", ".mlp"),
    *(".mp1", ".mp2", ".mpa", ".mpc", ".oma", ".ra", ".shn", ".snd", ".sph", ".spx", ".tak"),
    *(".thd", ".tta", ".voc", ".weba"),
}
_OUR_HIDDEN_FILES = ".a2sb-", ".a2sb."  # how their names begin


class FolderEntry(NamedTuple):
    path: Path
    left_out: str | OSError | None = None  # why; None for a recording


def is_media(path: Path) -> bool:
    return path.suffix.lower() in AUDIO or path.suffix.lower() in OTHER_MEDIA


def walk(folder: Path, results: Path | None = None) -> Iterator[FolderEntry]:
    """Every file at any depth, in order, and every folder that was not searched.

    `results` is not searched. Our own hidden files are not listed.
    """
    avoided = os.path.realpath(results) if results else None
    waiting = [folder]  # a stack, with the next entry on top
    while waiting:
        path = waiting.pop()
        reason = None if path is folder else _left_out(path, avoided)
        if reason:
            yield FolderEntry(path, reason)
        elif not os.path.isdir(path):
            yield FolderEntry(path)
        else:
            try:
                waiting += reversed(_entries(path))
            except OSError as error:
                yield FolderEntry(path, error)


def _entries(folder: Path) -> list[Path]:
    entries = sorted(folder.iterdir())
    (folder / os.pardir).stat()  # a folder may be listed, yet refuse to be entered
    return [path for path in entries if not path.name.startswith(_OUR_HIDDEN_FILES)]


def _left_out(path: Path, results: str | None) -> str | None:
    # A title such as "...and more" is not meant to be hidden.
    if path.name.startswith(".") and not path.name.startswith(".."):
        return "hidden"
    if not os.path.isdir(path):
        return None if is_media(path) else "no audio or video extension"
    if os.path.realpath(path) == results:
        return "the output folder"
    return "a link to a folder" if os.path.islink(path) else None


def audio_in(folder: Path) -> Iterator[Path]:
    """The files with a common audio extension. Raises OSError if a folder cannot be read."""
    for path, left_out in walk(folder):
        if isinstance(left_out, OSError):
            raise left_out
        if not left_out and path.suffix.lower() in AUDIO:
            yield path
