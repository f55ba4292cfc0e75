"""The product on other compilers, processors, systems and Pythons: `make test-platforms`.

The other Pythons come from conda-forge, and stay in build/platforms for the next run.
"""

import os
import re
import shutil
import subprocess
import sys
import tomllib

import pytest

from tests.support.audio import ROOT

pytestmark = pytest.mark.platforms
HOME = ROOT / "build" / "platforms"
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
PORTABLE = """
    --noconftest
    tests/kernels --ignore=tests/kernels/cuda --ignore=tests/kernels/spectral/test_device.py
    tests/platforms/test_portable.py
"""
# Those that need none of the extras but `serve` and `plot`.
BASE = """
    tests/kernels --ignore=tests/kernels/cuda --ignore=tests/kernels/spectral/test_device.py
    tests/platforms/test_portable.py
    tests/runtime/audio/metadata tests/fuzz tests/tools/serve/test_service.py
    tests/runtime/audio/readers tests/runtime/tasks/test_rates_and_layouts.py
    tests/runtime/sampler/test_wavefront.py tests/runtime/test_recording.py
    tests/tools/cli/test_restore_files.py tests/tools/cli/test_restore_folders.py
    tests/runtime/output/test_resume.py tests/runtime/audio/test_output_containers.py
"""


def run(*words, **environment):
    words = [*map(str, words)]
    done = subprocess.run(words, cwd=ROOT, env=os.environ | environment, capture_output=True)
    said = (done.stdout + done.stderr).decode(errors="replace")
    assert done.returncode == 0, said[-8000:]
    return said


def run_tests(python, tests, **environment):
    """Run tests, and show their count. `python` is the words that start it."""
    words = "-m", "pytest", "-q", "--tb=short", "-p", "no:cacheprovider", *tests.split()
    print(re.findall(r"\d+ passed.*", run(*python, *words, **environment))[-1])


def conda_python(platform, version=""):
    folder = HOME / f"python-{platform}"
    if not (folder / "conda-meta").exists():
        place = (
            "--root-prefix",
            HOME / f"conda-{platform}",
            "--prefix",
            folder,
            "--platform",
            platform,
        )
        channel = "--override-channels", "--channel=conda-forge", "--no-pyc"
        run(
            "micromamba",
            "create",
            "--yes",
            *place,
            *channel,
            f"python{version}",
            "libstdcxx" if "aarch" in platform else "pip",
            CONDA_OVERRIDE_GLIBC="2.36",
        )
    return folder


def install_ours(target, compiler, *settings):
    """Our packages, with the kernels from another compiler, as plain files in `target`."""
    options = [f"-Ccmake.define.{each}" for each in ("A2SB_FOR_A_WHEEL=ON", *settings)]
    flags = "--no-deps", "--no-build-isolation", "--no-compile", "--upgrade", "--target", target
    run(sys.executable, "-m", "pip", "install", *flags, *options, ROOT, CXX=compiler)


def install_others(target, version, *platforms, more=()):
    if not (target / "pytest").exists():
        tags = [f"--platform={each}" for each in platforms]
        flags = "--only-binary=:all:", "--no-compile", f"--python-version={version}", *tags
        names = *PROJECT["dependencies"], "pytest", "scipy", *more
        run(sys.executable, "-m", "pip", "install", "--target", target, *flags, *names)


def fresh_python(name, base, compiler, *more):
    python = HOME / name / "bin" / "python"
    if not python.exists():
        run(base, "-m", "venv", HOME / name)
    pip = python, "-m", "pip"
    run(
        *pip,
        "install",
        "--only-binary=:all:",
        f"{ROOT}[serve,plot]",
        "pytest",
        "scipy",
        *more,
        CXX=compiler,
    )
    return python


def test_the_newest_python_with_no_more_than_avx2():
    base = conda_python("linux-64") / "bin" / "python"
    for_tests = "filelock", "httpx", "hypothesis", "onnx", "psutil", "wavinfo"
    python = fresh_python("newest", base, "g++", *for_tests)
    print(run(python, "--version"))
    capped = {"A2SB_TRT_MAX_ISA": "avx2", "ONEDNN_MAX_CPU_ISA": "AVX2", "OMP_NUM_THREADS": "1"}
    run_tests([python], BASE, NPY_DISABLE_CPU_FEATURES="X86_V4", **capped)


def test_clang():
    run_tests([fresh_python("clang", sys.executable, "clang++")], PORTABLE)


def test_aarch64_under_qemu():
    folder = conda_python("linux-aarch64", "=3.13")
    packages = folder / "lib/python3.13/site-packages"
    glibcs = [f"manylinux_2_{minor}_aarch64" for minor in range(17, 37)]
    install_others(packages, "3.13", "manylinux2014_aarch64", *glibcs)
    system = "CMAKE_SYSTEM_NAME=Linux", "CMAKE_SYSTEM_PROCESSOR=aarch64"
    install_ours(packages, "aarch64-linux-gnu-g++", *system)
    # Tests start Python again, which must also go through the emulator.
    python = folder / "bin" / "emulated"
    emulator = "qemu-aarch64 -cpu cortex-a72 -L /usr/aarch64-linux-gnu"
    python.write_text(f'#!/bin/sh\nexec {emulator} -0 "$0" "${{0%/*}}/python3.13" "$@"\n')
    python.chmod(0o755)
    run_tests([python], PORTABLE)


def test_windows_under_wine():
    folder = conda_python("win-64", "=3.13")
    packages = folder / "Lib/site-packages"
    install_others(packages, "3.13", "win_amd64", more=["colorama"])
    install_ours(packages, "x86_64-w64-mingw32-g++", "CMAKE_SYSTEM_NAME=Windows")
    (folder / "DLLs/_wmi.pyd").unlink(missing_ok=True)  # optional, and it crashes Wine 8
    shim = ROOT / "tests/platforms/random_bytes.cpp", "-o", folder / "bcryptprimitives.dll"
    run("x86_64-w64-mingw32-g++", "-shared", "-static", *shim, "-ladvapi32")
    # NumPy calls functions that only Microsoft's own C library has, which conda-forge ships.
    overrides = "ucrtbase=n,b;mscoree,mshtml,explorer.exe="
    wine = {"WINEPREFIX": str(HOME / "wine"), "WINEDEBUG": "-all", "WINEDLLOVERRIDES": overrides}
    run_tests(
        ["wine", folder / "python.exe"], PORTABLE, WINEPATH=str(folder / "Library/bin"), **wine
    )


def test_the_workflow_and_the_wheels_settings():
    if not (tools := HOME / "actionlint").exists():
        run(
            "micromamba",
            "create",
            "--yes",
            "--root-prefix",
            HOME / "conda",
            "--prefix",
            tools,
            "--override-channels",
            "--channel=conda-forge",
            "actionlint",
        )
    assert run(tools / "bin/actionlint", *ROOT.glob(".github/workflows/*.yml")) == ""
    shutil.rmtree(packages := HOME / "cibuildwheel", ignore_errors=True)
    run(sys.executable, "-m", "pip", "install", "--target", packages, "cibuildwheel")
    for platform, archs, count in (
        ("linux", "x86_64,aarch64", 2),
        ("windows", "AMD64", 1),
        ("macos", "arm64", 1),
    ):
        words = "--print-build-identifiers", f"--platform={platform}", f"--archs={archs}"
        said = run(sys.executable, "-m", "cibuildwheel", *words, PYTHONPATH=str(packages))
        assert len(re.findall("^cp311-", said, re.M)) == count
