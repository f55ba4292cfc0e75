"""Which recordings a folder of clean audio holds, for training and for evaluation."""

import csv
import math
from pathlib import Path
from typing import NamedTuple

from a2sb_trt.errors import InputError, first_line
from a2sb_trt_tools.folders import audio_in

LISTING = "corpus.tsv"
_HELD_OUT = {"train": False, "validation": True}


class Entry(NamedTuple):
    path: Path
    top_hz: float | None  # the recording holds nothing true above this; None if it is not listed
    held_out: bool | None


def _entry(folder: Path, row: dict[str, str]) -> Entry:
    top_hz = 1000 * float(row["top_khz"])
    if not 0 < top_hz < math.inf:
        raise ValueError(f"top_khz is {row['top_khz']}")
    return Entry(folder / row["path"].strip(), top_hz, _HELD_OUT[row["split"].strip().lower()])


def _listed(listing: Path) -> list[Entry]:
    try:
        with listing.open(encoding="utf-8-sig", newline="") as file:
            rows = csv.DictReader(filter(str.strip, file), delimiter="\t", restval="")
            rows.fieldnames = [name.strip().lower() for name in rows.fieldnames or ()]
            return [_entry(listing.parent, row) for row in rows]
    except (KeyError, ValueError, csv.Error) as error:
        raise InputError(
            f"{listing} cannot be read ({first_line(error)}): it must be UTF-8 with the "
            "tab-separated columns path, top_khz and split (train or validation)"
        ) from error


def list_corpus(folder: Path) -> list[Entry]:
    """Those in the folder's listing; without one, all its audio."""
    if not folder.is_dir():
        raise InputError(f"{folder} is not a folder: name a folder of clean audio")
    if (folder / LISTING).exists():
        return _listed(folder / LISTING)
    return [Entry(path, None, None) for path in audio_in(folder)]
