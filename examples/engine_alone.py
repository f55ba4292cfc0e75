"""Drives the engine with no file, task or pipeline: from an array to an array.

    python examples/engine_alone.py [MODEL]

docs/engine.md explains each step. These modules are not the public API, which is `Restorer`.
"""

import sys
from contextlib import closing

import numpy as np

from a2sb_trt.backends import Settings
from a2sb_trt.backends.choice import open_backend
from a2sb_trt.common.monitor import Monitor
from a2sb_trt.models.catalogue import find_model
from a2sb_trt.sampler.bridge import schedule
from a2sb_trt.sampler.sharing import Runner, SharedNetwork
from a2sb_trt.sampler.spans import BandSpan, BlockRange, frame_count
from a2sb_trt.sampler.spectral import ArraySource, Audio, GeneratedAudio, Sampling
from a2sb_trt_kernels.interface import RATE

CUTOFF_HZ = 4000


def extend_band(audio: Audio, cutoff_hz: float, model_name: str) -> Audio:
    """Replace all above a cutoff, in (samples, channels) at 44.1 kHz."""
    model = find_model(model_name)
    _, backend = open_backend("auto", model, Settings())
    with closing(backend):
        runner = Runner(SharedNetwork(backend, backend.kernels), Monitor())
        source = ArraySource(audio)
        passes = schedule(model.default_steps, model.partitions)
        sampling = Sampling(source, passes, seed=0)

        span = BandSpan.above(cutoff_hz)
        every_block = BlockRange.covering(span, range(frame_count(len(audio))))
        generated = GeneratedAudio(source, [every_block], sampling, runner)
        return audio + generated.read(0, len(audio))


def dull_note(seconds: float) -> Audio:
    """A sawtooth wave whose partials end at the cutoff."""
    time = np.arange(round(seconds * RATE)) / RATE
    partials = [np.sin(2 * np.pi * hz * time) / hz for hz in range(220, CUTOFF_HZ, 220)]
    return np.asarray(50 * np.sum(partials, axis=0), np.float32)[:, None]


def treble_db(audio: Audio) -> float:
    """The share of the power that lies well above the cutoff."""
    power = np.abs(np.fft.rfft(audio[:, 0] * np.hanning(len(audio)))) ** 2
    hz = np.fft.rfftfreq(len(audio), 1 / RATE)
    return float(10 * np.log10(power[hz > 1.1 * CUTOFF_HZ].sum() / power.sum()))


if __name__ == "__main__":
    before = dull_note(seconds=3)
    after = extend_band(before, CUTOFF_HZ, sys.argv[1] if len(sys.argv) > 1 else "lite")
    print(f"the treble went from {treble_db(before):.0f} dB to {treble_db(after):.0f} dB")
