"""Takes a restore command's files in turn. One bad file does not stop the rest."""

import os
import sys
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, closing, nullcontext
from dataclasses import asdict, dataclass, field, replace
from operator import itemgetter
from pathlib import Path
from typing import TYPE_CHECKING, Any

from a2sb_trt import A2SBError, Estimate, InputError, Options, Report
from a2sb_trt.audio.reading import AudioFile
from a2sb_trt.common import atomic, destinations
from a2sb_trt.common.monitor import Monitor
from a2sb_trt.common.notes import note
from a2sb_trt.errors import OutputBusyError, OutputExistsError, about, first_line
from a2sb_trt.pipeline.job import FileJob, estimate_job, run_job
from a2sb_trt.pipeline.renderer import LoadedModel, Renderer
from a2sb_trt.tasks import Task
from a2sb_trt_tools import terminal
from a2sb_trt_tools.cli.jobs import PIPE, FilePair, JobList
from a2sb_trt_tools.cli.side_files import replace_labels
from a2sb_trt_tools.cli.summary import say_summary
from a2sb_trt_tools.naming.ledger import (
    LEDGER,
    fingerprint,
    is_another_recordings,
    path_from,
    record_origin,
)
from a2sb_trt_tools.naming.names import usual_name

if TYPE_CHECKING:
    from a2sb_trt_tools.cluster.restoring import PoolRenderer


def _describe(pair: FilePair, found: Estimate) -> None:
    work = f"{found.windows} windows, about {terminal.clock(found.seconds)}"
    print(terminal.printable(str(pair.source)))
    for label, text in (found.summary | {"work": work, "output": str(pair.output)}).items():
        print(terminal.printable(f"  {label:7} {text}"), flush=True)


def _check_writable(output: Path) -> None:
    try:
        destinations.check_writable(str(output), output)
    except InputError as error:
        raise A2SBError(str(error)) from error  # its exit status is that of any failed write


@dataclass
class FileQueue:
    """Runs the jobs of one restore command, and gathers their reports and failures."""

    jobs: JobList
    tasks: Sequence[Task]
    options: Options
    subtype: str | None
    overwrite: bool
    dry_run: bool
    plot: Path | None
    labels: Path | None
    _files: list[dict[str, Any]] = field(default_factory=list)
    _skipped: dict[Path, str] = field(default_factory=dict)
    _failures: dict[Path, A2SBError] = field(default_factory=dict)
    _entered: set[FilePair] = field(default_factory=set)

    def run(self, load: Callable[[], LoadedModel]) -> None:
        if sound := self._sound():
            with closing(load()) as loaded:
                for job in sound:
                    self._attempt(job, self._look if self.dry_run else self._restore, loaded)

    def run_on_workers(
        self,
        open_workers: Callable[[], AbstractContextManager["PoolRenderer"]],
    ) -> None:
        if sound := self._sound():
            with open_workers() as restorer:
                if len(sound) >= max(restorer.workers, 2):
                    self._deal_out(sound, restorer)
                else:
                    for job in sound:
                        self._attempt(job, self._restore, restorer)

    def finish(self, report: Path | None) -> int:
        """Print a batch's summary, write the report, and give the exit status."""
        if self.jobs.batch and (self.jobs.pairs or self.jobs.left_out):
            done = f"{len(self._files)} {'to restore' if self.dry_run else 'restored'}"
            say_summary(done, self._skipped, self.jobs.left_out, self._failures)
        if report:
            self._write_report(report)
        statuses = (2 if isinstance(error, InputError) else 1 for error in self._failures.values())
        return min(statuses, default=0)

    def _sound(self) -> list[FilePair]:
        """The files that pass their checks, made before the model is loaded, which can be slow."""
        for folder, error in self.jobs.failed.items():
            self._fail(folder, error)
        waiting = [job for job in self.jobs.pairs if not self._is_done(job)]
        return [job for job in waiting if self._is_media(job) and self._attempt(job, self._check)]

    def _is_media(self, job: FilePair) -> bool:
        """A silent video, or a program that ends in .ts, is no failure."""
        try:
            if job.source in self.jobs.doubtful:
                AudioFile(job.source)
        except InputError as error:
            self.jobs.left_out[job.source] = str(error)
        return job.source not in self.jobs.left_out

    def _deal_out(self, jobs: Sequence[FilePair], restorer: "PoolRenderer") -> None:
        for job in jobs:
            self._begin(job)
        with terminal.progress_bar(f"{len(jobs)} files") as update:
            for index, outcome in restorer.restore_files([*map(self._job, jobs)], update):
                if isinstance(outcome, A2SBError):
                    self._skip_or_fail(jobs[index], outcome)
                else:
                    self._record(jobs[index], outcome)
        places = {str(job.source): index for index, job in enumerate(jobs)}
        self._files.sort(key=lambda entry: places[entry["input"]])

    def _fail(self, source: Path, error: A2SBError) -> None:
        terminal.error(str(error))
        self._failures[source] = error

    def _skip_or_fail(self, job: FilePair, error: A2SBError) -> None:
        """In a batch, a file that another command is restoring, or has restored, is no failure."""
        is_taken = self.jobs.batch and isinstance(error, OutputBusyError | OutputExistsError)
        if not is_taken:
            self._fail(job.source, error)
        elif is_another_recordings(*job, entered=job in self._entered):
            cause = f"{job.source}: another job took the name {job.output} for another recording"
            self._fail(job.source, InputError(f"{cause}: run this command again"))
        else:
            is_busy = isinstance(error, OutputBusyError)
            reason = "another job is writing its output" if is_busy else "its output exists"
            self._skipped[job.source] = reason
            terminal.say(f"note: skipping {job.source}, as {reason}")

    def _begin(self, job: FilePair) -> None:
        """Enter the output in the ledger, so that its draft is known as this input's."""
        if not self.jobs.named_output and job.output.name != (usual := usual_name(job.source)):
            note(f"{job.source} goes to {job.output}, as {usual} is another recording's name")
        if not os.path.exists(job.output):
            self._enter(job)

    def _enter(self, job: FilePair) -> None:
        """One file that is restored beside itself, under its usual name, starts no ledger."""
        ledger = job.output.parent / LEDGER
        usual = job.output == job.source.parent / usual_name(job.source)
        needed = self.jobs.batch or not usual or os.path.exists(ledger)
        if needed and not self.jobs.named_output and not self.dry_run:
            try:
                record_origin(*job)
                self._entered.add(job)
            except OSError as error:
                note(f"{ledger} cannot be written: {first_line(error)}")

    def _record(self, job: FilePair, report: Report) -> None:
        self._enter(job)
        took = terminal.clock(report.seconds)
        terminal.say(f"wrote {report.output} ({report.windows} windows in {took})")
        self._files.append(asdict(report))

    def _is_done(self, job: FilePair) -> bool:
        if not self.jobs.batch or self.overwrite or not destinations.holds_data(job.output):
            return False
        origin, cause = self.jobs.origins.get(job.source), f"{job.output} exists"
        self._skipped[job.source] = "its output exists"
        if origin and origin.fingerprint != fingerprint(job.source):
            cause += ", though the input has changed since"
            self._skipped[job.source] = "it has changed since its output was made: see --overwrite"
        elif not origin or origin.input != path_from(job.output.parent, job.source):
            self._enter(job)
        terminal.say(f"note: skipping {job.source}, as {cause}: see --overwrite")
        return True

    def _attempt(self, job: FilePair, action: Callable[..., None], *arguments: object) -> bool:
        try:
            action(job, *arguments)
        except A2SBError as error:
            self._skip_or_fail(job, error)
        except OSError as error:
            self._fail(job.source, A2SBError(f"{job.source}: {first_line(error)}"))
        return job.source not in self._failures and job.source not in self._skipped

    def _job(self, job: FilePair) -> FileJob:
        source = sys.stdin.buffer if job.source is PIPE else job.source
        output = sys.stdout.buffer if job.is_streamed() else job.output
        flags = self.subtype, self.overwrite, self.dry_run
        return FileJob(source, output, self.tasks, self.options, *flags)

    def _naming(self, job: FilePair) -> AbstractContextManager[None]:
        return terminal.naming(job.source) if self.jobs.batch else nullcontext()

    def _check(self, job: FilePair) -> None:
        with about(job.source):
            self._job(job).check()
            if not self.dry_run and not job.is_streamed():
                _check_writable(job.output)

    def _look(self, job: FilePair, loaded: LoadedModel) -> None:
        with self._naming(job):
            found = estimate_job(self._job(job), loaded, Monitor())
        _describe(job, found)
        model, backend, precision = loaded.setup
        names = {"input": str(job.source), "output": str(job.output), "model": model.name}
        self._files.append(names | {"backend": backend, "precision": precision} | asdict(found))
        self._show_damage(job, found)

    def _run(self, job: FilePair, renderer: Renderer, monitor: Monitor) -> Report:
        if job.output is PIPE or not job.is_streamed():
            return run_job(self._job(job), renderer, monitor)
        with destinations.open_stream(job.output) as device:
            report = run_job(replace(self._job(job), output=device), renderer, monitor)
        return replace(report, output=str(job.output))

    def _restore(self, job: FilePair, renderer: Renderer) -> None:
        self._begin(job)
        with self._naming(job), terminal.progress_bar(job.source.name) as update:
            monitor = Monitor(lambda progress: update(*terminal.in_steps(progress)))
            report = self._run(job, renderer, monitor)
        self._record(job, report)
        self._show_damage(job, report)

    def _show_damage(self, job: FilePair, found: Estimate) -> None:
        dropouts = found.details.get("dropouts", [])
        if self.labels:
            keys = "start", "end", "channel", "kind", "filled"
            replace_labels(self.labels, map(itemgetter(*keys), dropouts), self.overwrite)
        if self.plot:
            from a2sb_trt_tools import plot

            start, end = self.options.start, self.options.end
            before, after = (terminal.printable(path.name) for path in job)
            panels = [plot.panel(f"before: {before}", job.source, start, end, shown_at=start)]
            if not self.dry_run:
                panels.append(plot.panel(f"after: {after}", job.output, 0, None, shown_at=start))
            plot.draw(self.plot, panels, found.details.get("sections", []), dropouts)

    def _write_report(self, path: Path) -> None:
        failed, left_out = self._failures.items(), self.jobs.left_out.items()
        content = {
            "files": self._files,
            "skipped": [*map(str, self._skipped)],
            "failed": [{"input": str(source), "error": str(error)} for source, error in failed],
            "left_out": [{"input": str(source), "reason": reason} for source, reason in left_out],
            "dry_run": self.dry_run,
        }
        atomic.write_json(path, content)
