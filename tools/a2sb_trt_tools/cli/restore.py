"""a2sb-trt restore"""

import json
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

from a2sb_trt import (
    A2SBError,
    BandwidthExtension,
    Inpainting,
    InputError,
    Options,
    Report,
    Restorer,
    atomic,
)
from a2sb_trt.errors import about
from a2sb_trt.files import FileJob
from a2sb_trt.tasks import Task
from a2sb_trt_tools.cli import terminal, values
from a2sb_trt_tools.cli.jobs import Job, list_jobs


def _tasks(names: Sequence[str], cutoff: str | None, gaps: Sequence[str]) -> list[Task]:
    if unknown := [name for name in names if name not in ("bwe", "inpaint")]:
        raise InputError(f"there is no task {unknown[0]}: choose bwe or inpaint")
    if cutoff is not None and "bwe" not in names:
        raise InputError("--cutoff needs --task bwe")
    if gaps and "inpaint" not in names:
        raise InputError("--gap needs --task inpaint")
    tasks: list[Task] = []
    if "inpaint" in names:
        tasks.append(Inpainting([values.gap(text) for text in gaps] or None))
    if "bwe" in names:
        tasks.append(BandwidthExtension(None if cutoff is None else values.cutoff_hz(cutoff)))
    return tasks


class _Outcome:
    """One bad file does not stop the rest."""

    def __init__(self) -> None:
        self.reports: list[Report] = []
        self.failures: list[tuple[Job, A2SBError]] = []

    def fail(self, job: Job, error: A2SBError) -> None:
        terminal.error(str(error))
        self.failures.append((job, error))

    def write(self, path: Path) -> None:
        content: dict[str, Any] = {
            "files": [asdict(report) for report in self.reports],
            "failed": [{"input": str(job.source), "error": str(e)} for job, e in self.failures],
        }
        with atomic.new_file(path) as draft:
            draft.write_text(json.dumps(content, indent=2) + "\n", encoding="ascii")

    @property
    def status(self) -> int:
        return min((2 if isinstance(e, InputError) else 1 for _, e in self.failures), default=0)


def _check_report(path: Path, jobs: Sequence[Job]) -> None:
    if path.is_dir() or any(path.resolve() == file.resolve() for job in jobs for file in job):
        raise InputError(f"--report {path} names a folder, an input or an output: choose another")


def restore(
    inputs: Annotated[list[Path], Argument(metavar="IN...", help="Audio files or folders.")],
    task: Annotated[
        list[str], Option(metavar="bwe|inpaint", help="Extend the band, or fill gaps; or both.")
    ],
    output: Annotated[
        str | None, Option("-o", "--output", metavar="FILE|DIR", help="By default, IN.restored.")
    ] = None,
    model: Annotated[
        str, Option(metavar="NAME|DIR", help="auto, lite, a2sb, a2sb-1 or a built folder.")
    ] = "auto",
    cutoff: Annotated[
        str | None, Option(metavar="HZ", help="Where the lost band begins, as in 4000 or 4k.")
    ] = None,
    gap: Annotated[
        list[str] | None, Option(metavar="A:B", help="In seconds, or as in 1:23.5-1:24. Repeats.")
    ] = None,
    steps: Annotated[int | None, Option(metavar="N", help="Overrides the preset's.")] = None,
    seed: Annotated[int, Option(metavar="N", help="The same seed gives the same audio.")] = 0,
    preset: Annotated[
        str, Option(metavar="default|paper", help="paper takes 50 steps, or 200 for gaps.")
    ] = "default",
    backend: Annotated[
        str, Option(metavar="NAME", help="auto, tensorrt, openvino, onnxruntime or torch.")
    ] = "auto",
    precision: Annotated[str, Option(metavar="NAME", help="auto, fp32, fp16 or bf16.")] = "auto",
    batch: Annotated[int | None, Option(metavar="N", help="Windows in each call.")] = None,
    device: Annotated[int | None, Option(metavar="N", help="The GPU to use.")] = None,
    start: Annotated[str, Option(metavar="TIME", help="Write the result from here.")] = "0",
    end: Annotated[str | None, Option(metavar="TIME", help="Write the result up to here.")] = None,
    stereo: Annotated[
        str, Option(metavar="ms|lr", help="Restore mid and side, or left and right.")
    ] = "ms",
    subtype: Annotated[
        str | None, Option(metavar="NAME", help="PCM_16, PCM_24, FLOAT... By default, the input's.")
    ] = None,
    report: Annotated[Path | None, Option(metavar="FILE", help="Write a JSON report.")] = None,
    overwrite: Annotated[bool, Option("--overwrite", help="Replace existing outputs.")] = False,
) -> None:
    """Restore audio files.

    \b
    a2sb-trt restore long.flac --task bwe --cutoff 4000
    a2sb-trt restore tape.wav --task inpaint --gap 12.3:12.6 -o fixed.wav
    """
    tasks = _tasks(task, cutoff, gap or ())
    options = Options(
        steps=steps,
        preset=preset,
        seed=seed,
        stereo=stereo,
        start=values.seconds(start),
        end=None if end is None else values.seconds(end),
    )
    jobs, sound, outcome = list_jobs(inputs, output), [], _Outcome()
    if report:
        _check_report(report, jobs)
    for job in jobs:  # before the model is loaded, which can take a minute
        try:
            with about(job.source):
                FileJob(*job, subtype, overwrite)
            sound.append(job)
        except A2SBError as error:
            outcome.fail(job, error)
    if sound:
        with Restorer(
            model, backend=backend, precision=precision, batch=batch, device=device
        ) as restorer:
            for job in sound:
                try:
                    outcome.reports.append(_run(restorer, job, tasks, options, subtype, overwrite))
                except A2SBError as error:
                    outcome.fail(job, error)
    if report:
        outcome.write(report)
    raise typer.Exit(outcome.status)


def _run(
    restorer: Restorer,
    job: Job,
    tasks: Sequence[Task],
    options: Options,
    subtype: str | None,
    overwrite: bool,
) -> Report:
    with terminal.progress_bar(job.source.name) as update:
        report = restorer.restore_file(
            *job,
            tasks,
            options,
            subtype=subtype,
            overwrite=overwrite,
            progress=lambda progress: update(progress.windows, progress.total_windows),
        )
    terminal.say(
        f"wrote {report.output} ({report.windows} windows in {terminal.clock(report.seconds)})"
    )
    return report
