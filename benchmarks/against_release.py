"""A stereo song with start-up, against an earlier release; and the time to the first window.

    python -m benchmarks.against_release OTHER_PYTHON SONG

OTHER_PYTHON is the interpreter of an environment with the other release. The song is encoded as MP3
at 64 kbit/s, and each release restores it with its default options, in turns.
"""

import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

_ROUNDS = 3  # of each whole job, of which the quickest counts
_STARTS = 7  # of which the median counts
_UNTIL_FIRST_WINDOW = """
import os, sys
import a2sb_trt
task = a2sb_trt.BandwidthExtension()
with a2sb_trt.Restorer("lite") as restorer:
    restorer.restore_file(*sys.argv[1:], task, progress=lambda now: now.windows and os._exit(0))
sys.exit("no window was computed")
"""


def _seconds(*words: object) -> float:
    started = time.perf_counter()
    subprocess.run([*map(str, words)], check=True, capture_output=True)
    return time.perf_counter() - started


def main(other: str, song: Path, folder: Path) -> None:
    mp3 = folder / "song.mp3"
    pythons = {"other": other, "this": sys.executable}
    subprocess.run(["ffmpeg", "-v", "error", "-i", song, "-b:a", "64k", mp3], check=True)
    command = "-m", "a2sb_trt_tools", "restore", mp3, "--model=lite", "--overwrite"
    for job, flags in {"default options": [], "--task bwe": ["--task=bwe"]}.items():
        times: dict[str, list[float]] = {name: [] for name in pythons}
        for _ in range(_ROUNDS):
            for name, python in pythons.items():
                output = folder / f"{name}.flac"
                times[name].append(_seconds(python, *command, *flags, "-o", output))
        theirs = min(times["other"])
        ours = min(times["this"])
        print(f"{job}: {ours:.1f} s against {theirs:.1f} s, {theirs / ours:.2f}x", flush=True)

    clip = folder / "clip.mp3"
    subprocess.run(["ffmpeg", "-v", "error", "-i", mp3, "-t", "10", "-c", "copy", clip], check=True)
    for name, python in pythons.items():
        outputs = (folder / f"{name}-{number}.wav" for number in range(_STARTS))
        starts = [_seconds(python, "-c", _UNTIL_FIRST_WINDOW, clip, each) for each in outputs]
        print(f"{name}, from start to the first window: {statistics.median(starts):.2f} s")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        main(sys.argv[1], Path(sys.argv[2]), Path(name))
