"""All that one server holds: the model, the open recordings, and the jobs with their queues."""

import secrets
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from concurrent.futures import Future
from contextlib import contextmanager
from pathlib import Path
from threading import Condition, Event, Thread

from a2sb_trt import Progress, Restorer
from a2sb_trt_tools.serve.jobs import Job, JobRequest
from a2sb_trt_tools.serve.lane import Lane
from a2sb_trt_tools.serve.limits import ITEMS, RefusalError, ServerLimits
from a2sb_trt_tools.serve.metrics import Metrics, counting_into
from a2sb_trt_tools.serve.order import Order
from a2sb_trt_tools.serve.recordings import OpenRecording, PreviewStatus
from a2sb_trt_tools.serve.source import HeldFile
from a2sb_trt_tools.serve.storage import Folder, Storage
from a2sb_trt_tools.terminal import printable

_LONGEST_PAUSE_SECONDS = 2  # of a job for previews, after each of its batches
_LANES = ("jobs", "restore", "reading", "previews")


class Service:
    """Each kind of work has one thread, so memory does not grow with the number of clients.

    They share the model a batch at a time. A request that waits for its audio is not queued behind
    the jobs, and both pause while a preview is made.
    """

    def __init__(
        self, restorer: Restorer, model_flags: Sequence[str], limits: ServerLimits, storage: Storage
    ) -> None:
        self.instance = secrets.token_hex(16)
        self.restorer = restorer
        self.model_flags = model_flags
        self.limits = limits
        self.storage = storage
        self.metrics = Metrics()
        self._recordings: dict[str, OpenRecording] = {}
        self._jobs: dict[str, Job] = {}
        self._jobs_started = 0
        self._turns: dict[Job, Future[None]] = {}  # of the jobs that have not ended
        self._lanes = {name: Lane(name, self.metrics) for name in _LANES}
        self._arriving: Counter[str] = Counter()  # requests that hold a place, by kind
        self._changed = Condition()  # guards all of the above
        self._closing = Event()
        self.arriving_keys: set[str] = set()  # of jobs' requests; only the event loop uses it
        self._sweeper = Thread(target=self._sweep, daemon=True)
        self._sweeper.start()

    @contextmanager
    def place_among(self, kind: str) -> Iterator[None]:
        """Hold a place in a queue while a request arrives. Refuses it at once if there is none."""
        with self._changed:
            kept, unfinished = self._count(kind)
            self.limits.check_queue(unfinished + self._arriving[kind], kind)
            if kept >= ITEMS:
                raise RefusalError(429, f"{ITEMS} {kind} are kept already: delete some")
            self._arriving[kind] += 1
        try:
            yield
        finally:
            with self._changed:
                self._arriving[kind] -= 1
                self._changed.notify_all()

    def _count(self, kind: str) -> tuple[int, int]:
        """How many of a kind are kept, and how many of those are unfinished."""
        if kind == "jobs":
            unfinished = [job for job in self._jobs.values() if not job.ended]
            return len(self._jobs), len(unfinished)
        if kind == "recordings":
            states = [each.status.state for each in self._recordings.values()]
            return len(states), states.count("reading")
        return 0, 0  # a preview's request holds its place until the preview is made

    def _missing(self, what: str) -> RefusalError:
        unused = f"when it is unused for {self.limits.keep_minutes:g} minutes"
        rule = f"one is deleted {unused}, or when the server stops"
        return RefusalError(404, f"there is no such {what}: {rule}")

    def open_file(self, path: Path) -> None:
        """Open one of the user's own files. It never expires, and is never changed."""
        source = HeldFile(
            path.absolute(), printable(path.name), Folder(self.storage), printable(str(path))
        )
        self.open_recording(source, uploaded=False)
        source.folder.release()

    def open_recording(
        self, source: HeldFile, *, uploaded: bool, track: int | None = None
    ) -> OpenRecording:
        source.folder.hold()
        opened = OpenRecording(source, uploaded=uploaded, track=track)
        with self._changed:
            self._recordings[opened.status.id] = opened
        self._lanes["reading"].submit(lambda: opened.load(self.restorer, self.limits))
        return opened

    def recordings(self) -> list[OpenRecording]:
        with self._changed:
            return [*self._recordings.values()]

    def keep_recordings(self) -> None:
        for opened in self.recordings():
            opened.last_used = time.monotonic()

    def recording(self, key: str) -> OpenRecording:
        found = self._recordings.get(key)
        if not found:
            raise self._missing("recording")
        found.last_used = time.monotonic()
        return found

    def delete_recording(self, key: str) -> None:
        opened = self._recordings.pop(key, None)
        if opened:
            opened.close()

    def preview(self, opened: OpenRecording, order: Order, cancel: Event) -> Future[PreviewStatus]:
        lane = self._lanes["previews"]
        return lane.submit(lambda: opened.make_preview(order, counting_into(lane.windows), cancel))

    def start_job(self, folder: Folder, asked: JobRequest, *, waited_for: bool) -> Job:
        lane = self._lanes["restore" if waited_for else "jobs"]
        count_windows = counting_into(lane.windows)

        def between_batches(progress: Progress) -> None:
            count_windows(progress)
            self._give_way()

        with self._changed:
            job = Job(folder, asked, self._jobs_started + 1)
            asked.source.folder.hold()
            folder.hold()
            self._jobs_started += 1
            self._jobs[folder.id] = job
            turn = lane.submit(lambda: job.run(self.restorer, between_batches))
            self._turns[job] = turn
            folder.hold()  # until the thread has stopped writing there
            turn.add_done_callback(lambda _: self._ended(job, turn))
        return job

    def _give_way(self) -> None:
        with self._changed:
            self._changed.wait_for(lambda: not self._arriving["previews"], _LONGEST_PAUSE_SECONDS)

    def _ended(self, job: Job, turn: Future[None]) -> None:
        if turn.cancelled():
            job.end("cancelled")
        self.metrics.jobs.labels(job.status.state).inc()
        job.folder.release()
        with self._changed:
            del self._turns[job]

    def jobs(self) -> list[Job]:
        with self._changed:
            return [*self._jobs.values()]

    def job(self, key: str) -> Job:
        found = self._jobs.get(key)
        if not found:
            raise self._missing("job")
        return found

    def job_with_key(self, key: str) -> Job | None:
        return next((job for job in self.jobs() if job.key == key), None)

    def cancel_job(self, job: Job) -> None:
        job.cancel.set()
        with self._changed:
            turn = self._turns.get(job)
            if turn:
                turn.cancel()

    def delete_job(self, key: str) -> None:
        job = self._jobs.pop(key, None)
        if job:
            self.cancel_job(job)
            job.folder.release()

    def _sweep(self) -> None:
        """Delete whatever has been unused for too long, until the service closes."""
        kept = 60 * self.limits.keep_minutes
        while not self._closing.wait(min(kept / 10, 10)):
            self.storage.remove_abandoned(kept)
            oldest = time.monotonic() - kept
            for job in self.jobs():
                if job.ended and job.last_used < oldest:
                    self.delete_job(job.status.id)
            for opened in self.recordings():
                if opened.status.uploaded and opened.last_used < oldest:
                    self.delete_recording(opened.status.id)

    def close(self) -> None:
        self._closing.set()
        self._sweeper.join()
        for job in self.jobs():
            self.delete_job(job.status.id)
        for opened in self.recordings():
            self.delete_recording(opened.status.id)
        for lane in self._lanes.values():
            lane.close()
