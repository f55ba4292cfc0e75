"""Effort: the work that the host does outside the network, in seconds of a reference core.

The reference is one Zen 3 core. Stages state their effort, so that an estimate and the progress
count jobs that need no network too. `benchmarks/estimates.py` compares it with real jobs.
"""

import time
from functools import cache

import numpy as np

COPYING = 2e-8  # for each sample of each channel: passing a stage, or a lossless encoder
LOSSY_ENCODING = 3e-7  # likewise; MP3 takes half as much again, and Vorbis half as much

_PROBE_SHAPE = 64, 8192
_PROBE_SECONDS = 0.0039  # on the reference core
_PROBES = 5


@cache
def slowness() -> float:
    """The seconds that this machine takes for one of effort, from a few trial spectra."""
    frames = np.random.default_rng(0).standard_normal(_PROBE_SHAPE)
    times = []
    for _ in range(_PROBES):
        started = time.perf_counter()
        np.log(np.abs(np.fft.rfft(frames)) + 1)  # only its time matters
        times.append(time.perf_counter() - started)
    return float(np.median(times)) / _PROBE_SECONDS
