"""Restoring one whole file for a client."""

import time
from dataclasses import asdict
from datetime import UTC, datetime
from pathlib import Path
from threading import Event
from typing import Any, Literal, NamedTuple

from anyio import from_thread
from pydantic import BaseModel, Field

from a2sb_trt import CancelledError, Progress, Restorer, inspect_file
from a2sb_trt.common.ffmpeg_words import FileWords
from a2sb_trt.report import OnProgress
from a2sb_trt_kernels.interface import RATE
from a2sb_trt_tools.serve.limits import RefusalError, ServerLimits
from a2sb_trt_tools.serve.order import Order
from a2sb_trt_tools.serve.source import HeldFile
from a2sb_trt_tools.serve.storage import Folder

_HEADER_BYTES = 2**16
_BRIEF_COMMAND = 600  # characters


class JobStatus(BaseModel):
    id: str
    number: int = Field(description="Counted from 1 since the server started.")
    submitted: str = Field(description="In UTC, as in 2026-01-31T12:00:00Z.")
    name: str
    source: str | None = Field(description="The id of the open recording that it was made from.")
    result_name: str
    difference: bool = Field(description="Whether the result holds only what changed.")
    command: str = Field(description="The command line that gives the same result.")
    state: Literal["queued", "running", "done", "failed", "cancelled"] = "queued"
    progress: float = Field(default=0, description="From 0 to 1.")
    seconds_left: float | None = None
    error: str | None = None
    report: dict[str, Any] | None = Field(
        default=None, description="A file's entry in restore's report."
    )

    def in_brief(self) -> "JobStatus":
        """For polling. With thousands of gaps, the whole takes megabytes."""
        brief = self.model_copy()
        if len(brief.command) > _BRIEF_COMMAND:
            brief.command = f"{brief.command[:_BRIEF_COMMAND]}…"
        if brief.report:
            brief.report = {key: brief.report[key] for key in ("notes", "seconds")}
        return brief


class JobRequest(NamedTuple):
    """What a request asks of a job."""

    source: HeldFile
    order: Order
    command: str
    recording: str | None  # the id of the open one that holds the source
    key: str | None  # the client's, by which a repeat of the request is known


def bytes_needed(
    source: HeldFile, order: Order, limits: ServerLimits, seconds: float | None
) -> int:
    """The most that a draft and its result take. With no `seconds`, the file is decoded to see.

    This runs in a request's worker thread.
    """

    def check(decoded: float) -> None:
        from_thread.check_cancelled()  # as the request is when the server stops
        limits.check_length(decoded)

    info = inspect_file(
        source.path, track=order.options.track, decode=seconds is None, progress=check
    )
    if seconds is None:
        seconds = (info.length or 0) / info.rate
    width = 8 if (order.subtype or "").upper() == "DOUBLE" else info.sample_bytes
    audio = seconds * max(info.rate, RATE) * info.channels * width
    return round(2 * audio) + source.path.stat().st_size + _HEADER_BYTES  # with any metadata


class Job:
    """It holds its own folder, and its source's until it ends."""

    def __init__(self, folder: Folder, asked: JobRequest, number: int) -> None:
        self.folder = folder
        self.key = asked.key
        self._source = asked.source
        self._order = asked.order
        name = self._order.result_name(self._source)
        self.status = JobStatus(
            id=folder.id,
            number=number,
            submitted=datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%SZ"),
            name=self._source.name,
            source=asked.recording,
            result_name=name,
            difference=self._order.options.difference,
            command=asked.command,
        )
        self.result = folder.path / f"result{Path(name).suffix}"
        self.cancel = Event()
        self.last_used = time.monotonic()
        self.failure: RefusalError | None = None

    @property
    def ended(self) -> bool:
        return self.status.state not in ("queued", "running")

    def run(self, restorer: Restorer, between_batches: OnProgress) -> None:
        """Do the work. `between_batches` may wait."""
        status = self.status
        order = self._order
        source = self._source
        started: float | None = None  # at the first progress, which follows the survey

        def count(progress: Progress) -> None:
            nonlocal started
            if started is None:
                started = time.monotonic()
            done = progress.fraction
            if done:
                status.progress = done
                status.seconds_left = (time.monotonic() - started) * (1 - done) / done
            between_batches(progress)

        status.state = "running"
        try:
            report = restorer.restore_file(
                source.path,
                self.result,
                order.tasks,
                order.options,
                subtype=order.subtype,
                bitrate=order.bitrate,
                progress=count,
                cancel=self.cancel,
            )
        except CancelledError:
            self.end("cancelled")
        except Exception as error:
            self.failure = source.refusal(error)
            status.error = str(self.failure)
            self.end("failed")
        else:
            report.settings["restorer"]["model"] = report.model  # and not its folder
            without_our_paths = {
                "input": source.name,
                "output": status.result_name,
                "notes": [self._public(note) for note in report.notes],
            }
            status.report = asdict(report) | without_our_paths
            status.progress = 1
            self.end("done")

    def _public(self, note: str) -> str:
        """A note with the client's names for the files. In a command, they stay quoted."""
        ours = FileWords.of(self._source.path, self.result)
        theirs = FileWords.of(Path(self._source.typed), Path(self.status.result_name))
        return self._source.public(ours.replace_with(theirs, note))

    def end(self, state: Literal["done", "failed", "cancelled"]) -> None:
        """Keep nothing but the result."""
        self._source.folder.release()
        self.folder.keep_only(self.result)
        self.last_used = time.monotonic()
        self.status.seconds_left = None
        self.status.state = state  # last, since other threads wait for it
