"""The parity gate for a running back end, against its own graph in float32 on the CPU."""

import hashlib
from contextlib import closing, suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from a2sb_trt.backends import Backend, Fingerprinted, Settings, parity
from a2sb_trt.backends.openvino import OpenVinoBackend
from a2sb_trt.common.notes import log
from a2sb_trt.models import catalogue
from a2sb_trt.models.manifest import Model
from a2sb_trt.sampler.sharing import Network
from a2sb_trt_kernels.cuda.driver import Gpu
from a2sb_trt_kernels.interface import Floats

_STATES = 3  # the gate's windows: one at each end of an expert's t range, and one in the middle


def float32_eps(
    model: Model, expert: int, probe: parity.Probe, batch: int = 1, *, fused: bool = False
) -> Floats:
    """The reference eps. OpenVINO widens every tensor of a narrow graph, so none can overflow."""
    alone = replace(model, precision="fp32", experts=(model.experts[expert],), partitions=(0,))
    with closing(OpenVinoBackend(alone, Settings("fp32", batch, fused=fused))) as backend:
        return parity.evaluator(backend, 0)(probe.x, probe.t)


def gate_backend(network: Network, precision: str, model: Model, expert: int) -> float:
    """Gate single windows, and then full batches. Gives the worst agreement in dB."""
    subject = f"expert {expert + 1}"
    evaluate = parity.evaluator(network, expert)
    probe = parity.sampler_probe(evaluate, model.t_range(expert), _STATES)
    reference = float32_eps(model, expert, probe)
    worst_db = parity.gate(subject, precision, probe.t, reference, probe.eps)
    for turn in range(2 * network.depth):  # twice through each slot, to replay its CUDA graph
        # Each turn moves the states along the batch, so that a stale result cannot pass.
        picks = (turn + np.arange(network.batch)) % _STATES
        eps = evaluate(probe.x[picks], probe.t[picks])
        db = parity.gate(subject, precision, probe.t[picks], reference[picks], eps)
        worst_db = min(worst_db, db)
    return worst_db


def gate_once(name: str, backend: Backend, model: Model, gpu: Gpu) -> None:
    """Gate each expert that has not yet passed on this back end and this kind of GPU."""
    for expert in range(len(model.experts)):
        mark = _mark_of_passing(name, backend, model, expert, gpu)
        with suppress(OSError):
            if mark.exists():
                continue
        db = gate_backend(backend, backend.precision, model, expert)
        log.info("expert %d agrees with float32 at %.1f dB", expert + 1, db)
        with suppress(OSError):  # a cache that cannot be written only costs time
            mark.parent.mkdir(parents=True, exist_ok=True)
            mark.touch()


def _mark_of_passing(name: str, backend: Backend, model: Model, expert: int, gpu: Gpu) -> Path:
    """An empty file in the cache, which is named for all that decides the expert's result."""
    fingerprint = backend.fingerprint(expert) if isinstance(backend, Fingerprinted) else ""
    facts = name, fingerprint, backend.precision, gpu.name, model.experts[expert].graph_sha256
    key = hashlib.sha256(repr(facts).encode()).hexdigest()
    return catalogue.backend_cache() / "passed" / key
