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
from a2sb_trt.backends.choice import auto_device, device_for, fastest_first, gpu_of
from a2sb_trt.backends.devices import Device
from a2sb_trt.backends.gate import float32_eps
from a2sb_trt.backends.gpus import is_installed
from a2sb_trt.backends.openvino import can_fuse, precisions_for
from a2sb_trt.backends.parity import Probe
from a2sb_trt.common.notes import log
from a2sb_trt.errors import A2SBError
from a2sb_trt.models.manifest import Model
from a2sb_trt.options import PRESETS, Options
from a2sb_trt.pipeline.sampling import passes_for, sampler_for
from a2sb_trt.sampler.solvers import FAST_SOLVER
from a2sb_trt.sampler.spans import BandSpan, BlockRange, frame_count
from a2sb_trt.tasks import BandwidthExtension
from a2sb_trt_kernels.cuda.driver import Gpu
from a2sb_trt_kernels.interface import RATE
from a2sb_trt_tools.profile import Baselines, JobProfile, Latency, Profile, Projection, job
from a2sb_trt_tools.profile.latency import WindowTimer, count_flop, numpy_gflops

_SLOWEST = 8  # layers, and kinds of layer, that are listed
_JOB_SECONDS = 40  # that the longest job should take
_FEWEST_WINDOWS_A_STEP = 20  # with no time for so many, a job takes the fewest steps
_FEWEST_STEPS = 2
_AUDIO_SECONDS_A_WINDOW = 1.5  # by which each window advances a pass


@dataclass(frozen=True)
class Choices:
    """What to measure. An empty list asks for all that there are."""

    backends: Sequence[str]
    precisions: Sequence[str]
    batches: Sequence[int]
    device: Device
    repeats: int
    lengths: Sequence[float]
    trace_file: Path | None
    compiles: bool | None = None  # whether to try torch.compile; None leaves that to the model


def _hardware(device: Device, rows: Sequence[Latency]) -> str:
    info = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    cpu = f"{named[1] if named else platform.machine()}, {os.cpu_count()} cores"
    for row in rows:
        gpu = _gpu_of(row, device)
        if gpu:
            return f"{gpu.name}; {cpu}"
    return cpu


def _backend_names(choices: Choices, model: Model) -> Sequence[str]:
    """The first is the one that a job would take."""
    if choices.backends:
        return choices.backends
    device = auto_device(model, Settings(device=choices.device))
    names = fastest_first(device)
    if device != choices.device:  # lite stays on the CPU, but its times on a GPU are of interest
        names += fastest_first(choices.device)
    if is_installed("onnxruntime"):
        names.append("onnxruntime")
    return list(dict.fromkeys(names))


def _candidates(choices: Choices, model: Model) -> Iterator[tuple[str, Settings]]:
    """Each back end with each of the settings in which it is to be timed."""
    batches: Sequence[int | None] = choices.batches or [None]
    for name in _backend_names(choices, model):
        has_several = name == "openvino" and model.precision == "fp32"
        offered = precisions_for(model) if has_several else ["auto"]
        # A full profile shows what our kernels add to OpenVINO, which alone has no int16.
        also_alone = name == "openvino" and not choices.backends
        for precision in choices.precisions or offered:
            for batch in batches:
                yield name, Settings(precision, batch, device_for(name, choices.device))
            if also_alone and precision != "int16" and can_fuse(precision):
                yield name, Settings(precision, fused=False)


def _baselines(bench: WindowTimer, choices: Choices) -> Baselines:
    from a2sb_trt_tools.profile.baselines import time_baselines  # which imports torch

    compiles = choices.compiles
    if compiles is None:  # a small network's whole profile is quicker than compiling it
        compiles = bench.model.published_architecture
    return time_baselines(bench, choices.device, compiles=compiles)


def _gpu_of(row: Latency, device: Device) -> Gpu | None:
    return gpu_of(row.backend.removesuffix(" alone"), device)


def _matmul_gflops(row: Latency, device: Device, folder: Path) -> float:
    """The rate of plain matrix products, on the row's device and in its precision."""
    from a2sb_trt_export.synthetic import matrix_products
    from a2sb_trt_tools.profile.baselines import matmul_gflops

    gpu = _gpu_of(row, device)
    if gpu and row.backend == "torch":  # which runs only networks that it knows
        return matmul_gflops(gpu, row.precision)
    on_gpu = gpu is not None
    model = matrix_products(folder, row.precision if on_gpu else "fp32")
    precision = row.precision
    if not on_gpu and precision not in precisions_for(model):  # such as int16
        precision = "fp32"
    backend = row.backend if on_gpu else "openvino"
    settings = Settings(precision, device=device if on_gpu else None)
    latency = WindowTimer(model, repeats=3).of_backend(backend, settings)
    gflops = count_flop(model.graph(0)) / latency.least / 1e9
    if precision == "fp32" and not on_gpu:
        return max(gflops, numpy_gflops())
    return gflops


def _with_flops(
    rows: list[Latency], model: Model, device: Device, can_export: bool
) -> list[Latency]:
    """The rows with their own rates, and with that of a matrix product if one can be exported."""
    flop = count_flop(model.graph(0))
    peaks: dict[tuple[Gpu | None, str], float] = {}  # by device and precision
    done = []
    with tempfile.TemporaryDirectory() as folder:
        for row in rows:
            kind = _gpu_of(row, device), row.precision
            if can_export and kind not in peaks:
                peaks[kind] = _matmul_gflops(row, device, Path(folder))
            done.append(replace(row, gflops=flop / row.median / 1e9, matmul_gflops=peaks.get(kind)))
    return done


def _shares(seconds: dict[str, float]) -> list[tuple[str, float]]:
    """The slowest, each with its share of the total."""
    total = sum(seconds.values())
    ranked = sorted(seconds.items(), key=lambda entry: -entry[1])
    return [(name, each / total) for name, each in ranked[:_SLOWEST] if each]


def _by_kind(layers: dict[str, float]) -> dict[str, float]:
    """Sums the layers named "kind:name". It is empty if no two are of one kind."""
    kinds: dict[str, float] = defaultdict(float)
    for name, seconds in layers.items():
        kinds[name.partition(":")[0]] += seconds
    return kinds if len(kinds) < len(layers) else {}


def _jobs(model: Model, default: Latency, choices: Choices) -> Iterator[JobProfile]:
    """Profile real jobs, as long and with as many steps as the time allows."""
    windows = _JOB_SECONDS / default.median
    steps = _FEWEST_STEPS
    if windows > _FEWEST_WINDOWS_A_STEP * model.default_steps:
        steps = model.default_steps
    affordable = round(_AUDIO_SECONDS_A_WINDOW * windows / (steps - 1))
    lengths = sorted(choices.lengths or _lengths_up_to(affordable))
    settings = Settings(
        default.precision, default.batch, device_for(default.backend, choices.device)
    )
    for seconds in lengths:
        log.info("restoring %g s in %d steps", seconds, steps)
        trace_file = choices.trace_file if seconds == lengths[-1] else None
        yield job.run_job(
            job.JobSettings(model.folder, default.backend, settings, seconds, steps, trace_file)
        )


def _lengths_up_to(seconds: int) -> set[int]:
    """Up to three lengths of audio, far enough apart to show whether memory grows with them."""
    longest = min(max(seconds, 6), 600)
    return {max(longest // 10, 2), max(longest // 3, 2), longest}


def _windows_in_an_hour(options: Options, model: Model) -> int:
    whole = BlockRange(BandSpan.above(job.CUTOFF_HZ), range(UNKNOWN_LENGTH))
    passes = passes_for(BandwidthExtension(), options, model)
    return whole.windows(passes, frame_count(3600 * RATE))


def project_hour(
    model: Model, default: Latency, baselines: Baselines | None
) -> Iterator[Projection]:
    """An hour of mono with each preset, and with the fast solver."""
    jobs = {preset: Options(preset=preset) for preset in PRESETS}
    jobs[FAST_SOLVER] = Options(solver=FAST_SOLVER)
    papers_windows = _windows_in_an_hour(jobs["paper"], model)
    for name, options in jobs.items():
        sampler = sampler_for(BandwidthExtension(), options, model)
        windows = _windows_in_an_hour(options, model)
        seconds = windows * default.median
        over_eager = None
        over_fastest = None
        if baselines:
            over_eager = papers_windows * baselines.eager.median / seconds
            over_fastest = papers_windows * baselines.fastest.median / seconds
        yield Projection(
            preset=name,
            windows=windows,
            seconds=seconds,
            speedup=over_eager,
            speedup_over_fastest_torch=over_fastest,
            solver=sampler.solver,
            passes=sampler.steps - 1,
        )


def measure(model: Model, choices: Choices) -> Profile:
    bench = WindowTimer(model, choices.repeats)
    can_export = is_installed("torch") and is_installed("onnxscript")
    rows: list[Latency] = []
    layers: dict[str, float] = {}
    skipped = []
    baselines = None
    if can_export:
        baselines = _baselines(bench, choices)
        skipped.extend(baselines.skipped)
    else:
        skipped.append('the baseline and the matrix product need pip install ".[export]"')
        bench.reference = float32_eps(model, 0, Probe(bench.x, bench.t, bench.x))[0]

    def time_layers(backend: Backend) -> None:
        is_default = not rows
        if is_default and isinstance(backend, TimesLayers):
            layers.update(backend.layer_seconds(bench.window, bench.t))

    for name, settings in _candidates(choices, model):
        log.info("timing %s in %s", name, settings.precision)
        try:
            rows.append(bench.of_backend(name, settings, time_layers))
        except A2SBError as error:
            is_all_that_was_asked = len(choices.backends) == 1 and len(choices.precisions) <= 1
            if is_all_that_was_asked:
                raise
            skipped.append(f"{name}: {error}")
    if not rows:
        raise A2SBError(f"no back end could be timed: {skipped[-1]}")
    rows = _with_flops(rows, model, choices.device, can_export)
    default = rows[0]
    return Profile(
        model=model.name,
        hardware=_hardware(choices.device, rows),
        baseline=baselines.eager if baselines else None,
        latencies=rows,
        layers=_shares(layers),
        layer_kinds=_shares(_by_kind(layers)),
        jobs=list(_jobs(model, default, choices)),
        hour=list(project_hour(model, default, baselines)),
        skipped=skipped,
        torch_variants=baselines.variants if baselines else [],
        fastest_torch=baselines.fastest if baselines else None,
    )
