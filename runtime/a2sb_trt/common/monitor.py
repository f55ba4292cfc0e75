"""A running job's counters, its progress callback and its cancellation."""

import math
from dataclasses import dataclass
from threading import Event

from a2sb_trt.errors import CancelledError
from a2sb_trt.report import OnProgress, Progress

_NOTICEABLE_EFFORT = 0.25  # the caller is not told of less


@dataclass
class Monitor:
    """One job's link to its caller. Long loops call `check` or `count`, so a job stops soon."""

    progress: OnProgress | None = None
    cancel: Event | None = None
    total_windows: int | None = None
    windows: int = 0
    cells: int = 0  # that the network generated
    phase_error: float = 0.0  # summed over those cells
    total_effort: float = 0.0  # see `common.effort`
    effort: float = 0.0
    window_effort: float = 1.0  # what a window weighs against it
    _told_effort: float = 0.0

    def expect(self, windows: int, effort: float, window_effort: float) -> None:
        """Set the size of the whole job."""
        self.total_windows = windows
        self.total_effort = effort if effort >= _NOTICEABLE_EFFORT else 0.0
        self.window_effort = window_effort

    def check(self) -> None:
        """Raise CancelledError if the job has been cancelled."""
        if self.cancel and self.cancel.is_set():
            raise CancelledError("the job was cancelled")

    def count(self, windows: int) -> None:
        """Add finished windows, and tell the caller."""
        self.windows += windows
        self._told_effort = self.effort
        if self.progress:
            self.progress(Progress(self.windows, self.total_windows, self._fraction()))
        self.check()

    def count_effort(self, effort: float) -> None:
        """Add finished effort. The caller is told if no window has told them for a while."""
        if self.effort == self.total_effort:
            return
        self.effort += effort
        finished = math.isclose(self.effort, self.total_effort)
        if finished:
            self.effort = self.total_effort  # the sum of the parts is rounded
        if finished or self.effort - self._told_effort >= _NOTICEABLE_EFFORT:
            self.count(0)

    def _fraction(self) -> float | None:
        if self.total_windows is None:
            return None
        done = self.windows * self.window_effort + self.effort
        whole = self.total_windows * self.window_effort + self.total_effort
        return min(done / whole, 1.0) if whole else 1.0
