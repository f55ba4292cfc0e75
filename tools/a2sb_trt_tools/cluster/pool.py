"""A pool of Ray actors. Ray places them; when one dies, its item goes to the next that is free.

Ray's own retries would wait for the same actor, which is for ever if its machine is gone.
"""

from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import Any

import ray
from ray.exceptions import RayError

from a2sb_trt.backends import Settings
from a2sb_trt.backends.choice import capabilities
from a2sb_trt.backends.devices import CPU
from a2sb_trt.common.notes import log, note
from a2sb_trt.errors import A2SBError, first_line
from a2sb_trt.pipeline.job import FileJob
from a2sb_trt.pipeline.renderer import ModelSetup, left_to_auto
from a2sb_trt.report import Progress
from a2sb_trt_tools.cluster.connection import share_out
from a2sb_trt_tools.cluster.shards import Shard
from a2sb_trt_tools.cluster.worker import ProgressBoard, Reply, Worker

Item = Shard | FileJob
_MOST_DEATHS = 3  # over one item
_OPEN_ITEMS_A_WORKER = 2  # which bounds the audio that is held in memory
_POLL_SECONDS = 0.25
_PATIENCE_SECONDS = 60  # before the user is told that no worker has loaded yet


class _OpenItems:
    """The items of one call of `Pool.run`, by number. One is open until its reply is given."""

    def __init__(self) -> None:
        self.open: dict[int, Item] = {}
        self.waiting: deque[int] = deque()  # for a worker
        self.replies: dict[int, Reply] = {}
        self.deaths: Counter[int] = Counter()

    def add(self, number: int, item: Item) -> None:
        self.open[number] = item
        self.waiting.append(number)

    def is_under_way(self, number: int) -> bool:
        return number in self.open and number not in self.replies

    def count_death(self, number: int, cause: str) -> None:
        """Put the item first in line again, unless it has cost too many workers."""
        self.deaths[number] += 1
        if self.deaths[number] < _MOST_DEATHS:
            note(f"a worker died, and its work is redone: {cause}")
            self.waiting.appendleft(number)
        else:
            error = A2SBError(f"{_MOST_DEATHS} workers died over it: {cause}")
            self.replies[number] = Reply(error, [])

    def close_answered(self, in_order: bool) -> Iterator[tuple[int, Reply]]:
        for number in sorted(self.replies):
            if not in_order or number == min(self.open):
                del self.open[number]
                yield number, self.replies.pop(number)


class Pool:
    """Workers that have loaded the same model, back end and precision: its `setup`."""

    def __init__(self, workers: int | None, model: str, backend: str, settings: Settings) -> None:
        nodes = [node["Resources"] for node in ray.nodes() if node["Alive"]]
        wants_gpus = capabilities(backend).supports_gpus and settings.device != CPU
        shares = share_out(nodes, workers, gpu=wants_gpus)
        self.size = shares.workers
        self._board = (
            ray.remote(ProgressBoard)
            .options(num_cpus=0, max_restarts=-1, max_task_retries=-1)
            .remote()
        )
        self._class = ray.remote(Worker).options(num_cpus=shares.cores, num_gpus=shares.gpus)
        settings = replace(settings, threads=shares.cores or None)
        self._arguments = model, backend, settings, self._board
        self._idle: deque[Any] = deque()
        self._loading: dict[Any, Any] = {}  # workers, by the reply that they owe
        self._busy: dict[Any, tuple[Any, int]] = {}  # likewise, with the number of their item
        self._next_number = 0  # never reused, so that a late reply to an earlier run is known
        self.setup: ModelSetup | None = None
        self.settings = settings
        self.automatic = left_to_auto(backend, settings)
        self._posts = self._board.take.remote()  # a reply that the board owes
        for _ in range(self.size):
            self._start_worker()
        loaded, _ = ray.wait(list(self._loading), timeout=_PATIENCE_SECONDS)
        if not loaded:
            note("still waiting for a worker to load: ray status shows what is in use")
        while not self._idle:
            self._check_alive()
            loaded, _ = ray.wait(list(self._loading))
            self._admit(loaded[0])

    def _start_worker(self) -> None:
        worker = self._class.remote(*self._arguments)
        self._loading[worker.describe.remote()] = worker

    def _check_alive(self) -> None:
        if not (self._idle or self._loading or self._busy):
            raise A2SBError("every worker died while loading the model: try fewer --workers")

    def _admit(self, owed: Any) -> None:
        """Take in a worker that has finished loading. The first one settles the pool's setup."""
        worker = self._loading.pop(owed)
        try:
            setup, notes = ray.get(owed)
        except RayError as error:
            note(f"a worker died while loading the model: {_reason(error)}")
            return
        if self.setup is None:  # the others would only repeat the first one's notes
            for level, text, _ in notes:
                log.log(level, "%s", text)
        if isinstance(setup, A2SBError):
            if self.setup is None:
                raise setup
            note(f"going on without a worker: {setup}")
            return
        self.setup = self.setup or setup
        if setup.identity() == self.setup.identity():
            self._idle.append(worker)
        else:  # its audio would differ from the others'
            note(
                "going on without a worker that has another model, back end or precision: "
                "name all three"
            )

    def run(
        self, items: Iterable[Item], on_progress: Callable[[int, Progress], None], *, in_order: bool
    ) -> Iterator[tuple[int, Reply]]:
        """Give each item's place in `items` with its reply. Two items a worker are open at most."""
        first = self._next_number
        coming = iter(items)
        run = _OpenItems()
        while True:
            self._open_items(run, coming)
            if not run.open:
                return
            self._deal_out(run)
            self._check_alive()
            for number, outcome in self._outcomes():
                if number < first:  # of a run that was given up
                    continue
                if isinstance(outcome, Progress):
                    if run.is_under_way(number):
                        on_progress(number - first, outcome)
                elif isinstance(outcome, Reply):
                    run.replies[number] = outcome
                else:
                    run.count_death(number, outcome)
            for number, reply in run.close_answered(in_order):
                yield number - first, reply

    def _open_items(self, run: _OpenItems, coming: Iterator[Item]) -> None:
        """Take an item for each idle worker, or one to have at hand if all are busy."""
        wanted = max(len(self._idle), 1)
        while len(run.waiting) < wanted and len(run.open) < _OPEN_ITEMS_A_WORKER * self.size:
            item = next(coming, None)
            if item is None:
                return
            run.add(self._next_number, item)
            self._next_number += 1

    def _deal_out(self, run: _OpenItems) -> None:
        while run.waiting and self._idle:
            worker = self._idle.popleft()
            number = run.waiting.popleft()
            owed = worker.do.remote(number, run.open[number], run.deaths[number] > 0)
            self._busy[owed] = worker, number

    def _outcomes(self) -> Iterator[tuple[int, Progress | Reply | str]]:
        """Waits a moment for news of items. Text is the cause of a worker's death."""
        arrived, _ = ray.wait([*self._busy, *self._loading], timeout=_POLL_SECONDS)
        for owed in arrived:
            if owed in self._loading:
                self._admit(owed)
                continue
            worker, number = self._busy.pop(owed)
            try:
                reply = ray.get(owed)
            except RayError as error:
                ray.kill(worker)
                self._start_worker()
                yield number, _reason(error)
            else:
                self._idle.append(worker)
                yield number, reply
        has_answered, _ = ray.wait([self._posts], timeout=0)
        if has_answered:
            posted = ray.get(self._posts)
            self._posts = self._board.take.remote()
            yield from posted.items()


def _reason(error: RayError) -> str:
    return first_line(getattr(error, "cause", None) or error)
