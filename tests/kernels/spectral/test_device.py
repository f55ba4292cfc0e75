"""device.cu: run on the CPU through the driver's double."""

import os
import shutil
import subprocess
import sys
from contextlib import closing

import numpy as np
import pytest

from a2sb_trt_kernels.interface import Move, Position
from a2sb_trt_kernels.spectral.host import HostKernels
from tests.support.audio import ROOT
from tests.support.gpu import driver
from tests.support.gpu.kernels import compare_with_host, opened

pytestmark = pytest.mark.slow


@pytest.mark.skipif(not shutil.which("nvcc"), reason="there is no CUDA toolkit")
def test_nvcc_agrees(tmp_path):
    targets = [f"-gencode=arch=compute_{sm},code=sm_{sm}" for sm in (75, 90, 120)]
    flags = "-std=c++17 --fmad=false --ptxas-options=--warn-on-spills,--warning-as-error -fatbin"
    output = tmp_path / "device.fatbin"
    subprocess.run(
        ["nvcc", *flags.split(), *targets, driver.SOURCES / "device.cu", "-o", output], check=True
    )
    assert b".text.synthesise" in output.read_bytes()


@pytest.mark.parametrize("backwards", [False, True])
@pytest.mark.parametrize("frames", [1, 7, 8, 45, 128])
def test_the_kernels_match_the_host_library(gpu, frames, backwards):
    gpu.backwards = backwards
    resources, kernels = opened(frames)
    with closing(resources):
        compare_with_host(kernels, frames)
    assert not gpu.held


@pytest.mark.parametrize("spoilt_row", [None, 0, 341, 1023])
def test_threads_that_share_a_step_give_the_bits_of_one(gpu, spoilt_row):
    x, known, *eps, late = np.random.default_rng(0).standard_normal((5, 3, 1024, 16), np.float32)
    if spoilt_row is not None:
        eps[1][2, spoilt_row, 5] = np.inf
    move = Move(0.9, 0.3, 0.7, 0.2, 1)
    at = Position(1, 0, 0)
    mask = np.full(16, 185, np.int32)
    carried = np.zeros_like(late)
    resources, kernels = opened(16)
    with closing(resources):
        found = kernels.step_and_carry(move, at, x, eps, known, mask, (late, carried))
    np.testing.assert_array_equal(found.x, HostKernels().step(move, at, x, eps, known, mask))
    np.testing.assert_array_equal(carried, late)
    assert found.finite == (spoilt_row is None)


@pytest.mark.gpu
@pytest.mark.parametrize("frames", [1, 7, 8, 45, 128])
def test_the_kernels_match_on_the_hardware(frames):
    resources, kernels = opened(frames)
    with closing(resources):
        compare_with_host(kernels, frames)


def edited_sources(folder, file, old, new):
    path = shutil.copytree(driver.SOURCES, folder / "spectral") / file
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new, 1))
    return path.parent


def test_the_shim_notices_a_missing_barrier(tmp_path, gpu):
    sources = edited_sources(tmp_path, "device.cu", "__syncthreads();", "")
    gpu.__init__(driver.compile_shim(tmp_path, sources=sources))
    resources, kernels = opened(8)
    with closing(resources), pytest.raises(AssertionError):
        compare_with_host(kernels, 8)


@pytest.mark.parametrize("overrun", [False, True])
def test_under_address_sanitizer(tmp_path, overrun):
    guard = "frame < frames ? mask[frame]"
    new = guard.replace("<", "<=") if overrun else guard
    sources = edited_sources(tmp_path, "device.cu", guard, new)
    shim = driver.compile_shim(tmp_path, "-fsanitize=address", sources=sources)
    libraries = [
        subprocess.check_output(["g++", f"-print-file-name={name}"], text=True).strip()
        for name in ("libasan.so", "libstdc++.so")
    ]
    result = subprocess.run(
        [sys.executable, "-m", "tests.support.gpu.kernels", shim],
        cwd=ROOT,
        env=os.environ | {"LD_PRELOAD": " ".join(libraries), "ASAN_OPTIONS": "detect_leaks=0"},
        capture_output=True,
        text=True,
        check=False,
    )
    found = result.returncode != 0, "heap-buffer-overflow" in result.stderr
    assert found == (overrun, overrun), result.stderr
