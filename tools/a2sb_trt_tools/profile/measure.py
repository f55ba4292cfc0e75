"""Runs every measurement of a profile, one after another."""

import os
import platform
import re
import tempfile
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from a2sb_trt.audio.signal import UNKNOWN_LENGTH
from a2sb_trt.backends import Backend, Settings, TimesLayers
from a2sb_trt.backends.choice import capabilities, device_for, fastest_first
from a2sb_trt.backends.gate import float32_eps
from a2sb_trt.backends.gpus import is_installed, usable_gpu
from a2sb_trt.backends.openvino import can_fuse, precisions_for
from a2sb_trt.backends.parity import Probe
from a2sb_trt.common.notes import log
from a2sb_trt.errors import A2SBError
from a2sb_trt.models.manifest import Model
from a2sb_trt.options import PRESETS, Options
from a2sb_trt.pipeline.sampling import passes_for
from a2sb_trt.sampler.spans import BandSpan, BlockRange, frame_count
from a2sb_trt.tasks import BandwidthExtension
from a2sb_trt_kernels.interface import RATE
from a2sb_trt_tools.profile import JobProfile, Latency, Profile, Projection, job
from a2sb_trt_tools.profile.latency import WindowTimer, count_flop, numpy_gflops

_SLOWEST = 8
_JOB_SECONDS = 40  # that the longest job should take


@dataclass(frozen=True)
class Choices:
    """What to measure. An empty list asks for all that there are."""

    backends: Sequence[str]
    precisions: Sequence[str]
    batches: Sequence[int]
    device: int | None
    repeats: int
    lengths: Sequence[float]
    trace_file: Path | None


def _hardware(device: int | None) -> str:
    info = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    cpu = f"{named[1] if named else platform.machine()}, {os.cpu_count()} cores"
    return f"{gpu.name}; {cpu}" if (gpu := usable_gpu(device)) else cpu


def _candidates(choices: Choices, model: Model) -> Iterator[tuple[str, Settings]]:
    others = ["onnxruntime"] * is_installed("onnxruntime")
    for name in choices.backends or dict.fromkeys([*fastest_first(choices.device), *others]):
        several = name == "openvino" and model.precision == "fp32"
        offered = precisions_for(model) if several else ["auto"]
        for precision in choices.precisions or offered:
            for batch in list[int | None](choices.batches) or [None]:
                yield name, Settings(precision, batch, device_for(name, choices.device))
            if (
                name == "openvino"
                and not choices.backends
                and precision != "int16"
                and can_fuse(precision)
            ):
                yield name, Settings(precision, fused=False)


def _baseline(bench: WindowTimer, device: int | None) -> Latency:
    import torch

    from a2sb_trt_export.graph import recover_checkpoint
    from a2sb_trt_export.networks.loading import evaluator, load_network

    log.info("timing the baseline")
    network = load_network(recover_checkpoint(bench.model, 0), bench.model.name)
    if usable_gpu(device) and torch.cuda.is_available():
        return bench.of_function("baseline (GPU)", evaluator(network.cuda(device)))
    return bench.of_function("baseline (CPU)", evaluator(network))


def _is_on_gpu(row: Latency, device: int | None) -> bool:
    return capabilities(row.backend.removesuffix(" alone"), usable_gpu(device)).on_gpu


def _matmul_gflops(row: Latency, device: int | None, folder: Path) -> float:
    from a2sb_trt_export.synthetic import matrix_products

    on_gpu = _is_on_gpu(row, device)
    model = matrix_products(folder, row.precision if on_gpu else "fp32")
    precision = (
        "fp32" if row.precision == "int16" else row.precision
    )  # OpenVINO has no such product
    settings = Settings(precision, None, device if on_gpu else None)
    found = WindowTimer(model, 3).of_backend(row.backend if on_gpu else "openvino", settings)
    gflops = count_flop(model.graph(0)) / found.least / 1e9
    return max(gflops, numpy_gflops()) if precision == "fp32" and not on_gpu else gflops


def _with_flops(
    rows: list[Latency], model: Model, device: int | None, torch: bool
) -> list[Latency]:
    flop, peaks, done = count_flop(model.graph(0)), dict[tuple[bool, str], float](), []
    with tempfile.TemporaryDirectory() as folder:
        for row in rows:
            kind = _is_on_gpu(row, device), row.precision
            if torch and kind not in peaks:
                peaks[kind] = _matmul_gflops(row, device, Path(folder))
            done.append(replace(row, gflops=flop / row.median / 1e9, matmul_gflops=peaks.get(kind)))
    return done


def _shares(seconds: dict[str, float]) -> list[tuple[str, float]]:
    ranked = sorted(seconds.items(), key=lambda entry: -entry[1])
    return [(name, each / sum(seconds.values())) for name, each in ranked[:_SLOWEST] if each]


def _by_kind(layers: dict[str, float]) -> dict[str, float]:
    kinds: dict[str, float] = defaultdict(float)
    for name, seconds in layers.items():
        kinds[name.partition(":")[0]] += seconds
    return kinds if len(kinds) < len(layers) else {}


def _jobs(model: Model, default: Latency, choices: Choices) -> Iterator[JobProfile]:
    """Profile real jobs, as long and with as many steps as the time allows."""
    windows = _JOB_SECONDS / default.median
    steps = model.default_steps if windows > 20 * model.default_steps else 2
    longest = min(max(round(1.5 * windows / (steps - 1)), 6), 600)
    lengths = sorted(choices.lengths or {max(longest // 10, 2), max(longest // 3, 2), longest})
    settings = Settings(
        default.precision, default.batch, device_for(default.backend, choices.device)
    )
    for seconds in lengths:
        log.info("restoring %g s in %d steps", seconds, steps)
        trace_file = choices.trace_file if seconds == lengths[-1] else None
        yield job.run_job(
            job.JobSettings(model.folder, default.backend, settings, seconds, steps, trace_file)
        )


def _hour(model: Model, default: Latency, baseline: Latency | None) -> Iterator[Projection]:
    whole, windows = BlockRange(BandSpan.above(job.CUTOFF_HZ), range(UNKNOWN_LENGTH)), {}
    for preset in PRESETS:
        passes = passes_for(BandwidthExtension(), Options(preset=preset), model)
        windows[preset] = whole.windows(passes, frame_count(3600 * RATE))
    for preset, count in windows.items():
        seconds = count * default.median
        speedup = baseline.median * windows["paper"] / seconds if baseline else None
        yield Projection(preset, count, seconds, speedup)


def measure(model: Model, choices: Choices) -> Profile:
    bench = WindowTimer(model, choices.repeats)
    torch = is_installed("torch") and is_installed("onnxscript")
    rows: list[Latency] = []
    layers: dict[str, float] = {}
    skipped = [] if torch else ['the baseline and the matrix product need pip install ".[export]"']
    baseline = _baseline(bench, choices.device) if torch else None
    if baseline is None:
        bench.reference = float32_eps(model, 0, Probe(bench.x, bench.t, bench.x))[0]

    def time_layers(backend: Backend) -> None:
        if not rows and isinstance(backend, TimesLayers):
            layers.update(backend.layer_seconds(bench.window, bench.t))

    for name, settings in _candidates(choices, model):
        log.info("timing %s in %s", name, settings.precision)
        try:
            rows.append(bench.of_backend(name, settings, time_layers))
        except A2SBError as error:
            if choices.backends and not (choices.precisions[1:] or choices.backends[1:]):
                raise
            skipped.append(f"{name}: {error}")
    if not rows:
        raise A2SBError(f"no back end could be timed: {skipped[-1]}")
    rows = _with_flops(rows, model, choices.device, torch)
    return Profile(
        model.name,
        _hardware(choices.device),
        baseline,
        rows,
        _shares(layers),
        _shares(_by_kind(layers)),
        list(_jobs(model, rows[0], choices)),
        list(_hour(model, rows[0], baseline)),
        skipped,
    )
