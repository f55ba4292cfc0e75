"""The speed of lite on stereo: in one process, then on one and on two workers of one core each.

python -m benchmarks.workers        (Linux, with at least two cores)
"""

import os
import tempfile
import time
from pathlib import Path

from benchmarks.common import restore, write_music

SECONDS = 120
JOB = "--task=bwe", "--cutoff=4000", "--model=lite"


def main(folder: Path) -> None:
    source = write_music(folder / "music.flac", SECONDS, channels=2)
    cores = sorted(os.sched_getaffinity(0))
    print("| | cores | windows | job | times real time | with start-up |\n|---|" + "--:|" * 5)
    for name, count, flags in (
        ("one process", 2, ()),
        ("one worker", 1, ("--workers=1",)),
        ("two workers", 2, ("--workers=2",)),
    ):
        os.sched_setaffinity(0, cores[:count])
        started = time.perf_counter()
        report = restore(source, *JOB, *flags)
        whole = time.perf_counter() - started
        job = report["seconds"]
        figures = f"{report['windows']} | {job:.1f} s | {SECONDS / job:.2f} | {whole:.1f} s"
        print(f"| {name} | {count} | {figures} |", flush=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        main(Path(name))
