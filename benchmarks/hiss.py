"""Whether a model adds hiss to a solo piano or a voice. Needs Debian 12 and FluidSynth.

python -m benchmarks.hiss [MODEL]

The piano and the choir play generated scores, through another SoundFont than lite's. The speech is
alsa-utils' recording of the speakers' names. All are rounded to 16 bits.
"""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from a2sb_trt import Restorer
from a2sb_trt_kernels.interface import RATE, Floats
from a2sb_trt_tools.evaluation import metrics
from a2sb_trt_tools.evaluation.cases import Cutoff
from a2sb_trt_tools.evaluation.clips import read_clip
from training import render_scores

_SEEDS = 200, 201, 202  # no solo that lite was trained on has these


def _rounded(audio: Floats) -> Floats:
    return np.asarray(np.round(audio * 2**15) / 2**15, np.float32)


def solos(folder: Path) -> Iterator[tuple[str, Floats]]:
    packages = "musescore-general-soundfont-small", "alsa-utils"
    subprocess.run(["apt-get", "-qq", "download", *packages], cwd=folder, check=True)
    for package in folder.glob("*.deb"):
        subprocess.run(["dpkg-deb", "-x", package, folder], check=True)
    sounds = folder / "usr/share/sounds"
    path = folder / "solo.wav"
    for name, soloist in (("piano", render_scores.PIANO), ("choir", render_scores.VOICE)):
        pieces = []
        for seed in _SEEDS:
            score = render_scores.score([soloist], False, np.random.default_rng(seed))
            render_scores.render(score, sounds / "sf3/MuseScore_General_Lite.sf3", path)
            pieces.append(read_clip(path, 10))
        yield name, _rounded(np.concatenate(pieces))
    words = [read_clip(path, 10) for path in sorted(sounds.glob("alsa/*_*.wav"))]
    yield "speech", _rounded(np.concatenate(words))


def _floor_db(magnitudes: Floats) -> float:
    """Hiss raises the median cell, which lies between the partials and the onsets."""
    return float(20 * np.log10(np.median(magnitudes)))


def main(folder: Path, model: str) -> None:
    print("| solo | cutoff | level | floor | shaped noise: level | floor |\n|---|" + "--:|" * 5)
    with Restorer(model) as restorer:
        for name, clean in solos(folder):
            for case in (Cutoff(4000), Cutoff(8000)):
                dull = case.damage(clean)
                cells = case.damaged_cells(len(clean))
                restored, _ = restorer.restore_array(dull, RATE, case.task(len(dull)))
                true, *found = (
                    np.abs(metrics.spectrogram(_rounded(audio)))[cells]
                    for audio in (clean, restored, case.shaped_noise(dull))
                )
                figures = " | ".join(
                    f"{metrics.level_db(true, each):+.1f} dB | "
                    f"{_floor_db(each) - _floor_db(true):+.1f} dB"
                    for each in found
                )
                print(f"| {name} | {case.name} | {figures} |", flush=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        main(Path(name), sys.argv[1] if sys.argv[1:] else "lite")
