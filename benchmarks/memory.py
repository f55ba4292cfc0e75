"""Peak memory for an hour of mono FLAC, against six minutes. Further arguments go to restore.

python -m benchmarks.memory
"""

import sys
import tempfile
from pathlib import Path

from benchmarks.common import restore, write_music


def main(flags: list[str]) -> None:
    peaks = []
    with tempfile.TemporaryDirectory() as folder:
        for minutes in (6, 60):
            source = write_music(Path(folder, "music.flac"), 60 * minutes)
            report = restore(source, "--task=bwe", "--cutoff=4000", "--model=lite", *flags)
            peaks.append(report["peak_rss_mb"])
            print(
                f"{minutes} min: peak {peaks[-1]:.0f} MB, {report['windows']} windows in "
                f"{report['seconds']:.0f} s ({report['backend']}, {report['precision']})",
                flush=True,
            )
    print(f"an hour against six minutes: {peaks[1] / peaks[0]:.3f}x")


if __name__ == "__main__":
    main(sys.argv[1:])
