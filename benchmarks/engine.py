"""Builds an FP16 engine of the published size with TensorRT-RTX, and reads its plan.

python -m benchmarks.engine [FP16 MODEL]     (needs the export and rtx extras, and 14 GB of memory)
"""

import re
import sys
import tempfile
import time
from pathlib import Path

from a2sb_trt.backends.tensorrt import RESERVE_BYTES, buffer_bytes
from a2sb_trt.backends.tensorrt.builder import TURING, build_engine
from a2sb_trt.backends.tensorrt.library import Library
from a2sb_trt.models.manifest import read_model
from a2sb_trt_tools.profile import roofline
from a2sb_trt_tools.profile.plan import read_plan
from benchmarks.common import a2sb_trt, synthetic_checkpoint

BATCHES = 1, 2, 4, 8
KERNEL_BYTES = 2**23  # DeviceKernels' buffers, rounded up


def main(graph: Path, folder: Path) -> None:
    library = Library(without_gpu=True)
    messages: list[str] = []
    library.logger.log = lambda _, message: messages.append(message)

    def stated(kind: str) -> list[int]:
        """The bytes that the builder's log gives for a kind of memory."""
        sizes = re.findall(rf"Total {kind} Memory: (\d+)", "\n".join(messages))
        return [int(size) for size in sizes]

    plan = folder / "engine.plan"
    started = time.perf_counter()
    plan.write_bytes(build_engine(library, graph, folder / "timings", BATCHES).content)
    seconds = time.perf_counter() - started
    weights = stated("Weights")[-1]
    print(f"built in {seconds:.0f} s, with {weights / 1e9:.2f} GB of weights")
    print("| batch | scratch | two experts in all |\n|--:|--:|--:|")
    for batch, scratch in zip(BATCHES, stated("Activation"), strict=True):
        total = 2 * weights + scratch + buffer_bytes(batch) + KERNEL_BYTES + RESERVE_BYTES
        print(f"| {batch} | {scratch / 1e9:.2f} GB | {total / 1e9:.2f} GB |")
    print(*roofline.tables(roofline.summarise(read_plan(plan))), sep="\n", flush=True)
    build_engine(library, graph, folder / "timings", [1], TURING)
    print("it builds for Turing too")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        model = Path(sys.argv[1]) if sys.argv[1:] else Path(name, "model")
        if not sys.argv[1:]:
            checkpoint = synthetic_checkpoint("full", Path(name, "full.ckpt"))
            flags = "--backend=openvino", "--precision=fp16"
            a2sb_trt("build", "--checkpoint", checkpoint, *flags, "-o", model)
        main(read_model(model).graph(0), Path(name))
