"""Builds a model of the published size and restores a clip, beside the network in eager float32.

python -m benchmarks.full_size        (needs the export extra, 10 GB of memory and 5 GB of disk)
"""

import statistics
import tempfile
import time
from itertools import pairwise
from pathlib import Path

import numpy as np

from a2sb_trt import BandwidthExtension, Options, Restorer
from a2sb_trt.backends import WINDOW_SHAPE
from a2sb_trt_export.checkpoint import read_checkpoint
from a2sb_trt_export.networks.loading import evaluator, load_network
from benchmarks.common import a2sb_trt, synthetic_checkpoint, write_music

WINDOWS = 3  # the first is the warm-up


def _window_seconds(moments: list[float]) -> float:
    return statistics.median(b - a for a, b in pairwise(moments[1:]))


def _eager(checkpoint: Path) -> float:
    evaluate = evaluator(load_network(read_checkpoint(checkpoint), checkpoint.name))
    x = np.random.default_rng(0).standard_normal((1, *WINDOW_SHAPE), np.float32)
    moments = [time.perf_counter()]
    for _ in range(WINDOWS):
        evaluate(x, np.array([0.7], np.float32))
        moments.append(time.perf_counter())
    return _window_seconds(moments)


def main(folder: Path) -> None:
    checkpoint = synthetic_checkpoint("full", folder / "full.ckpt")
    started = time.perf_counter()
    a2sb_trt("build", "--checkpoint", checkpoint, "-o", folder / "model")
    print(f"build: {time.perf_counter() - started:.0f} s", flush=True)

    moments: list[float] = []
    with Restorer(folder / "model") as restorer:
        report = restorer.restore_file(
            write_music(folder / "clip.wav", 2.5),
            None,
            BandwidthExtension(4000),
            Options(steps=WINDOWS + 1),
            subtype="FLOAT",
            progress=lambda _: moments.append(time.perf_counter()),
        )
    ours, eager = _window_seconds(moments), _eager(checkpoint)
    print(f"{report.backend} {report.precision}: {ours:.1f} s a window")
    print(f"eager float32: {eager:.1f} s a window, {eager / ours:.2f}x as long")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        main(Path(name))
