"""What users install, away from the checkout and with the base dependencies alone."""

import json
import os
import shutil
import subprocess
import sys
import tarfile
import zipfile

import pytest

from tests.support.audio import ROOT, level_db, music, read, write

pytestmark = pytest.mark.slow

# Any use of the network, or of an optional package, ends the run.
GUARDED = """
import sys
def refuse(event, arguments):
    if event in ("socket.connect", "socket.getaddrinfo", "socket.sendto"):
        raise SystemExit(event)
sys.addaudithook(refuse)
from a2sb_trt_tools.cli import main
main()
"""


def run(*words, cwd, **environment):
    clean = {key: value for key, value in os.environ.items() if key != "PYTHONPATH"}
    done = subprocess.run(words, cwd=cwd, env=clean | environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    """As `make wheel` does. The wheel is built from the sdist, which proves both."""
    folder = tmp_path_factory.mktemp("dist")
    run(sys.executable, ROOT / "release/build_wheel.py", folder, cwd=folder)
    return next(folder.glob("*.whl")), next(folder.glob("*.tar.gz"))


def test_the_wheel_installs_and_restores_with_no_compiler_in_reach(built, tmp_path):
    wheel, sdist = built
    assert "-py3-none-manylinux" in wheel.name
    with zipfile.ZipFile(wheel) as archive, tarfile.open(sdist) as source:
        sizes = {each.filename: each.file_size for each in archive.filelist}
        assert not [name for name in source.getnames() if "/.venv/" in name]
    for package in ("", "_kernels", "_export", "_tools"):
        assert f"a2sb_trt{package}/py.typed" in sizes
    for_nvrtc = [*ROOT.glob("kernels/*/spectral/*.h"), *ROOT.glob("kernels/*/spectral/*.cu*")]
    sources = {f"a2sb_trt_kernels/spectral/{path.name}" for path in for_nvrtc}
    assert "a2sb_trt_kernels/spectral/device.cu" in sources
    sources |= {f"a2sb_trt_tools/serve/page/{path.name}" for path in ROOT.glob("tools/*/*/page/*")}
    assert sources <= sizes.keys()
    assert {n.rsplit("/")[-1] for n in sizes if "/licenses/" in n} >= {"LICENSE", "CREDITS.md"}
    assert (
        sum(size for name, size in sizes.items() if name.startswith("a2sb_trt/models/lite/"))
        <= 25e6
    )

    run(sys.executable, "-m", "venv", "--without-pip", "venv", cwd=tmp_path)
    programs = tmp_path / "venv" / ("Scripts" if os.name == "nt" else "bin")
    python, command = (shutil.which("python", path=programs), programs / "a2sb-trt")
    pip = sys.executable, "-m", "pip", "--python", python
    bare = {"PATH": str(programs), "CC": "false", "CXX": "false"}
    run(*pip, "install", "--no-compile", "--only-binary=:all:", wheel, cwd=tmp_path, **bare)
    installed = {
        each["name"] for each in json.loads(run(*pip, "list", "--format=json", cwd=tmp_path))
    }
    assert not installed & {"torch", "onnx", "ray", "scipy", "fastapi"}

    write(tmp_path / "dull.flac", music(16000, 8000), 8000)
    run(python, "-c", GUARDED, "restore", "dull.flac", "--task=bwe", cwd=tmp_path, **bare)
    restored = read(tmp_path / "dull.restored.flac")
    assert level_db(restored, 4500, 8000) == pytest.approx(
        level_db(music(88200), 4500, 8000), abs=8
    )

    assert run(command, "--version", cwd=tmp_path) == f"a2sb-trt {wheel.name.split('-')[1]}\n"
    for name in ("", "restore", "serve", "build", "eval", "train", "doctor", "profile"):
        assert f"\n  a2sb-trt {name}" in run(command, *name.split(), "--help", cwd=tmp_path)
    typed = {"COMP_WORDS": "a2sb-trt restore --wor", "COMP_CWORD": "2"}
    assert run(command, cwd=tmp_path, _A2SB_TRT_COMPLETE="complete_bash", **typed) == "--workers\n"
