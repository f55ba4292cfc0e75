"""Which recordings a folder of clean audio holds, for training and for evaluation."""

import csv
from pathlib import Path
from typing import NamedTuple

from a2sb_trt.errors import InputError, first_line
from a2sb_trt_tools.folders import audio_in

LISTING = "corpus.tsv"
_HELD_OUT_EVERY = 10
_COLUMNS = "path", "top_khz", "split"
_HELD_OUT = {"train": False, "validation": True}


class Entry(NamedTuple):
    path: Path
    top_hz: float | None  # the recording holds nothing true above this; None if it is not listed
    held_out: bool | None  # whether it is for validation; None if it is not listed


def _entry(folder: Path, row: dict[str, str]) -> Entry:
    name = row["path"].strip()
    top_khz = row["top_khz"].strip()
    split = row["split"].strip()
    if not name or "\0" in name:
        raise ValueError("path names no file")
    if not float(top_khz) > 0:  # written so that NaN fails too
        raise ValueError(f"top_khz is {top_khz}")
    if split.lower() not in _HELD_OUT:
        raise ValueError(f"split is {split or 'empty'}")
    return Entry(folder / name, 1000 * float(top_khz), _HELD_OUT[split.lower()])


def _is_blank(row: dict[str, str]) -> bool:
    return not any(row[column].strip() for column in _COLUMNS)


def _listed(listing: Path) -> list[Entry]:
    with listing.open(encoding="utf-8-sig", newline="") as file:
        rows = csv.DictReader(file, delimiter="\t", restval="")
        try:
            rows.fieldnames = [name.strip().lower() for name in rows.fieldnames or ()]
            for column in _COLUMNS:
                if column not in rows.fieldnames:
                    raise ValueError(f"there is no column {column}")
            return [_entry(listing.parent, row) for row in rows if not _is_blank(row)]
        except (ValueError, csv.Error) as error:
            raise InputError(
                f"{listing} cannot be read at line {max(rows.line_num, 1)} ({first_line(error)}): "
                "it must be UTF-8 with the tab-separated columns path, top_khz and split "
                "(train or validation)"
            ) from error


def list_corpus(folder: Path) -> list[Entry]:
    """The recordings in a folder's listing; without a listing, all its audio."""
    if not folder.is_dir():
        raise InputError(f"{folder} is not a folder: name a folder of clean audio")
    if (folder / LISTING).exists():
        return _listed(folder / LISTING)
    return [Entry(path, top_hz=None, held_out=None) for path in audio_in(folder)]


def split_corpus(folder: Path) -> tuple[list[Entry], list[Entry]]:
    """For training and for validation. Without a listing, every tenth file is held out."""
    training = []
    validation = []
    for index, entry in enumerate(list_corpus(folder)):
        held_out = entry.held_out
        if held_out is None:
            held_out = index % _HELD_OUT_EVERY == 1  # from the second, so two files are enough
        if held_out:
            validation.append(entry)
        else:
            training.append(entry)
    return training, validation
