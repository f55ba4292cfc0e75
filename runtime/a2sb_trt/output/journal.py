"""The resume file: which job a draft belongs to, and how much of it is safely on the disk."""

import hashlib
import json
import os
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from a2sb_trt.audio.signal import UNKNOWN_LENGTH
from a2sb_trt.common import limits, system
from a2sb_trt.errors import A2SBError, InputError, first_line
from a2sb_trt.output.identity import JobIdentity, time_value

VERSION = 2
_FORMAT = "a2sb-trt resume"
_LARGEST = 2**16
_LARGEST_HEADER = 2**20
_MOST_NAMES, _LONGEST_NAME = 64, 64

# What the releases that wrote version 1 did: lite's first expert, its step counts, and its rate.
_LITE_1 = "7a156a4145848ad0", "b7ed41d0201a94cd"
_LITE_STEPS_1 = {"True": 6, "False": 4}  # by whether windows overlap
_RATE_1 = 44_100


@dataclass(frozen=True)
class Journal:
    job: JobIdentity = field(default_factory=JobIdentity)
    draft: int = 0  # which of the two parts holds it
    offset: int = 0  # of the draft's first sample, unless it is FLAC
    samples: int = 0
    clipped: int = 0

    def save(self, path: Path) -> bool:
        """False if the last one must stay for now: on Windows, a virus scanner may hold it open."""
        content = {"format": _FORMAT, "version": VERSION, **asdict(self)}
        with suppress(PermissionError):
            with path.with_suffix(".new").open("w", encoding="ascii") as file:
                json.dump(content, file, default=sorted)
                file.flush()
                os.fsync(file.fileno())
            system.replace(path.with_suffix(".new"), path)
            return True
        return False


def _from_version_1(job: dict[str, str]) -> JobIdentity:
    """Version 1 did not say what the user chose, so its damage is taken to have been found."""
    source_rate, _, length, _ = map(int, job["input"].split())
    start, stop = map(int, job.pop("start or end").split())
    extended, filled = job["cutoff"] != "None", job["set of gaps"] != hashlib.sha256().hexdigest()
    rate = max(source_rate, _RATE_1) if extended else source_rate
    job["back end"], job["precision"] = job.pop("back end or precision").rsplit(" ", 1)
    job |= {"sample rate": str(rate), "start": time_value(start, rate)}
    job |= {"end": time_value(stop, rate), "fill": "network"}
    derived = {"release", "decoder", "set of gaps", "cutoff", "fill"}
    derived |= {"end"} if stop + 1 > length * rate / source_rate else set()
    derived |= {"model"} if job["model"].startswith(_LITE_1) else set()
    optional = {"fill"}
    tasks = ("inpaint", "set of gaps", filled), ("bwe", "cutoff", extended)
    for (task, damage, mends), passes in zip(
        tasks, job.pop("number of steps").split(), strict=True
    ):
        job[steps := f"number of {task} steps"] = str(int(passes) + 1)
        if "model" in derived and int(passes) + 1 == _LITE_STEPS_1[job["window overlap"]]:
            derived.add(steps)
        optional |= set() if mends else {damage, steps}
    return JobIdentity(job, frozenset(derived), frozenset(optional))


def _parse(content: dict[str, Any], version: int) -> Journal:
    stored = content["job"]
    if version == 1:
        job = _from_version_1(dict(stored))
    else:
        names = (frozenset(stored[key]) for key in ("derived", "optional"))
        job = JobIdentity(dict(stored["values"]), *names)
    # Both reach messages.
    if not all(name.isprintable() and value.isprintable() for name, value in job.values.items()):
        raise ValueError("the job is not text")
    if len(job.values) > _MOST_NAMES or any(len(name) > _LONGEST_NAME for name in job.values):
        raise ValueError("the job is too large")
    journal = Journal(job, *(content[key] for key in ("draft", "offset", "samples", "clipped")))
    limits.check_whole("draft", journal.draft, 0, 1)
    limits.check_whole("offset", journal.offset, 0, _LARGEST_HEADER)
    for count in (journal.samples, journal.clipped):
        limits.check_whole("a count", count, 0, UNKNOWN_LENGTH)
    return journal


def read_journal(path: Path) -> Journal | None:
    """Give None if it is missing or damaged.

    Raises:
        InputError: A later release wrote it.
        A2SBError: It cannot be read now, which says nothing about what it holds.
    """
    try:
        with path.open("rb") as file:
            content = json.loads(file.read(_LARGEST))
        if content["format"] != _FORMAT:
            return None
        limits.check_whole("version", version := content["version"], 1, 2**16)
        if version <= VERSION:
            return _parse(content, version)
    except (FileNotFoundError, ArithmeticError, AttributeError, LookupError, RecursionError):
        return None
    except (TypeError, ValueError):
        return None
    except OSError as error:
        raise A2SBError(
            f"{path} cannot be read ({first_line(error)}): check its disk and owner"
        ) from error
    raise InputError(f"a later release wrote {path}: upgrade a2sb-trt, or remove that file")
