"""A build's progress, and the way to stop it. Both go through TensorRT's progress monitor."""

import time
from dataclasses import dataclass
from datetime import timedelta
from threading import Lock
from typing import Any

from a2sb_trt.common.notes import log

SECONDS_BETWEEN_LINES = 10.0
_SHOWN_PHASES = 2  # the innermost


@dataclass
class _StepCount:
    steps: int
    done: int = 0


class BuildProgress:
    """TensorRT's threads report nested phases to it, and the waiting thread logs them.

    It gives no percentage, since one step may take a thousand times as long as the next.
    """

    def __init__(self) -> None:
        self.is_stopped = False
        self._phases: dict[str, _StepCount] = {}  # those under way, by name, from the outermost
        self._lock = Lock()
        self._started_at = time.monotonic()
        self._shown_at = self._started_at

    def monitor(self, api: Any) -> object:
        """An object for a builder's configuration, which must outlive the build."""
        progress = self

        class ProgressMonitor(api.IProgressMonitor):  # type: ignore[misc]
            def __init__(self) -> None:
                api.IProgressMonitor.__init__(self)

            def phase_start(self, phase_name: str, parent_phase: str, num_steps: int) -> None:
                with progress._lock:
                    progress._phases[phase_name] = _StepCount(num_steps)

            def step_complete(self, phase_name: str, step: int) -> bool:
                with progress._lock:
                    if phase_name in progress._phases:
                        progress._phases[phase_name].done = step + 1
                return not progress.is_stopped

            def phase_finish(self, phase_name: str) -> None:
                with progress._lock:
                    progress._phases.pop(phase_name, None)

        return ProgressMonitor()

    def stop(self) -> None:
        """TensorRT gives up when it has finished its present step."""
        self.is_stopped = True

    def show(self) -> None:
        """Log a line, if one is due."""
        now = time.monotonic()
        if now - self._shown_at < SECONDS_BETWEEN_LINES:
            return
        self._shown_at = now
        with self._lock:
            counts = [
                f"{name.lower()} ({phase.done} of {phase.steps})"
                for name, phase in self._phases.items()
                if phase.steps > 1
            ]
        elapsed = timedelta(seconds=round(now - self._started_at))
        log.info("after %s: %s", elapsed, ", ".join(counts[-_SHOWN_PHASES:]) or "building")
