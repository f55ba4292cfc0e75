"""An expert's probe in its model's folder, which saves the parity gate a pass on the CPU.

It is a NumPy archive of a few states, and of what the expert's graph makes of them in float32.
"""

import zipfile
import zlib
from pathlib import Path

import numpy as np

from a2sb_trt.backends import WINDOW_SHAPE
from a2sb_trt.backends.parity import STATES, Probe
from a2sb_trt.models.manifest import Model
from a2sb_trt_kernels.interface import Floats

VERSION = 1
_STATE_TYPE = np.float16
_LARGEST_BYTES = 2**25  # of the archive's arrays together, which take 14 MB
_FAULTS = OSError, ValueError, KeyError, EOFError, RuntimeError, zipfile.error, zlib.error


def as_stored(x: Floats) -> Floats:
    """States rounded as the archive holds them. A stored eps must be that of such states."""
    return x.astype(_STATE_TYPE).astype(np.float32)


def write_probe(path: Path, probe: Probe, graph_sha256: str) -> None:
    with path.open("wb") as file:
        np.savez(
            file,
            version=VERSION,
            graph_sha256=graph_sha256,
            x=probe.x.astype(_STATE_TYPE),
            t=probe.t,
            eps=probe.eps,
        )


def read_probe(model: Model, expert: int) -> Probe | None:
    """None if the expert has no probe, or one that is damaged, later or another graph's."""
    name = model.experts[expert].probe
    if name is None:
        return None
    try:
        return _read(model.folder / name, model.experts[expert].graph_sha256)
    except (*_FAULTS, MemoryError):  # a damaged header may ask for any amount of memory
        return None


def _read(path: Path, graph_sha256: str) -> Probe:
    with zipfile.ZipFile(path) as archive:
        if sum(member.file_size for member in archive.infolist()) > _LARGEST_BYTES:
            raise ValueError("it is too large")
    with np.load(path, allow_pickle=False) as arrays:
        if arrays["version"].tolist() != VERSION or str(arrays["graph_sha256"]) != graph_sha256:
            raise ValueError("it is not for this graph and release")
        probe = Probe(*(np.asarray(arrays[name], np.float32) for name in Probe._fields))
    windows = STATES, *WINDOW_SHAPE
    if (probe.x.shape, probe.t.shape, probe.eps.shape) != (windows, (STATES,), windows):
        raise ValueError("its arrays have the wrong shapes")
    return probe
