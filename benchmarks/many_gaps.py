"""10,000 gaps of 2 ms in an hour of 48 kHz stereo FLAC, beside a plain copy through the codec.

python -m benchmarks.many_gaps [MINUTES]        (the number of gaps keeps in proportion)
"""

import sys
import tempfile
from pathlib import Path

from benchmarks.common import copy_seconds, restore, write_music

_APART_SECONDS = 0.36
_GAP_SECONDS = 0.002


def main(folder: Path, minutes: float) -> None:
    source = write_music(folder / "music.flac", 60 * minutes, rate=48_000, channels=2)
    labels = folder / "gaps.txt"
    starts = [(n + 0.5) * _APART_SECONDS for n in range(round(60 * minutes / _APART_SECONDS))]
    labels.write_text("".join(f"{start:.6f}\t{start + _GAP_SECONDS:.6f}\n" for start in starts))
    copy = copy_seconds(source)
    report = restore(source, "--task=inpaint", "--model=lite", "--gaps", labels)
    print(
        f"{len(report['gaps'])} gaps: {report['seconds']:.1f} s, {report['seconds'] / copy:.2f}x "
        f"the copy's {copy:.1f} s; peak {report['peak_rss_mb']:.0f} MB"
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        main(Path(name), float(sys.argv[1]) if sys.argv[1:] else 60)
