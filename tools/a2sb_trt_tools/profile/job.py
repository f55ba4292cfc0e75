"""Real jobs, each in a fresh process, so that its start and its peak memory are its own."""

import json
import multiprocessing
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import soundfile

from a2sb_trt import A2SBError, BandwidthExtension, Options, Progress, Restorer
from a2sb_trt.audio.signal import Samples
from a2sb_trt.backends import Settings
from a2sb_trt.backends.choice import gpu_of
from a2sb_trt.backends.parity import plucked_notes
from a2sb_trt.common import atomic, trace
from a2sb_trt_export import torch_gpus
from a2sb_trt_kernels.cuda.driver import Gpu, Resources
from a2sb_trt_kernels.interface import RATE
from a2sb_trt_tools.profile import JobProfile
from a2sb_trt_tools.profile.recorder import Recorder

CUTOFF_HZ = 4000
_CLIP_SECONDS = 3  # of plucked notes, which a job's input repeats


@dataclass(frozen=True)
class JobSettings:
    model: Path
    backend: str
    settings: Settings
    seconds: float
    steps: int
    trace_file: Path | None = None


def write_repeated(path: Path, clip: Samples, rate: int, seconds: float) -> Path:
    """Write a long file of a clip, (samples, channels), over and over."""
    samples = round(seconds * rate)
    with soundfile.SoundFile(path, "w", rate, clip.shape[1]) as file:
        for first in range(0, samples, len(clip)):
            file.write(clip[: samples - first])
    return path


def _memory_gauge(backend: str, gpu: Gpu | None, stack: ExitStack) -> Callable[[], int]:
    """A function that gives the GPU's free bytes, until `stack` is closed."""
    if gpu is None:
        return lambda: 0
    if backend == "torch":  # its GPU may not be one that NVIDIA's driver knows
        return partial(torch_gpus.free_bytes, gpu)
    return stack.enter_context(closing(Resources(gpu))).free_bytes


def run_here(request: JobSettings, source: Path, launched: float) -> JobProfile:
    """Profile one job in this process, which was started at the time `launched`."""
    settings = request.settings
    gpu = gpu_of(request.backend, settings.device)
    recorder = Recorder()
    first_window = 0.0
    least_free = 0  # bytes on the GPU

    def watch(progress: Progress) -> None:
        nonlocal first_window, least_free
        if progress.windows and not first_window:
            first_window = time.time() - launched
        least_free = min(least_free, free_bytes())

    with ExitStack() as stack:
        free_bytes = _memory_gauge(request.backend, gpu, stack)
        free_at_start = free_bytes()
        least_free = free_at_start
        restorer = Restorer(
            request.model,
            backend=request.backend,
            precision=settings.precision,
            batch=settings.batch,
            device=settings.device,
        )
        stack.enter_context(restorer)
        trace.listener = recorder
        stack.callback(setattr, trace, "listener", None)
        task = BandwidthExtension(CUTOFF_HZ)
        options = Options(steps=request.steps)
        report = restorer.restore_file(source, None, task, options, progress=watch)
    if request.trace_file:
        with atomic.new_file(request.trace_file) as draft:
            draft.write_text(json.dumps({"traceEvents": recorder.events()}), encoding="ascii")
    return JobProfile(
        audio_seconds=request.seconds,
        steps=request.steps,
        windows=report.windows,
        seconds=report.seconds,
        first_window=first_window,
        stages=recorder.totals(),
        host_mb=report.peak_rss_mb,
        device_mb=(free_at_start - least_free) / 1e6 if gpu else None,
    )


def run_job(request: JobSettings) -> JobProfile:
    if request.trace_file is None:
        return _run_in_new_process(request)
    # The new process writes a draft and this one delivers it, since only this one can reach a
    # pipe that the shell gave us.
    with atomic.new_file(request.trace_file) as draft:
        return _run_in_new_process(replace(request, trace_file=draft))


def _run_in_new_process(request: JobSettings) -> JobProfile:
    with tempfile.TemporaryDirectory() as folder:
        notes = plucked_notes(_CLIP_SECONDS * RATE)[:, None]
        source = write_repeated(Path(folder, "notes.flac"), notes, RATE, request.seconds)
        launched = time.time()
        try:
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
                return process.submit(run_here, request, source, launched).result()
        except BrokenProcessPool as error:
            raise A2SBError("a job's process was ended: it may have run out of memory") from error
