"""Ray's actors: a worker that holds a model, and a board on which workers post their progress."""

import time
from dataclasses import replace
from logging.handlers import BufferingHandler
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from a2sb_trt.backends import Settings
from a2sb_trt.common.monitor import Monitor
from a2sb_trt.common.notes import OF_SEARCH
from a2sb_trt.errors import A2SBError, InputError
from a2sb_trt.models.catalogue import find_model
from a2sb_trt.pipeline.job import FileJob, name_of, run_job
from a2sb_trt.pipeline.renderer import LoadedModel
from a2sb_trt.report import Progress
from a2sb_trt_tools.cluster.shards import Shard
from a2sb_trt_tools.terminal import showing_log

_SECONDS_BETWEEN_POSTS = 0.25
_MOST_NOTES = 1000


class ProgressBoard:
    def __init__(self) -> None:
        self._progress: dict[int, Progress] = {}

    def post(self, number: int, progress: Progress) -> None:
        self._progress[number] = progress

    def take(self) -> dict[int, Progress]:
        taken = self._progress
        self._progress = {}
        return taken


class Reply(NamedTuple):
    """A worker's result or error, and its log. Errors are values, so Ray adds no traceback."""

    value: Any
    notes: list[tuple[int, str, bool]]  # from the log: a level, a message, and its OF_SEARCH


class Worker:
    """Loads a model once, then runs whole files and shards as the Restorer would."""

    def __init__(self, model: str, backend: str, settings: Settings, board: Any) -> None:
        self._board = board
        self._log = BufferingHandler(_MOST_NOTES)
        self._posted = 0.0  # when progress was last posted
        self._failure: A2SBError | None = None
        try:
            with showing_log(self._log):
                self._loaded = LoadedModel(find_model(model), backend, settings)
        except A2SBError as error:
            self._failure = error

    def _reply(self, value: object) -> Reply:
        notes = [
            (record.levelno, record.getMessage(), hasattr(record, OF_SEARCH))
            for record in self._log.buffer
        ]
        self._log.flush()
        return Reply(value, notes)

    def describe(self) -> Reply:
        return self._reply(self._failure or self._loaded.setup)

    def do(self, number: int, item: Shard | FileJob, again: bool) -> Reply:
        """Run an item, `again` if another worker died over it."""
        monitor = Monitor(lambda progress: self._post(number, progress))
        try:
            with showing_log(self._log):
                if isinstance(item, Shard):
                    blocks = self._loaded.render(item.plan, item.start, item.stop, monitor)
                    audio = np.concatenate(list(blocks))
                    return self._reply((audio, replace(monitor, progress=None)))
                if not Path(name_of(item.source)).exists():
                    cause = f"{item.source}: a worker cannot see it"
                    raise InputError(f"{cause}: give every node the same storage")
                # The worker that died may have got as far as the output.
                job = replace(item, overwrite=item.overwrite or again)
                return self._reply(run_job(job, self._loaded, monitor))
        except A2SBError as error:
            return self._reply(error)

    def _post(self, number: int, progress: Progress) -> None:
        if time.monotonic() - self._posted >= _SECONDS_BETWEEN_POSTS:
            self._board.post.remote(number, progress)
            self._posted = time.monotonic()
