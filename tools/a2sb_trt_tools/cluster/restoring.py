"""Restoring on a pool: many files are dealt out whole, and one is cut into ranges."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from logging import WARNING
from pathlib import Path

from a2sb_trt.audio.signal import CHUNK, Samples
from a2sb_trt.common.monitor import Monitor
from a2sb_trt.common.notes import log, note
from a2sb_trt.errors import A2SBError
from a2sb_trt.pipeline.job import FileJob, name_of
from a2sb_trt.pipeline.plan import Plan
from a2sb_trt.report import Progress, Report
from a2sb_trt_tools.cluster import shards
from a2sb_trt_tools.cluster.pool import Pool


class PoolRenderer:
    """Renders a plan on a pool, in ranges. Only this process touches the job's files."""

    def __init__(self, pool: Pool) -> None:
        assert pool.setup
        self._pool, self.workers, self.setup = pool, pool.size, pool.setup
        self.automatic = pool.automatic
        names = self.setup.model.name, self.setup.backend, self.setup.precision
        log.info("model %s on %s in %s; workers: %d", *names, pool.size)

    def render(self, plan: Plan, start: int, stop: int, monitor: Monitor) -> Iterator[Samples]:
        ranges = shards.cut(plan, start, stop, self.workers)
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
            for level, text in reply.notes:
                note(text) if level >= WARNING else log.log(level, "%s", text)
            if isinstance(reply.value, A2SBError):
                raise reply.value
            audio, part = reply.value
            show(index, part)
            monitor.cells += part.cells
            monitor.phase_error += part.phase_error
            yield from (audio[at : at + CHUNK].copy() for at in range(0, len(audio), CHUNK))

    def restore_files(
        self, jobs: Sequence[FileJob], progress: Callable[[int, int], None]
    ) -> Iterator[tuple[int, Report | A2SBError]]:
        """Deal out whole files. Gives each one's place in `jobs` and its outcome, as they finish.

        Progress is in bytes.
        """
        paths = [(Path(name_of(job.source)), Path(str(job.output))) for job in jobs]
        sizes = [_size(source) for source, _ in paths]
        order = sorted(range(len(jobs)), key=lambda n: -sizes[n])  # no long file is left for last
        finished, total, under_way = 0, sum(sizes), {}

        def show(index: int, posted: Progress) -> None:
            under_way[index] = int(sizes[order[index]] * (posted.fraction or 0))
            progress(finished + sum(under_way.values()), total)

        items = (
            replace(jobs[n], source=paths[n][0].absolute(), output=paths[n][1].absolute())
            for n in order
        )
        for index, (outcome, notes) in self._pool.run(items, show, in_order=False):
            source, output = paths[order[index]]
            under_way.pop(index, None)
            finished += sizes[order[index]]
            progress(finished + sum(under_way.values()), total)
            for level, text in notes:
                log.log(level, "%s: %s", source, text)
            if isinstance(outcome, Report):
                outcome = replace(outcome, input=str(source), output=str(output))
            else:
                outcome.args = (f"{source}: {str(outcome).removeprefix(f'{source.absolute()}: ')}",)
            yield order[index], outcome


def _size(path: Path) -> int:
    try:
        return path.stat().st_size
    except OSError:  # its worker will say so
        return 0
