"""NVRTC compiles the kernels for every GPU, and its cubins are cached."""

import re

import pytest

from a2sb_trt_kernels.cuda import nvrtc

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("capability", [75, 80, 86, 87, 89, 90, 100, 103, 110, 120, 121])
def test_every_kernel_compiles_without_spills(capability):
    cubin, log = nvrtc.compile_kernels(capability)
    assert cubin.startswith(b"\x7fELF")
    found = re.findall(r"properties for (\w+)\n.*?(\d+) bytes spill stores, (\d+) bytes spill", log)
    assert sorted(found) == [(name, "0", "0") for name in ("analyse", "synthesise")]


def test_a_cubin_is_compiled_once_unless_it_is_damaged(tmp_path, monkeypatch):
    calls = []
    compile_kernels = nvrtc.compile_kernels

    def counted(capability):
        calls.append(capability)
        return compile_kernels(capability)

    monkeypatch.setattr(nvrtc, "compile_kernels", counted)
    cubin = nvrtc.cached_cubin(75, tmp_path)
    assert (nvrtc.cached_cubin(75, tmp_path), calls) == (cubin, [75])
    [path] = tmp_path.iterdir()
    path.write_bytes(path.read_bytes()[:-100])
    assert (nvrtc.cached_cubin(75, tmp_path), calls) == (cubin, [75, 75])
