"""Who is served, what a request can reach, and the limits."""

import socket
from urllib.parse import unquote

import numpy as np
import pytest

from tests.support.audio import write
from tests.support.server import serving, until

pytestmark = pytest.mark.slow

TOKEN = "a-token-of-our-own"


@pytest.mark.parametrize(
    "headers",
    [
        {"host": "music.example"},
        {"host": "localhost.music.example"},
        {"host": "192.0.2.1"},
        {"origin": "http://music.example"},
        {"origin": "http://127.0.0.1:1"},
        {"origin": "null"},
        {"sec-fetch-site": "cross-site", "sec-fetch-dest": "audio"},
    ],
)
def test_other_sites_are_refused(server, headers):
    assert {server.get(route, headers=headers).status_code for route in ("/", "/v1/jobs")} == {403}


def test_its_own_page_is_served(server):
    own = {"host": "localhost:9", "origin": "http://localhost:9", "sec-fetch-site": "same-origin"}
    assert "default-src 'self'" in server.get("/", headers=own).headers["content-security-policy"]
    assert server.get("/page/..%2Fapp.py").status_code == server.get("/docs").status_code == 404


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--host 0.0.0.0", "A2SB_TRT_TOKEN"),
        ("--allow-host studio.example", "A2SB_TRT_TOKEN"),
        ("--token short", "16 to 256"),
        ("--keep 0", "above 0"),
        ("missing.wav", "missing.wav"),
    ],
)
def test_a_wrong_start_is_refused(cli, flags, words):
    assert words in cli("serve", flags).refusal()


def test_a_port_that_is_taken_is_named(cli, server):
    assert "already in use" in cli(f"serve --port {server.base_url.port}").refusal()


def test_a_token_guards_every_route(toy_models, tmp_path, monkeypatch):
    monkeypatch.setenv("A2SB_TRT_TOKEN", TOKEN)
    with serving(tmp_path, "--model", toy_models[1], "--allow-host=studio.example") as server:
        right = {"authorization": f"Bearer {TOKEN}"}
        paths = server.get("/openapi.json", headers=right).json()["paths"]
        assert "security" not in paths.pop("/healthz")["get"]
        assert paths["/metrics"]["get"]["security"]
        for method, content in (("GET", b'{"status":"ok"}'), ("HEAD", b"")):
            probe = server.request(method, "/healthz", headers={"host": "any.example"})
            assert (probe.status_code, probe.content) == (200, content)
        for wrong in ({}, {"authorization": f"Bearer {TOKEN}x"}):
            calls = [(method, path) for path, methods in paths.items() for method in methods]
            assert {server.request(*call, headers=wrong).status_code for call in calls} == {401}
        assert server.get("/v1/jobs", headers=right | {"host": "studio.example"}).json() == []
        assert server.get("/v1/jobs", headers=right | {"host": "other.example"}).status_code == 403
        assert "HttpOnly" in server.post("/v1/session", headers=right).headers["set-cookie"]
        assert server.get("/v1/jobs").status_code == 200


def test_no_request_names_a_path(server, song, tmp_path):
    for field in ("output", "model", "report", "recording", "gaps", "format", "subtype"):
        reply = server.send_form("/v1/restore", song, **{field: tmp_path / "x"})
        assert reply.status_code == 422, field
    assert server.send_form("/v1/restore", file=None, recording=song).status_code == 404
    assert server.post("/v1/restore", files={"file": (None, str(song))}).status_code == 422
    reply = server.send_form("/v1/restore", song, str(tmp_path / "x.flac"), end=1)
    assert reply.headers["content-disposition"] == 'attachment; filename="x.restored.flac"'
    assert not [*tmp_path.iterdir()]


def test_a_playlist_opens_nothing(server, song, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as listener:
        for place in (song, f"http://127.0.0.1:{listener.getsockname()[1]}/a.flac"):
            lists = {
                "a.m3u8": f"#EXTM3U\n#EXT-X-TARGETDURATION:6\n#EXTINF:6,\n{place}\n#EXT-X-ENDLIST",
                "a.ffconcat": f"ffconcat version 1.0\nfile '{place}'\n",
            }
            for name, text in lists.items():
                (tmp_path / name).write_text(text)
                error = server.send_form("/v1/restore", tmp_path / name).json()["error"]
                assert error.startswith(f"{name}: it is not audio")
                assert server.open_recording(tmp_path / name)[1]["error"] == error
        listener.setblocking(False)
        with pytest.raises(BlockingIOError):
            listener.accept()


def test_a_name_stays_text_in_a_header(server, song):
    part = 'Content-Disposition: form-data; name="file"; filename="Dvořák%22;\x1b<b>.flac"'
    body = f"--x\r\n{part}\r\n\r\n".encode() + song.read_bytes() + b"\r\n--x--\r\n"
    reply = server.post(
        "/v1/restore", content=body, headers={"content-type": "multipart/form-data; boundary=x"}
    )
    kind, name = reply.headers["content-disposition"].split("; filename*=utf-8''")
    assert (kind, unquote(name)) == ("attachment", 'Dvořák";\\x1b<b>.restored.flac')
    assert not set(name) & set('";<>\\\x1b')


@pytest.mark.parametrize("body", [b"", b"--x\r\n", b"--x\r\nno header\r\n\r\n", b"noise"])
def test_a_broken_form_is_refused(server, body):
    reply = server.post(
        "/v1/jobs", content=body, headers={"content-type": "multipart/form-data; boundary=x"}
    )
    assert reply.status_code == 400


def status_before_the_body(server, size):
    with socket.create_connection(("127.0.0.1", server.base_url.port), 30) as connection:
        kind = "content-type: multipart/form-data; boundary=x"
        head = (
            f"POST /v1/jobs HTTP/1.1\r\nhost: localhost\r\n{kind}\r\ncontent-length: {size}\r\n\r\n"
        )
        connection.sendall(head.encode())
        return int(connection.recv(12)[-3:])


def test_each_limit_is_kept(toy_models, song, tmp_path):
    limits = "--max-upload=20", "--max-length=0.5", "--max-queue=2", "--max-disk=15"
    with serving(tmp_path / "server", "--model", toy_models[1], *limits) as server:
        assert server.get("/v1/server").json()["limits"]["upload_mb"] == 20
        assert status_before_the_body(server, 10**9) == 413
        assert status_before_the_body(server, 16 * 10**6) == 507
        head = b'--x\r\ncontent-disposition: form-data; name="%s"\r\n\r\n'
        for field, status in ((b"file", 507), (b"gaps", 413)):  # with no length stated
            chunks = iter([head % field, *[bytes(2**20)] * 16])
            kind = {"content-type": "multipart/form-data; boundary=x"}
            assert server.post("/v1/jobs", content=chunks, headers=kind).status_code == status

        long = write(tmp_path / "long.flac", np.zeros(40 * 8000), 8000)  # a few kilobytes
        assert "longer than 0.5 minutes" in server.send_form("/v1/jobs", long).json()["error"]
        assert "longer than 0.5 minutes" in server.open_recording(long)[1]["error"]
        wide = write(tmp_path / "wide.flac", np.zeros((10 * 96000, 8)), 96000)
        assert server.send_form("/v1/jobs", wide).status_code == 507
        assert "15 MB of disk" in server.open_recording(wide)[1]["error"]

        jobs = [server.submit(song, task="bwe", steps=1000) for _ in range(2)]
        assert status_before_the_body(server, 1000) == 429
        for job in jobs:
            server.delete(job)
        until(lambda: len(server.stored()) == 2)  # the two that failed to open
        assert server.send_form("/v1/restore", song).status_code == 200  # all was given back
