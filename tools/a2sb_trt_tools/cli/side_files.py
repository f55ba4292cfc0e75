"""Tells by its content whether a report or a label file is ours, and may be written over."""

import filecmp
import json
import re
import shutil
from collections.abc import Iterable
from itertools import count
from os.path import lexists
from pathlib import Path

from a2sb_trt.common import atomic, destinations
from a2sb_trt.common.notes import note
from a2sb_trt.text.labels import Label, write_labels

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
