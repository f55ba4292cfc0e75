"""A dry run's time against the job's own, for jobs whose cost lies in different stages.

python -m benchmarks.estimates
"""

import tempfile
from pathlib import Path

import numpy as np
import soundfile

from a2sb_trt import BandwidthExtension, Inpainting, Restorer
from a2sb_trt.tasks import Task

_CLIP = Path(__file__).parents[1] / "demo" / "clip.flac"
_SECONDS = 120


def _gaps(count: int, seconds: float) -> Inpainting:
    starts = np.linspace(1, _SECONDS - 2, count).tolist()
    return Inpainting([(start, start + seconds) for start in starts])


def main(folder: Path) -> None:
    clip, rate = soundfile.read(_CLIP)
    source = folder / "song.flac"
    soundfile.write(source, np.resize(clip.mean(axis=1), _SECONDS * rate), rate)
    jobs: dict[str, tuple[Task, str]] = {
        "2,000 gaps of 2 ms": (_gaps(2000, 0.002), ".flac"),
        "120 gaps of 30 ms": (_gaps(120, 0.03), ".flac"),
        "20 gaps of 300 ms": (_gaps(20, 0.3), ".flac"),
        "the band": (BandwidthExtension(4000), ".flac"),
        "the band, to MP3": (BandwidthExtension(4000), ".mp3"),
    }
    with Restorer("lite") as restorer:
        for name, (task, suffix) in jobs.items():
            output = folder / f"out{suffix}"
            estimated = restorer.estimate(source, task, output=output).seconds
            took = restorer.restore_file(source, output, task, overwrite=True).seconds
            print(f"{name}: {estimated:.1f} s for {took:.1f} s, {estimated / took:.2f}x")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        main(Path(name))
