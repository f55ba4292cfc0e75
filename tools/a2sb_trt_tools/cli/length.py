"""A quick guess at how much audio a command restores, from its files' headers."""

import os
from collections.abc import Sequence

from tinytag import TinyTag

from a2sb_trt import Options
from a2sb_trt_tools.cli.jobs import PIPE, FilePair

_MOST_FILES = 100  # more are no brief job, and their headers are not read


def expected_seconds(jobs: Sequence[FilePair], options: Options) -> float | None:
    """None if a file does not tell. A header may be wrong, so this must decide only the speed."""
    if len(jobs) > _MOST_FILES:
        return None
    total = 0.0
    for job in jobs:
        end = options.end or _stated_seconds(job)
        if end is None:
            return None
        total += max(end - options.start, 0)
    return total


def _stated_seconds(job: FilePair) -> float | None:
    if job.source is PIPE or not os.path.isfile(job.source):
        return None
    try:
        return TinyTag.get(job.source, tags=False).duration or None
    except Exception:  # whatever is wrong with the file, its job will say
        return None
