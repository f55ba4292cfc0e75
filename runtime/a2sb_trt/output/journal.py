"""The resume file: which job a draft belongs to, and how much of it is safely on the disk."""

import json
import os
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from a2sb_trt.audio.signal import UNKNOWN_LENGTH
from a2sb_trt.common import limits, system
from a2sb_trt.errors import A2SBError, InputError, first_line
from a2sb_trt.output import migration
from a2sb_trt.output.identity import JobIdentity

VERSION = 3
_FORMAT = "a2sb-trt resume"

# A file that passes one of these limits is damaged.
_LARGEST_BYTES = 2**16
_LARGEST_VERSION = 2**16
_LARGEST_HEADER_BYTES = 2**20  # of its draft
_MOST_KEYS = 64
_LONGEST_KEY = 64

# What arbitrary JSON can raise while it is read as a journal.
_DAMAGE = (ArithmeticError, AttributeError, LookupError, RecursionError, TypeError, ValueError)


@dataclass(frozen=True)
class Journal:
    """What a resume file holds.

    Attributes:
        job: The job that the draft belongs to.
        draft: Which of the slot's two parts holds the audio: 0 or 1.
        offset: The byte of the draft's first sample, unless it is FLAC.
        samples: The samples that are safely in the draft.
        clipped: How many of them were clipped.
    """

    job: JobIdentity = field(default_factory=JobIdentity)
    draft: int = 0
    offset: int = 0
    samples: int = 0
    clipped: int = 0

    def save(self, path: Path) -> bool:
        """False if the last one must stay for now: on Windows, a virus scanner may hold it open."""
        content = {"format": _FORMAT, "version": VERSION, **asdict(self)}
        new = path.with_suffix(".new")
        try:
            with new.open("w", encoding="ascii") as file:
                json.dump(content, file, default=sorted)  # which writes a set as a list
                file.flush()
                os.fsync(file.fileno())
            system.replace(new, path)
        except PermissionError:
            return False
        return True


def _parse_job(stored: Any, version: int) -> JobIdentity:
    if version == 1:
        job = migration.from_version_1(stored)
    else:
        job = JobIdentity(
            values=dict(stored["values"]),
            derived=frozenset(stored["derived"]),
            optional=frozenset(stored["optional"]),
        )
    if version <= 2:
        job = migration.from_version_2(job)
    job = migration.with_direction(migration.with_solvers(job))

    if len(job.values) > _MOST_KEYS:
        raise ValueError("the job is too large")
    for key, value in job.values.items():  # both reach messages
        if len(key) > _LONGEST_KEY or not key.isprintable() or not value.isprintable():
            raise ValueError("the job is not plain text")
    return job


def _parse(content: dict[str, Any], version: int) -> Journal:
    journal = Journal(
        job=_parse_job(content["job"], version),
        draft=content["draft"],
        offset=content["offset"],
        samples=content["samples"],
        clipped=content["clipped"],
    )
    limits.check_whole("draft", journal.draft, 0, 1)
    limits.check_whole("offset", journal.offset, 0, _LARGEST_HEADER_BYTES)
    limits.check_whole("samples", journal.samples, 0, UNKNOWN_LENGTH)
    limits.check_whole("clipped", journal.clipped, 0, UNKNOWN_LENGTH)
    return journal


def read_journal(path: Path) -> Journal | None:
    """Give None if it is missing or damaged.

    Raises:
        InputError: A later release wrote it.
        A2SBError: It cannot be read now, which says nothing about what it holds.
    """
    try:
        with path.open("rb") as file:
            content = json.loads(file.read(_LARGEST_BYTES))
        if content["format"] != _FORMAT:
            return None
        version = content["version"]
        limits.check_whole("version", version, 1, _LARGEST_VERSION)
        if version <= VERSION:
            return _parse(content, version)
    except FileNotFoundError:
        return None
    except _DAMAGE:
        return None
    except OSError as error:
        cause = f"{path} cannot be read ({first_line(error)})"
        raise A2SBError(f"{cause}: check its disk and owner") from error
    raise InputError(f"a later release wrote {path}: upgrade a2sb-trt, or remove that file")
