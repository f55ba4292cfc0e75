"""The parity gate: two evaluations of an expert must agree on states that the sampler visits."""

import math
from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from a2sb_trt.errors import A2SBError
from a2sb_trt.sampler import bridge
from a2sb_trt.sampler.sharing import Halves, Network
from a2sb_trt_kernels.interface import FFT, HOP, RATE, ROWS, Floats, Position
from a2sb_trt_kernels.spectral.host import HostKernels

Evaluate = Callable[[Floats, Floats], Floats]  # eps(x, t) for a batch

# Correct networks score about 110, 55 and 35 dB, and a wrong layer under 20.
LEAST_DB = {"fp32": 80.0, "fp16": 40.0, "int16": 35.0, "bf16": 25.0}
STATES = 3  # the gate's windows: one at each end of an expert's t range, and one in the middle
_REMEDIES = {  # for a graph that is being exported, and so has no folder to name yet
    "fp16": "run a2sb-trt build --precision bf16, or fp32 for a Turing GPU",
    "bf16": "run a2sb-trt build --precision fp32",
}
_SILENCE = 1e-30  # added to a power, so that two silences agree
_LEAST_ERROR = 1e-20  # as a share of the power: equal results agree at 200 dB

# The probe's window lacks its top three quarters, and has a gap.
_KNOWN_ROWS = ROWS // 4
_GAP_FRAMES = slice(100, 130)


class ParityError(A2SBError):
    """A network failed the gate. Another back end would run the same graph, so none is tried."""


class Fp16OverflowError(ParityError):
    """Some value of a network is beyond 65,504, the largest that FP16 holds."""


class Probe(NamedTuple):
    """A batch of the sampler's states, and what a network made of them."""

    x: Floats
    t: Floats
    eps: Floats


def agreement_db(reference: Floats, other: Floats) -> float:
    """Signal to error ratio, at most 200 dB; minus infinity if `other` is not finite."""
    if not np.isfinite(other).all():
        return -math.inf
    power = float(np.square(reference, dtype=np.float64).sum()) + _SILENCE
    error = float(np.square(other.astype(np.float64) - reference).sum())
    return 10 * math.log10(power / (error + _LEAST_ERROR * power))


def plucked_notes(samples: int) -> Floats:
    """Loud plucked notes over noise bursts: the range of levels in music, by formula."""
    note_seconds = 0.37
    note, age = np.divmod(np.arange(samples) / RATE, note_seconds)
    semitones = note * 7 % 24  # rising fifths, within two octaves
    pitch_hz = 110 * 2 ** (semitones / 12)
    tones = np.zeros(samples)
    for harmonic in range(1, 33):
        decay = np.exp(-(2 + harmonic) * age)  # the higher ones die sooner
        tones += np.sin(2 * np.pi * harmonic * pitch_hz * age) * decay / harmonic
    bursts = np.random.default_rng(0).standard_normal(samples) * np.exp(-30 * age)
    return np.asarray(0.4 * tones + 0.05 * bursts, np.float32)


def sampler_probe(evaluate: Evaluate, t_range: tuple[float, float], count: int) -> Probe:
    """Sample down an expert's t range, and keep the `count` states that the network is given."""
    kernels = HostKernels()
    at = Position(seed=0, stream=0, first_frame=0)
    known = kernels.analyse(plucked_notes((bridge.WINDOW - 1) * HOP + FFT))
    mask = np.full(bridge.WINDOW, _KNOWN_ROWS, np.int32)
    mask[_GAP_FRAMES] = 0

    lowest_t, highest_t = t_range
    grid = np.linspace(highest_t, max(lowest_t, bridge.LAST_T), count).tolist()
    x = kernels.step(bridge.onto_bridge(grid[0]), at, known, (known, known), known, mask)
    states = []
    results = []
    moves = pairwise([*grid, grid[-1]])  # the last state has nowhere to go
    for draw, (t, next_t) in enumerate(moves, start=1):
        eps = evaluate(x[None], np.array([t], np.float32))[0].copy()
        states.append(x)
        results.append(eps)
        x = kernels.step(bridge.move_between(t, next_t, draw), at, x, (eps, eps), known, mask)
    return Probe(np.stack(states), np.array(grid, np.float32), np.stack(results))


def evaluator(network: Network, expert: int) -> Evaluate:
    """A back end's expert as a plain function, which takes any number of windows."""

    def evaluate(x: Floats, t: Floats) -> Floats:
        results = []
        done = 0
        while done < len(x):
            part = slice(done, done + network.batch)  # which may shrink, if memory runs out
            wait = network.submit(expert, [_halves(window) for window in x[part]], t[part])
            eps = wait().copy()
            results.append(eps)
            done += len(eps)
        return np.concatenate(results)

    return evaluate


def _halves(window: Floats) -> Halves:
    return window[..., : bridge.BLOCK], window[..., bridge.BLOCK :]


def overflow(subject: str, remedy: str | None = None) -> Fp16OverflowError:
    return Fp16OverflowError(f"{subject} overflows in fp16: {remedy or _REMEDIES['fp16']}")


def gate(
    subject: str,
    precision: str,
    t: Floats,
    reference: Floats,
    candidate: Floats,
    remedy: str | None = None,
) -> float:
    """The worst agreement over the windows, in dB. Raises if the precision needs more."""
    if precision == "fp16" and not np.isfinite(candidate).all():
        raise overflow(subject, remedy)
    scores = map(agreement_db, reference, candidate)
    db, worst_t = min(zip(scores, t.tolist(), strict=True))
    if db >= LEAST_DB[precision]:
        return db
    remedy = remedy or _REMEDIES.get(precision, "please report this fault")
    raise ParityError(
        f"{subject} agrees with float32 at {db:.1f} dB at t = {worst_t:.2f}, and {precision} "
        f"needs {LEAST_DB[precision]:.0f}: {remedy}"
    )
