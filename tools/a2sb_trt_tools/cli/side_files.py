"""The reports, plots and labels beside the audio: where they go, and whether one is ours."""

import filecmp
import json
import os
import re
import shutil
from collections.abc import Iterable, Sequence
from itertools import count
from os.path import lexists
from pathlib import Path

from a2sb_trt.common import atomic, destinations
from a2sb_trt.common.notes import note
from a2sb_trt.errors import InputError
from a2sb_trt.text.labels import Label, write_labels
from a2sb_trt_tools.cli.jobs import PIPE, JobList

_LARGEST_REPORT_BYTES = 2**28
_HEAD_BYTES = 256  # of a report, which tell its kind
_LONGEST_LABEL = 256  # characters in a line

# The keys that every release has written, for each kind of report.
_REPORT_KEYS = (
    {"files", "skipped", "failed", "dry_run"},  # restore
    {"format", "version", "phase_error_edges", "results"},  # eval
    {"model", "hardware", "baseline", "latencies", "jobs", "hour"},  # profile
    {"batch", "scratch_bytes", "kinds", "calculated_seconds"},  # profile --plan
)
# Those of doctor and of a trace have one key, which other programs use too. They are known by how
# they begin.
_REPORT_HEADS = (
    re.compile(rb'\{\s+"findings": \[\s+\{\s+"section": ".*",\s+"name": ".*",\s+"state": '),
    re.compile(rb'\{"traceEvents": \[\{"ph": "M", "name": "thread_name", "pid": 1, "tid": 1, '),
)

_GAP_KINDS = "named|lost frame|zeros|held|full scale|dither|smeared|dip|mute|click|pause|rest"
_TIME = r"\d+\.\d{6}"
_LABEL = re.compile(rf"{_TIME}\t{_TIME}\t(UNSURE: )?({_GAP_KINDS})( \[a2sb channel=\d+\])?\n")


def _names_a_folder(place: str, is_batch: bool) -> bool:
    if place.endswith(("/", os.sep)) or os.path.isdir(place):
        return True
    return is_batch and not Path(place).suffix and not lexists(place)


def _common_folder(inputs: Sequence[str]) -> str:
    """The deepest folder that holds all that was named."""
    paths = map(os.path.abspath, inputs)
    folders = [path if os.path.isdir(path) else Path(path).parent for path in paths]
    try:
        return os.path.commonpath(folders)
    except ValueError as error:  # on Windows
        raise InputError("the inputs are on several drives: give those of one") from error


def paths_by_source(
    flag: str, place: str | None, ending: str, inputs: Sequence[str], jobs: JobList
) -> dict[Path, Path]:
    """The file that a flag writes for each source. In a folder, a.mp3 gets a.mp3 and the ending.

    Args:
        flag: The flag, for messages.
        place: The file or folder that it was given, if any.
        ending: Such as ".png".
        inputs: The command's inputs, whose folders are repeated under `place`.
        jobs: What those inputs came to.
    """
    sources = [job.source for job in jobs.pairs]
    if place is None or not sources:
        return {}
    if not _names_a_folder(place, jobs.batch):
        if len(sources) > 1:
            raise InputError(f"{flag} {place} names a file: several inputs need a folder")
        return {sources[0]: Path(place)}
    if sources[0] is PIPE:
        raise InputError(f"a pipe has no name to go by: give {flag} a file")
    root = _common_folder(inputs)
    return {source: Path(place, os.path.relpath(source, root) + ending) for source in sources}


def is_report(path: Path) -> bool:
    """Whether it is the JSON of restore, eval, profile or doctor."""
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    if not head.startswith(b"{") or path.stat().st_size > _LARGEST_REPORT_BYTES:
        return False
    try:
        content = json.loads(path.read_bytes())
    except (ValueError, RecursionError):
        return False
    if len(content) == 1:
        return any(pattern.match(head) for pattern in _REPORT_HEADS)
    return any(keys <= content.keys() for keys in _REPORT_KEYS)


def is_label_file(path: Path) -> bool:
    """Whether each line is as --write-gaps writes one."""
    with path.open(encoding="ascii", errors="replace", newline="") as file:
        lines = iter(lambda: file.readline(_LONGEST_LABEL), "")
        return all(_LABEL.fullmatch(line) for line in lines)


def _free_earlier_name(path: Path) -> Path:
    """The first of NAME.earlier-1.txt, NAME.earlier-2.txt and so on that is not in use."""
    names = (path.with_stem(f"{path.stem}.earlier-{number}") for number in count(1))
    return next(name for name in names if not lexists(name))


def replace_labels(path: Path, labels: Iterable[Label], overwrite: bool) -> None:
    """Write the labels. Earlier ones that differ are kept, since the user may have edited them."""
    with atomic.new_file(path) as draft:
        write_labels(draft, labels)
        if overwrite or destinations.is_stream(path) or not destinations.holds_data(path):
            return
        if not filecmp.cmp(draft, path, shallow=False):
            earlier = destinations.followed(path)
            copy = _free_earlier_name(earlier)
            shutil.copy2(earlier, copy)
            note(f"{path} held other labels, which are kept as {copy}")
