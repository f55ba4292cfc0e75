"""Gathers a job's stages: as totals, as a trace that Perfetto opens, and as NVTX ranges."""

import importlib
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from typing import Any

from a2sb_trt.backends.gpus import is_installed


class Recorder:
    def __init__(self) -> None:
        self._spans: list[tuple[str, str, float, float]] = []  # track, name, start, stop
        self._annotate = importlib.import_module("nvtx").annotate if is_installed("nvtx") else None

    @contextmanager
    def stage(self, name: str) -> Iterator[None]:
        track = "main" if threading.current_thread() is threading.main_thread() else "decoder"
        start = time.perf_counter()
        with self._annotate(name, domain="a2sb-trt") if self._annotate else nullcontext():
            yield
        self._spans.append((track, name, start, time.perf_counter()))

    def on_device(self, name: str, start: float, stop: float) -> None:
        self._spans.append((f"GPU {name}", f"GPU {name}", start, stop))

    def totals(self) -> dict[str, float]:
        totals: dict[str, float] = {span[1]: 0.0 for span in self._spans}
        for _, name, start, stop in self._spans:
            totals[name] += stop - start
        return totals

    def events(self) -> list[dict[str, Any]]:
        """In Chrome's trace format, whose unit is the microsecond."""
        tracks = list(dict.fromkeys(span[0] for span in self._spans))
        origin = min((span[2] for span in self._spans), default=0)
        events: list[dict[str, Any]] = [
            {"ph": "M", "name": "thread_name", "pid": 1, "tid": number, "args": {"name": track}}
            for number, track in enumerate(tracks, 1)
        ]
        for track, name, start, stop in self._spans:
            times = {"ts": 1e6 * (start - origin), "dur": 1e6 * (stop - start)}
            events.append(
                {"ph": "X", "name": name, "pid": 1, "tid": tracks.index(track) + 1} | times
            )
        return events
