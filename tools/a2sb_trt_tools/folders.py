"""Finding audio files."""

from collections.abc import Iterator
from pathlib import Path

from a2sb_trt.audio.formats import CONTAINERS

_AUDIO = {*CONTAINERS, ".mka", ".m4a", ".m4b", ".aac", ".wma", ".wv", ".ape"}


def audio_in(folder: Path, leave_out: Path | None = None) -> Iterator[Path]:
    """At any depth, but for hidden files, linked folders and the resolved folder `leave_out`."""
    for path in sorted(folder.iterdir()):
        if path.name.startswith("."):
            continue
        if path.is_dir():
            if not path.is_symlink() and path.resolve() != leave_out:
                yield from audio_in(path, leave_out)
        elif path.suffix.lower() in _AUDIO:
            yield path
