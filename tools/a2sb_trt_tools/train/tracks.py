"""Which recordings a training folder holds, and which of them are held out."""

import csv
from dataclasses import dataclass
from pathlib import Path

import soundfile

from a2sb_trt.errors import InputError, first_line

LISTING = "corpus.tsv"
_SUFFIXES = {".aif", ".aiff", ".flac", ".mp3", ".ogg", ".opus", ".wav"}


@dataclass(frozen=True)
class Track:
    path: Path
    rate: int
    length: int
    top_hz: float  # the recording holds nothing true above this
    held_out: bool


def _track(path: Path, top_hz: float, held_out: bool) -> Track:
    try:
        with path.open("rb") as file:
            info = soundfile.info(file)
    except (OSError, soundfile.SoundFileError) as error:
        raise InputError(f"{path} cannot be read as audio: {first_line(error)}") from error
    if not info.frames:
        raise InputError(f"{path} holds no audio: remove it")
    return Track(path, info.samplerate, info.frames, min(top_hz, info.samplerate / 2), held_out)


def _listed(listing: Path) -> list[tuple[Path, float, bool]]:
    try:
        with listing.open(encoding="utf-8-sig", newline="") as file:
            rows = list(csv.DictReader(file, delimiter="\t"))
        held_out = {"train": False, "validation": True}
        return [
            (listing.parent / row["path"], 1000 * float(row["top_khz"]), held_out[row["split"]])
            for row in rows
        ]
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(
            f"{listing} cannot be read ({first_line(error)}): it must be UTF-8 with the "
            "tab-separated columns path, top_khz and split (train or validation)"
        ) from error


def find_tracks(folder: Path) -> list[Track]:
    """Those in the folder's listing; without one, all its audio, every tenth file held out."""
    if not folder.is_dir():
        raise InputError(f"{folder} is not a folder: name a folder of clean audio")
    if (folder / LISTING).exists():
        entries = _listed(folder / LISTING)
    else:
        paths = sorted(path for path in folder.rglob("*") if path.suffix.lower() in _SUFFIXES)
        entries = [(path, float("inf"), index % 10 == 1) for index, path in enumerate(paths)]
    tracks = [_track(*entry) for entry in entries]
    if {track.held_out for track in tracks} != {False, True}:
        raise InputError(
            f"{folder} needs at least two recordings: one to train on, one to validate"
        )
    return tracks
