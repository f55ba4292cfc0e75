"""Takes a restore command's files in turn. One bad file does not stop the rest."""

import os
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import BinaryIO

from a2sb_trt import (
    A2SBError,
    Estimate,
    InputError,
    Options,
    OutputBusyError,
    OutputExistsError,
    Report,
    Restorer,
    check_job,
    inspect_file,
)
from a2sb_trt.common import destinations
from a2sb_trt.common.notes import note
from a2sb_trt.errors import about, first_line
from a2sb_trt.tasks import Task
from a2sb_trt.text.labels import Label
from a2sb_trt_tools import terminal
from a2sb_trt_tools.cli.jobs import PIPE, FilePair, JobList
from a2sb_trt_tools.cli.outcomes import NOTHING_TO_MEND, Outcomes, in_words, why_unchanged
from a2sb_trt_tools.cli.repeating import command_for
from a2sb_trt_tools.cli.restorers import FileRestorer, ParallelRestorer
from a2sb_trt_tools.cli.side_files import replace_labels
from a2sb_trt_tools.naming.ledger import (
    LEDGER,
    fingerprint,
    is_another_recordings,
    path_from,
    record_origin,
)
from a2sb_trt_tools.naming.names import usual_name


@dataclass(frozen=True, kw_only=True)
class Request:
    """What a command asks for each of its files."""

    tasks: Sequence[Task]
    options: Options
    tasks_are_named: bool
    subtype: str | None
    bitrate: int | None
    overwrite: bool
    dry_run: bool
    plots: Mapping[Path, Path]  # by source
    labels: Mapping[Path, Path]


def _source_of(job: FilePair) -> Path | BinaryIO:
    return sys.stdin.buffer if job.source is PIPE else job.source


def _output_to_check(job: FilePair) -> Path | BinaryIO:
    """Any stream stands for a device, which is not opened until there is audio for it."""
    return sys.stdout.buffer if job.is_streamed() else job.output


@contextmanager
def _opened_output(job: FilePair) -> Iterator[Path | BinaryIO]:
    if job.output is PIPE:
        yield sys.stdout.buffer
    elif job.is_streamed():
        with destinations.open_stream(job.output) as device:
            yield device
    else:
        yield job.output


def _check_writable(output: Path) -> None:
    try:
        destinations.check_writable(str(output), output)
    except InputError as error:
        raise A2SBError(str(error)) from error  # its exit status is that of any failed write


def _print_estimate(job: FilePair, found: Estimate) -> None:
    lines = dict(found.summary)
    lines["work"] = f"{found.windows} windows, about {terminal.clock(found.seconds)}"
    lines["output"] = str(job.output)
    print(terminal.printable(str(job.source)))
    for label, text in lines.items():
        print(terminal.printable(f"  {label:7} {text}"), flush=True)


class FileQueue:
    """Runs the jobs of one restore command, and gathers their outcomes."""

    def __init__(self, jobs: JobList, request: Request) -> None:
        self._jobs = jobs
        self._request = request
        self._outcomes = Outcomes(left_out=dict(jobs.left_out))
        self._entered: set[FilePair] = set()  # in a ledger, by this command

    def estimate(self, open_restorer: Callable[[], Restorer]) -> None:
        """Make a dry run. The model is loaded only if a file needs it."""
        jobs = self._checked_jobs()
        if not jobs:
            return
        with open_restorer() as restorer:
            for job in jobs:
                with self._recording_failure(job):
                    self._estimate_file(job, restorer)

    def restore(self, open_restorer: Callable[[], AbstractContextManager[FileRestorer]]) -> None:
        """Restore the files. The model is loaded only if a file needs it."""
        jobs = self._checked_jobs()
        if not jobs:
            return
        hiding = nullcontext() if self._request.tasks_are_named else terminal.hiding_searches()
        with open_restorer() as restorer, hiding:
            # With too few files to keep every worker busy, all the workers share each file.
            if isinstance(restorer, ParallelRestorer) and len(jobs) >= max(restorer.workers, 2):
                self._deal_out(jobs, restorer)
                return
            for job in jobs:
                with self._recording_failure(job):
                    self._restore_file(job, restorer)

    def finish(self, report: Path | None) -> int:
        """Print a batch's summary, write the report, and give the exit status."""
        if self._jobs.batch and (self._jobs.pairs or self._outcomes.left_out):
            self._outcomes.say_summary(self._request.dry_run)
        if report:
            self._outcomes.write_report(report, self._request.dry_run)
        return self._outcomes.status()

    # Before the model is loaded

    def _checked_jobs(self) -> list[FilePair]:
        """The files that need work and pass their checks."""
        for folder, error in self._jobs.failed.items():
            self._outcomes.fail(folder, error)
        waiting = [job for job in self._jobs.pairs if not self._skip_if_done(job)]
        checked = []
        for job in waiting:
            if self._leave_out_if_no_audio(job):
                continue
            with self._recording_failure(job):
                self._check(job)
                checked.append(job)
        return checked

    def _skip_if_done(self, job: FilePair) -> bool:
        """A batch skips a file whose output exists. Tells whether this one is skipped."""
        if not self._jobs.batch or self._request.overwrite:
            return False
        if not destinations.holds_data(job.output):
            return False
        origin = self._jobs.origins.get(job.source)
        cause = f"{job.output} exists"
        reason = "its output exists"
        if origin and origin.fingerprint != fingerprint(job.source):
            cause += ", though the input has changed since"
            reason = "it has changed since its output was made: see --overwrite"
        elif not origin or origin.input != path_from(job.output.parent, job.source):
            self._enter_in_ledger(job)
        self._outcomes.skipped[job.source] = reason
        terminal.say(f"note: skipping {job.source}, as {cause}: see --overwrite")
        return True

    def _leave_out_if_no_audio(self, job: FilePair) -> bool:
        """A silent video, or a program that ends in .ts, is no failure. Tells if this is one."""
        if job.source in self._jobs.doubtful:
            try:
                inspect_file(job.source)
            except InputError as error:
                self._outcomes.left_out[job.source] = str(error).removeprefix(f"{job.source}: ")
        return job.source in self._outcomes.left_out

    def _check(self, job: FilePair) -> None:
        request = self._request
        may_exist = request.overwrite or request.dry_run
        output = _output_to_check(job)
        check_job(
            _source_of(job),
            output,
            subtype=request.subtype,
            bitrate=request.bitrate,
            overwrite=may_exist,
            track=request.options.track,
        )
        if not request.dry_run and not job.is_streamed():
            with about(job.source):
                _check_writable(job.output)

    # The work

    def _estimate_file(self, job: FilePair, restorer: Restorer) -> None:
        request = self._request
        with self._naming(job):
            found = restorer.estimate(
                job.source,
                request.tasks,
                request.options,
                output=_output_to_check(job),
                subtype=request.subtype,
                bitrate=request.bitrate,
            )
        _print_estimate(job, found)
        names = {
            "input": str(job.source),
            "output": str(job.output),
            "model": restorer.model,
            "backend": restorer.backend,
            "precision": restorer.precision,
        }
        self._outcomes.files.append(names | asdict(found))
        if not found.samplers:
            self._outcomes.unchanged[job.source] = NOTHING_TO_MEND
        self._show_damage(job, found)

    def _restore_file(self, job: FilePair, restorer: FileRestorer) -> None:
        request = self._request
        self._begin(job)
        with (
            self._naming(job),
            terminal.progress_bar(job.source.name) as update,
            _opened_output(job) as output,
        ):
            report = restorer.restore_file(
                _source_of(job),
                output,
                request.tasks,
                request.options,
                subtype=request.subtype,
                bitrate=request.bitrate,
                overwrite=request.overwrite,
                progress=lambda progress: update(*terminal.in_steps(progress)),
            )
        report = replace(report, output=str(job.output))  # a device's stream has no name
        self._record(job, report)
        self._show_damage(job, report)

    def _deal_out(self, jobs: Sequence[FilePair], restorer: ParallelRestorer) -> None:
        """Give each worker whole files."""
        request = self._request
        for job in jobs:
            self._begin(job)
        with terminal.progress_bar(f"{len(jobs)} files") as update:
            outcomes = restorer.restore_files(
                jobs,
                request.tasks,
                request.options,
                subtype=request.subtype,
                bitrate=request.bitrate,
                overwrite=request.overwrite,
                progress=update,
            )
            for index, outcome in outcomes:
                if isinstance(outcome, A2SBError):
                    self._skip_or_fail(jobs[index], outcome)
                else:
                    self._record(jobs[index], outcome)
                    with self._recording_failure(jobs[index]):
                        self._show_damage(jobs[index], outcome)
        # They finish in any order, and the report lists them as they were given.
        places = {str(job.source): index for index, job in enumerate(jobs)}
        self._outcomes.files.sort(key=lambda entry: places[entry["input"]])

    def _naming(self, job: FilePair) -> AbstractContextManager[None]:
        """In a batch, each message begins with the file that it is about."""
        return terminal.naming(job.source) if self._jobs.batch else nullcontext()

    # The ledger

    def _begin(self, job: FilePair) -> None:
        """Enter the output in the ledger, so that its draft is known as this input's."""
        if not self._jobs.named_output:
            usual = usual_name(job.source, self._request.options.difference)
            if job.output.name != usual:
                note(f"{job.source} goes to {job.output}, as {usual} is another recording's name")
        if not os.path.exists(job.output):
            self._enter_in_ledger(job)

    def _enter_in_ledger(self, job: FilePair) -> None:
        """One file that is restored beside itself, under its usual name, starts no ledger.

        A difference always does, since its audio cannot tell whose it is.
        """
        if self._jobs.named_output or self._request.dry_run:
            return
        ledger = job.output.parent / LEDGER
        is_usual = job.output == job.source.parent / usual_name(job.source)
        if is_usual and not self._jobs.batch and not os.path.exists(ledger):
            return
        try:
            record_origin(job.source, job.output)
            self._entered.add(job)
        except OSError as error:
            note(f"{ledger} cannot be written: {first_line(error)}")

    # Outcomes

    def _record(self, job: FilePair, report: Report) -> None:
        self._enter_in_ledger(job)
        took = terminal.clock(report.seconds)
        work = f"{report.windows} windows in {took}"
        terminal.say(f"wrote {report.output} ({work}): {in_words(report)}")
        self._outcomes.files.append(asdict(report) | {"command": command_for(job, report.settings)})
        if not report.changed:
            self._outcomes.unchanged[job.source] = why_unchanged(report)

    @contextmanager
    def _recording_failure(self, job: FilePair) -> Iterator[None]:
        """An error in the block becomes this file's outcome, and the command goes on."""
        try:
            yield
        except A2SBError as error:
            self._skip_or_fail(job, error)
        except OSError as error:
            self._outcomes.fail(job.source, A2SBError(f"{job.source}: {first_line(error)}"))

    def _skip_or_fail(self, job: FilePair, error: A2SBError) -> None:
        """In a batch, a file that another command is restoring, or has restored, is no failure."""
        is_taken = isinstance(error, OutputBusyError | OutputExistsError)
        if not (self._jobs.batch and is_taken):
            self._outcomes.fail(job.source, error)
        elif is_another_recordings(job.source, job.output, entered=job in self._entered):
            cause = f"{job.source}: another job took the name {job.output} for another recording"
            self._outcomes.fail(job.source, InputError(f"{cause}: run this command again"))
        else:
            is_busy = isinstance(error, OutputBusyError)
            reason = "another job is writing its output" if is_busy else "its output exists"
            self._outcomes.skipped[job.source] = reason
            terminal.say(f"note: skipping {job.source}, as {reason}")

    def _show_damage(self, job: FilePair, found: Estimate) -> None:
        """Write the labels and the plot, if they were asked for."""
        if self._request.labels:
            labels: list[Label] = [
                (each["start"], each["end"], each["channel"], each["kind"], each["filled"])
                for each in found.dropouts
            ]
            replace_labels(self._request.labels[job.source], labels, self._request.overwrite)
        if self._request.plots:
            self._draw(self._request.plots[job.source], job, found)

    def _draw(self, path: Path, job: FilePair, found: Estimate) -> None:
        from a2sb_trt_tools import plot  # which needs an extra

        start = self._request.options.start
        end = self._request.options.end
        track = self._request.options.track
        title = f"before: {terminal.printable(job.source.name)}"
        panels = [plot.panel(title, job.source, start, end, shown_at=start, track=track)]
        if not self._request.dry_run:
            shown = "difference" if self._request.options.difference else "after"
            title = f"{shown}: {terminal.printable(job.output.name)}"
            panels.append(plot.panel(title, job.output, 0, None, shown_at=start))
        sections = found.details.get("sections", [])
        dropouts = found.details.get("dropouts", [])
        plot.draw(path, panels, sections, dropouts)
