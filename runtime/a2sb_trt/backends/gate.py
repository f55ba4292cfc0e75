"""The parity gate for a running back end, against its own graph in float32 on the CPU."""

import hashlib
from contextlib import closing, suppress
from dataclasses import replace

import numpy as np

from a2sb_trt.backends import Backend, Fingerprinted, Settings, parity
from a2sb_trt.backends.openvino import OpenVinoBackend
from a2sb_trt.common.notes import log
from a2sb_trt.models import catalogue
from a2sb_trt.models.manifest import Model
from a2sb_trt.sampler.wavefront import Network
from a2sb_trt_kernels.cuda.driver import Gpu
from a2sb_trt_kernels.interface import Floats

_STATES = 3


def float32_eps(
    model: Model, expert: int, probe: parity.Probe, batch: int = 1, *, fused: bool = False
) -> Floats:
    """The reference eps. OpenVINO widens every tensor of a narrow graph, so none can overflow."""
    alone = replace(model, precision="fp32", experts=(model.experts[expert],), partitions=(0,))
    with closing(OpenVinoBackend(alone, Settings("fp32", batch, fused=fused))) as backend:
        return parity.evaluator(backend, 0)(probe.x, probe.t)


def gate_backend(network: Network, precision: str, model: Model, expert: int) -> float:
    """Gives the worst agreement in dB, over single windows and full batches."""
    evaluate, subject = parity.evaluator(network, expert), f"expert {expert + 1}"
    probe = parity.sampler_probe(evaluate, model.t_range(expert), _STATES)
    reference = float32_eps(model, expert, probe)
    worst = parity.gate(subject, precision, probe.t, reference, probe.eps)
    for turn in range(2 * network.depth):  # twice through each slot, to replay its CUDA graph
        picks = (turn + np.arange(network.batch)) % _STATES
        eps = evaluate(probe.x[picks], probe.t[picks])
        worst = min(worst, parity.gate(subject, precision, probe.t[picks], reference[picks], eps))
    return worst


def gate_once(name: str, backend: Backend, model: Model, gpu: Gpu) -> None:
    """Gate each expert that has not yet passed on this back end and this kind of GPU."""
    for index, expert in enumerate(model.experts):
        own = backend.fingerprint(index) if isinstance(backend, Fingerprinted) else ""
        facts = name, own, backend.precision, gpu.name, expert.graph_sha256
        key = hashlib.sha256(repr(facts).encode()).hexdigest()
        mark = catalogue.backend_cache() / "passed" / key
        with suppress(OSError):
            if mark.exists():
                continue
        db = gate_backend(backend, backend.precision, model, index)
        log.info("expert %d agrees with float32 at %.1f dB", index + 1, db)
        with suppress(OSError):  # a cache that cannot be written only costs time
            mark.parent.mkdir(parents=True, exist_ok=True)
            mark.touch()
