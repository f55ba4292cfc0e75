"""Restoring on a pool: many files are dealt out whole, and one is cut into ranges."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from logging import WARNING
from pathlib import Path

from a2sb_trt.audio.signal import CHUNK, Samples
from a2sb_trt.common.monitor import Monitor
from a2sb_trt.common.notes import OF_SEARCH, log, note
from a2sb_trt.errors import A2SBError
from a2sb_trt.options import Options
from a2sb_trt.pipeline.job import FileJob, Place, run_job
from a2sb_trt.pipeline.plan import Plan
from a2sb_trt.report import OnProgress, Progress, Report
from a2sb_trt.tasks import Task
from a2sb_trt_tools.cluster import shards
from a2sb_trt_tools.cluster.pool import Pool


class PoolRenderer:
    """Renders a plan on a pool, in ranges. Only this process touches the job's files."""

    def __init__(self, pool: Pool) -> None:
        assert pool.setup
        self._pool = pool
        self.setup = pool.setup
        self.settings = pool.settings
        self.automatic = pool.automatic

    def render(self, plan: Plan, start: int, stop: int, monitor: Monitor) -> Iterator[Samples]:
        ranges = shards.cut(plan, start, stop, self._pool.size)
        windows = sum(plan.cost(*each).windows for each in ranges)
        monitor.expect(windows, plan.effort(start, stop), self.setup.window_effort)
        monitor.count(0)
        return plan.counted(self._blocks(plan, ranges, monitor), start, monitor)

    def _blocks(
        self, plan: Plan, ranges: list[tuple[int, int]], monitor: Monitor
    ) -> Iterator[Samples]:
        counted: dict[int, int] = {}  # the windows of each range so far

        def show(index: int, posted: Progress | Monitor) -> None:
            monitor.count(posted.windows - counted.get(index, 0))
            counted[index] = posted.windows

        for index, reply in self._pool.run(shards.shards(plan, ranges), show, in_order=True):
            for level, text, _ in reply.notes:
                if level >= WARNING:
                    note(text)
                else:
                    log.log(level, "%s", text)
            if isinstance(reply.value, A2SBError):
                raise reply.value
            audio, part = reply.value
            show(index, part)
            monitor.cells += part.cells
            monitor.phase_error += part.phase_error
            yield from (audio[at : at + CHUNK].copy() for at in range(0, len(audio), CHUNK))


class PoolRestorer:
    """Restores files as a `Restorer` does, but on a pool of workers."""

    def __init__(self, pool: Pool) -> None:
        self._pool = pool
        self._renderer = PoolRenderer(pool)
        self.workers = pool.size
        model, backend, precision = self._renderer.setup
        log.info("model %s on %s in %s; workers: %d", model.name, backend, precision, pool.size)

    def restore_file(
        self,
        source: Place,
        output: Place,
        task: Sequence[Task],
        options: Options,
        *,
        subtype: str | None,
        bitrate: int | None,
        overwrite: bool,
        progress: OnProgress,
    ) -> Report:
        """Cut one file into ranges, which the workers share."""
        job = FileJob(source, output, task, options, subtype, overwrite, bitrate)
        return run_job(job, self._renderer, Monitor(progress))

    def restore_files(
        self,
        paths: Sequence[tuple[Path, Path]],
        task: Sequence[Task],
        options: Options,
        *,
        subtype: str | None,
        bitrate: int | None,
        overwrite: bool,
        progress: Callable[[int, int], None],
    ) -> Iterator[tuple[int, Report | A2SBError]]:
        """Deal out whole files. Gives each one's place in `paths` and its outcome, as they finish.

        Each of `paths` is a source and its output. Progress is in bytes.
        """
        jobs = [
            FileJob(
                source.absolute(), output.absolute(), task, options, subtype, overwrite, bitrate
            )
            for source, output in paths
        ]
        sizes = [_size(source) for source, _ in paths]
        # The largest go first, so that no long file is left for last.
        order = sorted(range(len(jobs)), key=lambda place: -sizes[place])
        total = sum(sizes)
        finished = 0
        under_way: dict[int, int] = {}  # the bytes done of each file that a worker has

        def show(index: int, posted: Progress) -> None:
            under_way[index] = int(sizes[order[index]] * (posted.fraction or 0))
            progress(finished + sum(under_way.values()), total)

        items = [jobs[n] for n in order]
        for index, (outcome, notes) in self._pool.run(items, show, in_order=False):
            source, output = paths[order[index]]
            under_way.pop(index, None)
            finished += sizes[order[index]]
            progress(finished + sum(under_way.values()), total)
            for level, text, is_of_search in notes:
                log.log(level, "%s: %s", source, text, extra={OF_SEARCH: is_of_search})
            if isinstance(outcome, Report):
                outcome = replace(outcome, input=str(source), output=str(output))
            else:
                cause = str(outcome).removeprefix(f"{source.absolute()}: ")
                outcome.args = (f"{source}: {cause}",)  # by the name that the user gave
            yield order[index], outcome


def _size(path: Path) -> int:
    try:
        return path.stat().st_size
    except OSError:  # its worker will say so
        return 0
