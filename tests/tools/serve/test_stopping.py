"""A signal to a real server that has requests of each kind in flight."""

import http.client
import json
import signal
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress

import httpx
import numpy as np
import pytest

from tests.support.audio import write
from tests.support.server import serving, until

pytestmark = pytest.mark.slow

SLOW = {"task": "bwe", "steps": 1000}
FORM = {"content-type": "multipart/form-data; boundary=x"}
FILE_PART = b'--x\r\ncontent-disposition: form-data; name="file"\r\n\r\n'


def connection_to(server):
    return http.client.HTTPConnection("127.0.0.1", server.base_url.port, timeout=60)


def endless_upload():
    yield FILE_PART
    while True:
        yield bytes(2**14)
        time.sleep(0.01)


def is_running(server, lane):
    return f'a2sb_trt_queue_running{{lane="{lane}"}} 1.0' in server.get("/metrics").text


@pytest.mark.parametrize("stop", [signal.SIGTERM, signal.SIGINT])
def test_each_request_in_flight_gets_our_error(song, tmp_path, stop):
    large = write(tmp_path / "large.wav", np.zeros((10**6, 4)), subtype="DOUBLE")
    with (
        ThreadPoolExecutor(3) as clients,
        serving(tmp_path / "server", "--model=lite") as server,
        closing(connection_to(server)) as download,
        closing(connection_to(server)) as stalled,
    ):
        job = server.submit(large, task="inpaint", gap="1:1.001")
        server.in_state(job, "done")
        route, _ = server.open_recording(song)
        download.request("GET", f"{job}/result")
        unread = download.getresponse()  # more than the sockets' buffers hold
        stalled.request("POST", "/v1/jobs", FILE_PART + b"a", FORM | {"content-length": "1000"})
        replies = [
            clients.submit(server.post, "/v1/recordings", content=endless_upload(), headers=FORM),
            clients.submit(server.send_form, "/v1/restore", song, **SLOW),
            clients.submit(server.send_form, f"{route}/previews", **SLOW),
        ]
        until(lambda: server.stored().count("upload") == 4)
        until(lambda: is_running(server, "restore") and is_running(server, "previews"))
        server.process.send_signal(stop)

        refusal = stalled.getresponse()
        assert refusal.status == 503
        error = json.load(refusal)
        assert "the server is stopping" in error["error"]
        with suppress(httpx.TransportError):
            assert server.get("/healthz").status_code == 503
        for reply in (each.result() for each in replies):
            assert (reply.status_code, reply.headers["retry-after"]) == (503, "5")
            assert reply.json() == error
        assert server.process.wait(60) == 0
        with pytest.raises((http.client.IncompleteRead, ConnectionError)):
            unread.read()
    assert not [*server.folder.iterdir()]
    assert (tmp_path / "server/log").read_text().splitlines()[-1].endswith("deletes its results)")
