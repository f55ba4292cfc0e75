"""The parity gate for a running back end, against its own graph in float32.

The reference is the probe that the model's folder stores. Without one, it is computed on the CPU.
"""

import hashlib
from contextlib import closing, suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from a2sb_trt.backends import Backend, Fingerprinted, Settings, parity
from a2sb_trt.backends.openvino import OpenVinoBackend
from a2sb_trt.backends.remedies import wider_precision
from a2sb_trt.backends.stored_probe import read_probe
from a2sb_trt.common import stoppable
from a2sb_trt.common.notes import argument, log, note
from a2sb_trt.models import catalogue
from a2sb_trt.models.manifest import Model
from a2sb_trt.sampler.sharing import Network
from a2sb_trt_kernels.cuda.driver import Gpu
from a2sb_trt_kernels.interface import Floats


def float32_eps(
    model: Model, expert: int, probe: parity.Probe, batch: int = 1, *, fused: bool = False
) -> Floats:
    """The reference eps. OpenVINO widens every tensor of a narrow graph, so none can overflow."""
    alone = replace(model, precision="fp32", experts=(model.experts[expert],), partitions=(0,))

    def evaluate() -> Floats:
        with closing(OpenVinoBackend(alone, Settings("fp32", batch, fused=fused))) as backend:
            return parity.evaluator(backend, 0)(probe.x, probe.t)

    return stoppable.run(evaluate)  # a window of the published size takes up to a minute


def _reference_and_singles(
    evaluate: parity.Evaluate, model: Model, expert: int
) -> tuple[parity.Probe, Floats]:
    """States with their eps in float32, and what `evaluate` makes of each of them alone."""
    stored = read_probe(model, expert)
    if stored:
        singles = [evaluate(x[None], t[None]) for x, t in zip(stored.x, stored.t, strict=True)]
        return stored, np.concatenate(singles)

    unusable = model.experts[expert].probe
    if unusable:
        cause = f"{model.folder / unusable} is damaged, or is not for this graph and release"
        note(f"{cause}: computing the reference on the CPU")
    found = parity.sampler_probe(evaluate, model.t_range(expert), parity.STATES)
    return found._replace(eps=float32_eps(model, expert, found)), found.eps


def _picks(turn: int, batch: int) -> NDArray[np.intp]:
    """The state for each place in a batch.

    Each turn moves the states along, so that a stale result cannot pass. Places that share a state
    in one turn differ in the next, so that no two can be mixed up unseen.
    """
    places = np.arange(batch)
    if turn % 2:
        places //= parity.STATES
    return (turn + places) % parity.STATES


def gate_backend(
    network: Network, precision: str, model: Model, expert: int, gpu: Gpu | None = None
) -> float:
    """Gate single windows, and then full batches. Gives the worst agreement in dB."""
    subject = f"expert {expert + 1}"
    evaluate = parity.evaluator(network, expert)
    (x, t, reference), singles = _reference_and_singles(evaluate, model, expert)
    remedy = wider_precision(model, precision, gpu)
    worst_db = parity.gate(subject, precision, t, reference, singles, remedy)

    if network.batch > 1:
        subject += f", in batches of {network.batch},"
        remedy = f"use {argument('batch', 1)}, and please report this fault"
    for turn in range(2 * network.depth):  # twice through each slot, to replay its CUDA graph
        picks = _picks(turn, network.batch)
        eps = evaluate(x[picks], t[picks])
        db = parity.gate(subject, precision, t[picks], reference[picks], eps, remedy)
        worst_db = min(worst_db, db)
    return worst_db


def gate_once(name: str, backend: Backend, model: Model, gpu: Gpu) -> None:
    """Gate each expert that has not yet passed on this back end, kind of GPU and batch size."""
    gated_batch = None
    while gated_batch != backend.batch:  # it shrinks if memory runs out, and is then a new size
        gated_batch = backend.batch
        for expert in range(len(model.experts)):
            _gate_unless_passed(name, backend, model, expert, gpu)


def _gate_unless_passed(name: str, backend: Backend, model: Model, expert: int, gpu: Gpu) -> None:
    def mark_of_passing(batch: int) -> Path:
        """An empty file in the cache, which is named for all that decides the expert's result."""
        fingerprint = backend.fingerprint(expert) if isinstance(backend, Fingerprinted) else ""
        graph = model.experts[expert].graph_sha256
        facts = name, fingerprint, backend.precision, gpu.name, graph, batch
        key = hashlib.sha256(repr(facts).encode()).hexdigest()
        return catalogue.backend_cache() / "passed" / key

    batch = backend.batch
    with suppress(OSError):
        if mark_of_passing(batch).exists():
            return
    db = gate_backend(backend, backend.precision, model, expert, gpu)
    log.info("expert %d agrees with float32 at %.1f dB", expert + 1, db)

    tried = {1, batch} if backend.batch == batch else {1}
    with suppress(OSError):  # a cache that cannot be written only costs time
        for mark in map(mark_of_passing, tried):
            mark.parent.mkdir(parents=True, exist_ok=True)
            mark.touch()
