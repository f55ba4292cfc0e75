"""The parity gate: two evaluations of an expert must agree on states that the sampler visits."""

import math
from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from a2sb_trt.common.notes import argument
from a2sb_trt.errors import A2SBError
from a2sb_trt.sampler import bridge
from a2sb_trt.sampler.wavefront import Network
from a2sb_trt_kernels.interface import FFT, HOP, RATE, ROWS, Floats, Position
from a2sb_trt_kernels.spectral.host import HostKernels

Evaluate = Callable[[Floats, Floats], Floats]  # eps(x, t) for a batch

# Correct networks score about 110, 55 and 35 dB, and a wrong layer under 20.
LEAST_DB = {"fp32": 80.0, "fp16": 40.0, "int16": 35.0, "bf16": 25.0}


class ParityError(A2SBError):
    """A network failed the gate. Another back end would run the same graph, so none is tried."""


class Probe(NamedTuple):
    x: Floats
    t: Floats
    eps: Floats


def agreement_db(reference: Floats, other: Floats) -> float:
    """Signal to error ratio, at most 200 dB; minus infinity if `other` is not finite."""
    if not np.isfinite(other).all():
        return -math.inf
    power = float(np.square(reference, dtype=np.float64).sum())
    error = float(np.square(other.astype(np.float64) - reference).sum())
    return 10 * math.log10((power + 1e-30) / (error + 1e-20 * (power + 1e-30)))


def plucked_notes(samples: int) -> Floats:
    """Loud plucked notes over noise bursts: the range of levels in music, by formula."""
    seconds = np.arange(samples) / RATE
    note, age = np.divmod(seconds, 0.37)
    pitch_hz = 110 * 2 ** (note * 7 % 24 / 12)
    tones = sum(
        np.sin(2 * np.pi * k * pitch_hz * age) * np.exp(-(2 + k) * age) / k for k in range(1, 33)
    )
    bursts = np.random.default_rng(0).standard_normal(samples) * np.exp(-30 * age)
    return np.asarray(0.4 * tones + 0.05 * bursts, np.float32)


def sampler_probe(evaluate: Evaluate, t_range: tuple[float, float], count: int) -> Probe:
    """Samples down an expert's range, on a window that lacks a high band and has a gap."""
    kernels, at = HostKernels(), Position(seed=0, stream=0, first_frame=0)
    known = kernels.analyse(plucked_notes((bridge.WINDOW - 1) * HOP + FFT))
    mask = np.full(bridge.WINDOW, ROWS // 4, np.int32)
    mask[100:130] = 0
    grid = np.linspace(t_range[1], max(t_range[0], bridge.LAST_T), count).tolist()
    x = kernels.step(bridge.onto_bridge(grid[0]), at, known, (known, known), known, mask)
    states, results = [], []
    for draw, (t, u) in enumerate(pairwise([*grid, grid[-1]]), 1):
        eps = evaluate(x[None], np.array([t], np.float32))[0].copy()
        states.append(x)
        results.append(eps)
        x = kernels.step(bridge.move_between(t, u, draw), at, x, (eps, eps), known, mask)
    return Probe(np.stack(states), np.array(grid, np.float32), np.stack(results))


def evaluator(network: Network, expert: int) -> Evaluate:
    def evaluate(x: Floats, t: Floats) -> Floats:
        results: list[Floats] = []
        while (first := sum(map(len, results))) < len(x):
            part = slice(first, first + network.batch)
            halves = [
                (window[..., : bridge.BLOCK], window[..., bridge.BLOCK :]) for window in x[part]
            ]
            results.append(network.submit(expert, halves, t[part])().copy())
        return np.concatenate(results)

    return evaluate


def overflow(subject: str) -> ParityError:
    remedy = "run a2sb-trt build --precision bf16, or fp32 for a Turing GPU"
    return ParityError(f"{subject} overflows in fp16: {remedy}")


def gate(subject: str, precision: str, t: Floats, reference: Floats, candidate: Floats) -> float:
    """The worst agreement over the windows, in dB, if that is enough for the precision."""
    if precision == "fp16" and not np.isfinite(candidate).all():
        raise overflow(subject)
    db, worst_t = min(zip(map(agreement_db, reference, candidate), t.tolist(), strict=True))
    if not db >= LEAST_DB[precision]:
        wider = {"fp16": "bf16 or fp32", "bf16": "fp32"}.get(precision)
        remedy = f"run a2sb-trt build --precision {wider}" if wider else "please report this fault"
        remedy = f"use {argument('precision', 'fp32')}" if precision == "int16" else remedy
        raise ParityError(
            f"{subject} agrees with float32 at {db:.1f} dB at t = {worst_t:.2f}, and {precision} "
            f"needs {LEAST_DB[precision]:.0f}: {remedy}"
        )
    return db
