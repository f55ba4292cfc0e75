"""A real server in a process of its own, and a browser for its page."""

import os
import re
import shutil
import subprocess
import sys
import time
from contextlib import contextmanager

import httpx

BROWSER_FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]


def until(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while True:
        value = condition()
        if value:
            return value
        assert time.monotonic() < deadline, "it never came about"
        time.sleep(0.02)


class Server(httpx.Client):
    def __init__(self, process, address, folder):
        super().__init__(base_url=address, timeout=300, trust_env=False)
        self.process = process
        self.address = address
        self.folder = folder

    def send_form(self, route, file=None, name=None, **fields):
        """Post a multipart form. A list is sent as a repeated field."""
        parts = []
        for key, value in fields.items():
            values = value if isinstance(value, list) else [value]
            parts += [(key, (None, str(each))) for each in values]
        if not file:
            return self.post(route, files=parts)
        with file.open("rb") as content:
            return self.post(route, files=[("file", (name or file.name, content)), *parts])

    def in_state(self, route, *states):
        """Wait until a job or a recording is in one of the states, and give its status."""

        def status_once_there():
            status = self.get(route).json()
            return status if status["state"] in states else None

        return until(status_once_there, 300)

    def open_recording(self, file, name=None):
        route = f"/v1/recordings/{self.send_form('/v1/recordings', file, name).json()['id']}"
        return route, self.in_state(route, "ready", "failed")

    def submit(self, file=None, **fields):
        reply = self.send_form("/v1/jobs", file, **fields)
        assert reply.status_code == 202, reply.text
        return reply.headers["location"]

    def stored(self):
        """The files that it holds for clients."""
        return [name for _, _, names in os.walk(self.folder) for name in names if name != "lock"]


@contextmanager
def serving(folder, *words):
    folder.mkdir(parents=True, exist_ok=True)
    log = folder / "log"
    store = folder / "store"
    words = ["serve", "--port=0", "--folder", store, *words]
    with (
        log.open("w") as output,
        subprocess.Popen(
            [sys.executable, "-m", "a2sb_trt_tools", *map(str, words)], stderr=output
        ) as process,
    ):
        try:
            until(lambda: "serving" in log.read_text() or process.poll() is not None)
            assert process.poll() is None, log.read_text()
            with Server(process, re.search(r"http://\S+", log.read_text())[0], store) as server:
                yield server
        finally:
            process.terminate()
    assert "Traceback" not in log.read_text(), log.read_text()


@contextmanager
def chromium():
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=shutil.which("chromium"), args=BROWSER_FLAGS
        )
        yield browser
        browser.close()
