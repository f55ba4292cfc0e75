"""Peak memory for four hours of stereo FLAC, against six minutes.

    python -m benchmarks.memory [--minutes 6 240] [--channels 2] [--toy] [flags for restore]

Each job is the command line in a process of its own, whose resident size is read every second.
--toy takes the tests' network, which costs almost nothing, so that many steps are quick.
"""

import argparse
import json
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil

from benchmarks.common import write_music

_PARTS = 8


def measure(minutes: float, channels: int, flags: list[str]) -> float:
    """Gives the peak in MB, as the operating system counted it."""
    with tempfile.TemporaryDirectory() as folder:
        source = write_music(Path(folder, "music.flac"), 60 * minutes, channels=channels)
        path = Path(folder, "report.json")
        sizes = []
        words = ["restore", source, "--task=bwe", "--cutoff=4000", "--model=lite", "--report", path]
        with psutil.Popen([sys.executable, "-m", "a2sb_trt_tools", *words, *flags]) as job:
            while job.poll() is None:
                with suppress(psutil.NoSuchProcess, psutil.TimeoutExpired):
                    sizes.append(job.memory_info().rss / 1e6)
                    job.wait(1)
        if job.returncode:
            raise subprocess.CalledProcessError(job.returncode, "a2sb-trt restore")
        report = json.loads(path.read_text())["files"][0]
    parts = np.array_split(sizes, min(_PARTS, len(sizes)))
    print(
        f"{minutes:g} min: peak {report['peak_rss_mb']:.0f} MB, {report['windows']} windows in "
        f"{report['seconds']:.0f} s ({report['backend']}, {report['precision']})\n"
        f"  the most in each of {len(parts)} parts of that time:",
        *(f"{part.max():.0f}" for part in parts),
        flush=True,
    )
    return float(report["peak_rss_mb"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    parser.add_argument("--minutes", type=float, nargs=2, default=[6, 240])
    parser.add_argument("--channels", type=int, choices=[1, 2], default=2)
    parser.add_argument("--toy", action="store_true")
    arguments, flags = parser.parse_known_args()
    with tempfile.TemporaryDirectory() as folder:
        if arguments.toy:
            from tests.support import toy

            flags += ["--model", str(toy.write_model(Path(folder)))]
        short, long = (measure(minutes, arguments.channels, flags) for minutes in arguments.minutes)
    print(f"the second against the first: {long / short:.3f}x")


if __name__ == "__main__":
    main()
