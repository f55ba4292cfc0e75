"""Runs thousands of windows through a back end, and prints what its process gained, as JSON.

    python -m tests.support.endurance BACKEND FOLDER

It has a process of its own, since memory that other tests had freed would hide a leak.
"""

import ctypes
import gc
import json
import platform
import sys
from contextlib import closing
from pathlib import Path

import numpy as np
import psutil

from a2sb_trt.backends import Settings
from a2sb_trt.backends.choice import open_backend
from a2sb_trt.models.manifest import read_model

WINDOWS = 2000
_BLOCK = np.zeros((3, 1024, 128), np.float32)
_T = np.float32([0.5])


def _use_a_tiny_torch_network():
    """The torch back end builds its networks from checkpoints, and none of those is cheap."""
    import torch

    from a2sb_trt_export import graph
    from a2sb_trt_export.networks import loading

    class Tiny(torch.nn.Conv2d):
        def prepare_for_inference(self, dtype):
            self.to(dtype)

        def forward(self, x, t):
            return x + super().forward(x[..., :32, :32]).mean() * t[:, None, None, None]

    graph.recover_checkpoint = lambda *_: None
    loading.load_network = lambda *_: Tiny(3, 32, 3)


def _resident_megabytes():
    """Without what is free: glibc keeps a few freed windows, by chance, which is up to 15 MB."""
    if platform.libc_ver()[0] == "glibc":
        ctypes.CDLL(None).malloc_trim(0)
    return psutil.Process().memory_info().rss / 1e6


def _run(backend, windows):
    """The objects afterwards, and the least resident size of the last 100 windows, in MB."""
    sizes = []
    for window in range(windows):
        backend.submit(window % 2, [(_BLOCK, _BLOCK)], _T)()
        if window >= windows - 100:
            sizes.append(_resident_megabytes())
    gc.collect()
    return len(gc.get_objects()), min(sizes)


def _fused_nodes():
    gc.collect()
    return sum(type(each).__name__ == "FusedNode" for each in gc.get_objects())


def main(name, folder):
    if name == "torch":
        _use_a_tiny_torch_network()
    _, backend = open_backend(name, read_model(Path(folder)), Settings("fp32", threads=1))
    with closing(backend):
        before = _run(backend, 200)
        after = _run(backend, WINDOWS)
        nodes = _fused_nodes()
    gained = {"objects": after[0] - before[0], "megabytes": after[1] - before[1]}
    print(json.dumps(gained | {"fused nodes": nodes, "fused nodes when closed": _fused_nodes()}))


if __name__ == "__main__":
    main(*sys.argv[1:])
