"""Downloads, through the real huggingface-hub, from a stand-in on this machine."""

import hashlib
import os
import subprocess
import sys
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from a2sb_trt.models import catalogue
from a2sb_trt.models.manifest import read_model
from a2sb_trt_export import published

pytestmark = pytest.mark.slow

REVISION = "c3d0f52831b3c1c216ad98736dc9fd9253d38342"
FOLDER = f"/nvidia/audio_to_audio_schrodinger_bridge/resolve/{REVISION}/ckpt/"
PROGRAM = """
import sys
from a2sb_trt_export import published
from a2sb_trt_tools import cli
published.MODELS["a2sb-1"] = (published.MODELS["a2sb-1"][0]._replace(sha256=sys.argv[1]),)
published.WEIGHTS = 1000  # so that the test needs no room for the real ones
sys.exit(cli.run(sys.argv[2:]))
"""


@pytest.fixture
def hub(tiny_checkpoints):
    """Gives build(expected hash, flags), the hash of what it serves, and the paths asked for."""
    content, asked = tiny_checkpoints[0].read_bytes(), []
    digest = hashlib.sha256(content).hexdigest()

    class Handler(BaseHTTPRequestHandler):
        def do_HEAD(self):
            asked.append(self.path)
            found = self.path.startswith(FOLDER)
            self.send_response(200 if found else 404)
            self.send_header("X-Repo-Commit", REVISION)
            self.send_header("ETag", f'"{digest}"')
            self.send_header("Content-Length", str(len(content) * found))
            self.end_headers()

        def do_GET(self):
            self.do_HEAD()
            self.wfile.write(content * self.path.startswith(FOLDER))

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        kept = {
            k: v
            for k, v in os.environ.items()
            if not k.startswith("HF_") and "proxy" not in k.lower()
        }
        env = kept | {
            "HF_ENDPOINT": f"http://127.0.0.1:{server.server_port}",
            "HF_HOME": os.environ["HF_HOME"],
        }

        def build(expected, flags):
            command = [
                sys.executable,
                "-c",
                PROGRAM,
                expected,
                "build",
                "--backend=openvino",
                *flags.split(),
            ]
            return subprocess.run(command, env=env, capture_output=True, text=True, check=False)

        yield build, digest, asked
        server.shutdown()


def test_a_download_is_pinned_licensed_built_and_then_the_default(hub):
    build, digest, asked = hub
    result = build(digest, "--model a2sb-1")
    assert result.returncode == 0, result.stderr
    assert "non-commercial" in result.stderr.splitlines()[0]
    assert FOLDER + "A2SB_onesplit_0.0_1.0_release.ckpt" in asked
    model = catalogue.find_model("auto")
    assert (
        model == catalogue.find_model("a2sb-1") == read_model(catalogue.built_models() / "a2sb-1")
    )
    assert (model.licence, model.experts[0].source_sha256) == (published.LICENCE, digest)


def test_a_download_with_the_wrong_hash_is_refused(hub):
    build, digest, _ = hub
    result = build("", "--model a2sb")
    assert result.returncode == 1
    assert f"has the sha256 {digest}, not the published 07ec74c7" in result.stderr
    assert catalogue.find_model("auto").name == "lite"


def test_offline_the_error_says_where_the_files_are_and_how_to_pass_them(cli, monkeypatch):
    monkeypatch.setattr(published, "WEIGHTS", 1000)
    line = cli("build --model a2sb").refusal(1)
    assert (
        f"https://huggingface.co/nvidia/audio_to_audio_schrodinger_bridge/tree/{REVISION}" in line
    )
    assert "--checkpoint A2SB_twosplit_0.0_0.5_release.ckpt --checkpoint A2SB_twosplit_0.5" in line


def test_the_published_experts_in_the_wrong_order_are_recognised(cli, checkpoints, monkeypatch):
    pair = tuple(published.Release(salt, published.sha256(checkpoints[salt])) for salt in "ab")
    monkeypatch.setitem(published.MODELS, "a2sb", pair)
    flags = "--checkpoint", checkpoints["b"], "--checkpoint", checkpoints["a"]
    assert "wrong order: give a first" in cli("build", *flags).refusal()
