"""The host's time for a window on the GPU path, on the tests' doubles of the driver and TensorRT.

    python -m benchmarks.host_share        (needs the dev extra and g++)

The doubles' own work is left out: after the first job they queue nothing, and eps stays as it was.
"""

import os
import sys
import tempfile
import time
from contextlib import closing
from pathlib import Path
from typing import Any
from unittest.mock import Mock

import numpy as np

from a2sb_trt.backends import Settings
from a2sb_trt.backends.choice import open_backend
from a2sb_trt.common.monitor import Monitor
from a2sb_trt.models.manifest import read_model
from a2sb_trt.sampler import bridge
from a2sb_trt.sampler.sharing import Runner, SharedNetwork
from a2sb_trt.sampler.solvers import Sampler
from a2sb_trt.sampler.wavefront import Block, Wavefront
from a2sb_trt_kernels.interface import ROWS, Position
from tests.support import toy
from tests.support.gpu import driver, tensorrt

BLOCKS = 40
SAMPLERS = Sampler("ddpm", 25), Sampler("dpm++", 9), Sampler("dpm++", 7)
ROUNDS = 5
KNOWN_ROWS = 186  # up to 4 kHz


def main(folder: Path) -> None:
    os.environ["XDG_CACHE_HOME"] = str(folder)
    gpu: Any = driver.Driver(driver.compile_shim(folder))
    sys.modules.update({"cuda.bindings.driver": gpu, "tensorrt": tensorrt.module("tensorrt", gpu)})
    _, backend = open_backend("tensorrt", read_model(toy.write_model(folder / "toy")), Settings())
    driver.Stream.put = lambda *_: None
    gpu.cuStreamSynchronize = waits = Mock(wraps=gpu.cuStreamSynchronize)

    mask = np.full(bridge.BLOCK, KNOWN_ROWS, np.int32)
    features = np.random.default_rng(0).standard_normal((BLOCKS, 3, ROWS, bridge.BLOCK), np.float32)
    blocks = []
    for index, known in enumerate(features):
        at = Position(0, 0, index * bridge.BLOCK)
        block = Block(at, known, mask, index, closes_span=index == BLOCKS - 1, margin=0)
        blocks.append((block, known))
    times: dict[Sampler, list[np.ndarray]] = {sampler: [] for sampler in SAMPLERS}
    with closing(backend):
        for _ in range(ROUNDS):
            for sampler in SAMPLERS:
                passes = sampler.passes([0])
                runner = Runner(SharedNetwork(backend, backend.kernels), Monitor())
                started = time.perf_counter(), time.process_time()
                assert sum(1 for _ in Wavefront(passes, runner).run(blocks)) == BLOCKS
                took = np.subtract((time.perf_counter(), time.process_time()), started)
                times[sampler].append(took / runner.monitor.windows)
    print(f"a window, with its step, in batches of {backend.batch}:")
    for sampler, rounds in times.items():
        milliseconds, of_cores = 1000 * np.median(rounds, axis=0)
        print(f"  {sampler}: {milliseconds:.2f} ms, or {of_cores:.2f} ms of the cores together")
    print(f"waits for a stream: {waits.call_count}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        main(Path(name))
