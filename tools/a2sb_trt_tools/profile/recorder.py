"""Gathers a job's stages: as totals, as a trace that Perfetto opens, and as NVTX ranges."""

import importlib
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from typing import Any, NamedTuple

from a2sb_trt.backends.gpus import is_installed


class _Span(NamedTuple):
    track: str  # a thread, or a GPU's stream
    name: str
    start: float
    stop: float


class Recorder:
    def __init__(self) -> None:
        self._spans: list[_Span] = []
        self._annotate = importlib.import_module("nvtx").annotate if is_installed("nvtx") else None

    @contextmanager
    def stage(self, name: str) -> Iterator[None]:
        track = "main"
        if threading.current_thread() is not threading.main_thread():
            track = "encoder" if name == "write" else "decoder"
        start = time.perf_counter()
        with self._annotate(name, domain="a2sb-trt") if self._annotate else nullcontext():
            yield
        self._spans.append(_Span(track, name, start, time.perf_counter()))

    def on_device(self, name: str, start: float, stop: float) -> None:
        self._spans.append(_Span(f"GPU {name}", f"GPU {name}", start, stop))

    def totals(self) -> dict[str, float]:
        totals = {span.name: 0.0 for span in self._spans}
        for span in self._spans:
            totals[span.name] += span.stop - span.start
        return totals

    def events(self) -> list[dict[str, Any]]:
        """In Chrome's trace format, whose unit is the microsecond."""
        tracks = list(dict.fromkeys(span.track for span in self._spans))
        origin = min((span.start for span in self._spans), default=0)
        events: list[dict[str, Any]] = [
            {"ph": "M", "name": "thread_name", "pid": 1, "tid": number, "args": {"name": track}}
            for number, track in enumerate(tracks, 1)
        ]
        for span in self._spans:
            event = {
                "ph": "X",
                "name": span.name,
                "pid": 1,
                "tid": tracks.index(span.track) + 1,
                "ts": 1e6 * (span.start - origin),
                "dur": 1e6 * (span.stop - span.start),
            }
            events.append(event)
        return events
