"""Compares the device kernels with the host's. As a program, it does so on a given shim."""

import sys

import numpy as np

from a2sb_trt_kernels.cuda import driver, nvrtc
from a2sb_trt_kernels.spectral.device import DeviceKernels
from a2sb_trt_kernels.spectral.host import HostKernels
from tests.support.audio import db, music, noise
from tests.support.gpu.driver import Driver


def opened(frames):
    """The first GPU's resources, and kernels whose buffers hold just that many frames."""
    gpu = driver.list_gpus()[0]
    resources = driver.Resources(gpu)
    cubin, _ = nvrtc.compile_kernels(gpu.capability)
    return resources, DeviceKernels(resources, cubin, frames, threads=3)


def compare_with_host(kernels, frames):
    host = HostKernels()
    rng = np.random.default_rng(frames)
    audio = music((frames + 3) * 512) + 0.1 * noise((frames + 3) * 512)
    expected = host.analyse(audio)
    found = kernels.analyse(audio)
    assert db(expected[0], found[0]) > 110
    assert db(expected[1:], found[1:]) > 90
    np.testing.assert_array_equal(kernels.analyse(0 * audio), host.analyse(0 * audio))

    x, known = rng.standard_normal((2, 3, 1024, frames), np.float32)
    mask = np.resize(np.int32([185, 0, 1, 1023, 1024]), frames)

    for around in ((0, 0), (2, 1), (9, 9)):
        expected, error = host.synthesise(x, known, mask, *around)
        found, found_error = kernels.synthesise(x, known, mask, *around)
        # A recording's ends are never used, and there the divisor is nearly zero.
        used = slice(None) if all(around) else slice(1024, len(found) - 512)
        assert db(expected[used], found[used]) > 110
        assert abs(found_error / error - 1) < 1e-5


if __name__ == "__main__":
    sys.modules["cuda.bindings.driver"] = Driver(sys.argv[1])
    nvrtc.compile_kernels = lambda _: (b"\x7fELF.text.analyse\0.text.synthesise\0", "")
    for count in (1, 13, 16):
        compare_with_host(opened(count)[1], count)
