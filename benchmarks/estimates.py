"""A dry run's time against the job's own, for jobs whose cost lies in different stages.

python -m benchmarks.estimates
"""

import tempfile
from pathlib import Path

import numpy as np
import soundfile

from a2sb_trt import BandwidthExtension, Inpainting, Restorer
from a2sb_trt.tasks import Task
from a2sb_trt_kernels.interface import RATE, Floats
from a2sb_trt_tools.evaluation.cases import CODECS, HISS

_CLIP = Path(__file__).parents[1] / "demo" / "clip.flac"
_SECONDS = 120
_MP3 = CODECS[1]  # at 64 kbit/s


def _gaps(count: int, seconds: float) -> Inpainting:
    starts = np.linspace(1, _SECONDS - 2, count).tolist()
    return Inpainting([(start, start + seconds) for start in starts])


def _written(path: Path, audio: Floats) -> Path:
    soundfile.write(path, audio, RATE)
    return path


def main(folder: Path) -> None:
    clip, _ = soundfile.read(_CLIP, dtype="float32")
    stereo = np.resize(clip, (_SECONDS * RATE, 2))
    mono = stereo.mean(axis=1)
    song = _written(folder / "song.flac", mono)
    pair = _written(folder / "pair.flac", stereo)
    encoded = _written(folder / "encoded.flac", _MP3.damage(stereo))
    hissing = _written(folder / "hissing.flac", HISS.damage(HISS.with_lead_in(mono)))
    jobs: dict[str, tuple[Path, Task, str]] = {
        "2,000 gaps of 2 ms": (song, _gaps(2000, 0.002), ".flac"),
        "120 gaps of 30 ms": (song, _gaps(120, 0.03), ".flac"),
        "20 gaps of 300 ms": (song, _gaps(20, 0.3), ".flac"),
        "the band": (song, BandwidthExtension(4000), ".flac"),
        "the band, to MP3": (song, BandwidthExtension(4000), ".mp3"),
        "the band, in stereo": (pair, BandwidthExtension(4000), ".flac"),
        "the band and the holes, in stereo": (encoded, BandwidthExtension(), ".flac"),
        "the band, under hiss": (hissing, BandwidthExtension(), ".flac"),
    }
    with Restorer("lite") as restorer:
        for name, (source, task, suffix) in jobs.items():
            output = folder / f"out{suffix}"
            estimate = restorer.estimate(source, task, output=output)
            took = restorer.restore_file(source, output, task, overwrite=True).seconds
            times = f"{estimate.seconds:.1f} s for {took:.1f} s, {estimate.seconds / took:.2f}x"
            print(f"{name}: {times} ({', '.join(estimate.summary)})", flush=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        main(Path(name))
