"""/metrics, against what the tests know that they did."""

import re
import subprocess
import sys

import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.support.audio import ROOT
from tests.support.server import until

pytestmark = pytest.mark.slow

SLOW = {"task": "bwe", "steps": 1000}


class Scrape:
    def __init__(self, server):
        self.families = [*text_string_to_metric_families(server.get("/metrics").text)]
        self.samples = [sample for family in self.families for sample in family.samples]

    def __call__(self, name, **labels):
        """The sum of the series that have these labels."""
        named = [each for each in self.samples if each.name == f"a2sb_trt_{name}"]
        return sum(each.value for each in named if labels.items() <= each.labels.items())


def when_idle(server):
    until(lambda: not Scrape(server)("queue_waiting") + Scrape(server)("queue_running"))
    return Scrape(server)


def rise_since(before, server):
    after = when_idle(server)
    return lambda name, **labels: after(name, **labels) - before(name, **labels)


def test_windows_and_outcomes_are_those_of_the_reports(server, song):
    before = when_idle(server)
    route, _ = server.open_recording(song)
    report = server.in_state(server.submit(song, end=1), "done")["report"]
    server.in_state(server.submit(song, gap="7:8"), "failed")
    server.send_form("/v1/restore", song, end=1)
    server.send_form(f"{route}/previews", end=1)
    rise = rise_since(before, server)
    for lane in ("jobs", "restore", "previews"):
        assert rise("windows_total", lane=lane) == report["windows"] > 0
    outcomes = [rise("jobs_total", outcome=each) for each in ("done", "failed", "cancelled")]
    assert outcomes == [2, 1, 0]
    for lane, turns in {"jobs": 2, "restore": 1, "previews": 1, "reading": 1}.items():
        assert (
            rise("wait_seconds_count", lane=lane) == rise("run_seconds_count", lane=lane) == turns
        )
    assert rise("run_seconds_sum", lane="jobs") >= report["seconds"]


def test_the_queue_shows_while_a_job_runs(server, song):
    before = when_idle(server)
    jobs = [server.submit(song, **SLOW) for _ in range(3)]
    until(lambda: Scrape(server)("windows_total") > before("windows_total"))
    for waiting in (2, 1, 0):
        now = Scrape(server)
        assert (now("queue_waiting", lane="jobs"), now("queue_running", lane="jobs")) == (
            waiting,
            1,
        )
        server.delete(jobs.pop())
    rise = rise_since(before, server)
    assert (rise("jobs_total", outcome="cancelled"), rise("run_seconds_count")) == (3, 1)


def test_requests_are_counted_by_route_and_never_by_a_clients_text(server):
    before = when_idle(server)
    for number in range(3):
        server.get(f"/v1/jobs/private-{number}")
    server.get("/private")
    server.request("PRIVATE", "/v1/jobs")
    server.get("/v1/jobs", headers={"host": "private.example"})
    server.send_form("/v1/restore", private=1)
    rise = rise_since(before, server)
    by_id = {"method": "GET", "route": "/v1/jobs/{job}"}
    assert rise("http_requests_total", status="404", **by_id) == 3
    assert rise("http_request_duration_seconds_count", **by_id) == 3
    assert rise("http_requests_total", status="404", route="other") == 1
    assert rise("http_requests_total", status="405", method="other") == 1
    assert rise("http_requests_total", status="403") == 1
    assert rise("http_requests_total", status="422", route="/v1/restore") == 1
    assert "private" not in server.get("/metrics").text.lower()


def test_the_manual_names_each_metric(server):
    Scrape(server)  # so that there has been a request
    names = re.findall(r"# TYPE (a2sb\S+)", server.get("/metrics").text)
    manual = (ROOT / "docs/service.md").read_text("utf-8")
    assert set(names) == set(re.findall(r"^\| `(a2sb_\w+)`", manual, re.MULTILINE))


def test_an_install_without_prometheus_client_gets_advice():
    hide = "import sys; sys.modules['prometheus_client'] = None"
    program = f"{hide}; from a2sb_trt_tools.cli import main; main()"
    result = subprocess.run(
        [sys.executable, "-c", program, "serve"], capture_output=True, text=True
    )
    assert result.returncode == 2
    assert 'prometheus_client, which is not installed: run pip install ".[serve]"' in result.stderr
