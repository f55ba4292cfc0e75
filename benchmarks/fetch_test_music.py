"""Puts the test music into a folder: about three hours by artists whom no model here has heard.

    python -m benchmarks.fetch_test_music FOLDER

These are the Ogg tracks of 40 s or more in five Debian 12 packages (run apt-get update first). They
are for reporting only: never train on them, or fit a constant to them.
test_music.tsv holds each one's top frequency, so that no change to the cutoff finder moves a score.
"""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import soundfile

from a2sb_trt_tools.corpus import LISTING

PACKAGES = (
    "supertuxkart-data",
    "flare-game",
    "hyperrogue-music",
    "fretsonfire-songs-sectoid",
    "fretsonfire-songs-muldjord",
)
_SHORTEST_SECONDS = 40


def _decoded(path: Path) -> tuple[np.ndarray, int]:
    """Halved, since a decoded Vorbis file or a sum of stems can pass full scale."""
    audio, rate = soundfile.read(path, dtype="float32", always_2d=True)
    return audio / 2, rate


def _tracks(unpacked: Path) -> Iterator[tuple[str, np.ndarray, int]]:
    for path in sorted(unpacked.rglob("*.ogg")):
        if path.is_symlink() or soundfile.info(path).duration < _SHORTEST_SECONDS:
            continue
        if path.name == "song.ogg":  # a song in two stems
            song, rate = _decoded(path)
            guitar, _ = _decoded(path.with_name("guitar.ogg"))
            length = min(len(song), len(guitar))
            yield path.parent.name, song[:length] + guitar[:length], rate
        elif path.name != "guitar.ogg":
            yield path.stem, *_decoded(path)


def main(folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    for package in PACKAGES:
        with tempfile.TemporaryDirectory() as name:
            subprocess.run(["apt-get", "download", package], cwd=name, check=True)
            subprocess.run(["dpkg-deb", "-x", *Path(name).glob("*.deb"), name], check=True)
            for title, audio, rate in _tracks(Path(name)):
                path = folder / f"{package.split('-')[0]}-{title.replace(' ', '_')}.flac"
                soundfile.write(path, audio.clip(-1, 1), rate, "PCM_24")
    heading, *rows = Path(__file__).with_name("test_music.tsv").read_text("utf-8").splitlines()
    lines = [f"{heading}\tsplit\n", *(f"{row}\tvalidation\n" for row in rows)]
    (folder / LISTING).write_text("".join(lines), encoding="utf-8")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
