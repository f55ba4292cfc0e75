"""What the service counts for Prometheus. No label takes its value from a client's text."""

import time
from http import HTTPMethod

from prometheus_client import (
    CollectorRegistry,
    Counter,
    Gauge,
    Histogram,
    ProcessCollector,
    disable_created_metrics,
)
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from a2sb_trt.report import OnProgress, Progress

_BUCKET_SECONDS = (0.01, 0.03, 0.1, 0.3, 1, 3, 10, 30, 100, 300, 1000, 3000, 10_000)
_OUTCOMES = ("done", "failed", "cancelled")
_OTHER = "other"  # the label for an unknown method, or for a request that reached no route


class Metrics:
    def __init__(self) -> None:
        disable_created_metrics()  # type: ignore[no-untyped-call]
        self.registry = CollectorRegistry()
        ProcessCollector(registry=self.registry)
        self.waiting = self._gauge("queue_waiting", "Work that waits for its turn.", "lane")
        self.running = self._gauge("queue_running", "Work that is being done.", "lane")
        self.wait_seconds = self._histogram("wait_seconds", "The wait for a turn.", "lane")
        self.run_seconds = self._histogram("run_seconds", "The length of a turn.", "lane")
        self.windows = self._counter("windows_total", "Passes of the network.", "lane")
        self.jobs = self._counter("jobs_total", "Jobs that have ended.", "outcome")
        self.requests = self._counter(
            "http_requests_total", "Requests that were answered.", "method", "route", "status"
        )
        self.request_seconds = self._histogram(
            "http_request_duration_seconds", "The time to the end of a reply.", "method", "route"
        )
        for outcome in _OUTCOMES:  # a series must be there at 0, for its first rise to show
            self.jobs.labels(outcome)

    def _gauge(self, name: str, meaning: str, *labels: str) -> Gauge:
        return Gauge(f"a2sb_trt_{name}", meaning, labels, registry=self.registry)

    def _counter(self, name: str, meaning: str, *labels: str) -> Counter:
        return Counter(f"a2sb_trt_{name}", meaning, labels, registry=self.registry)

    def _histogram(self, name: str, meaning: str, *labels: str) -> Histogram:
        return Histogram(
            f"a2sb_trt_{name}", meaning, labels, registry=self.registry, buckets=_BUCKET_SECONDS
        )


def counting_into(windows: Counter) -> OnProgress:
    """A progress callback for one job or preview, which adds its windows as they are computed."""
    counted = 0

    def count(progress: Progress) -> None:
        nonlocal counted
        windows.inc(progress.windows - counted)
        counted = progress.windows

    return count


class RequestMeter:
    """The middleware that counts and times requests, by their route's template."""

    def __init__(self, app: ASGIApp, metrics: Metrics) -> None:
        self._app = app
        self._metrics = metrics

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        started = time.monotonic()
        status = 500  # which the client gets if an error passes through here

        async def noting_status(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status = message["status"]
            await send(message)

        try:
            await self._app(scope, receive, noting_status)
        finally:
            method = scope["method"] if scope["method"] in HTTPMethod.__members__ else _OTHER
            route = scope["route"].path if "route" in scope else _OTHER
            self._metrics.requests.labels(method, route, status).inc()
            self._metrics.request_seconds.labels(method, route).observe(time.monotonic() - started)
