"""The peak memory of a job on two experts of the published size, on the CPU.

    python -m benchmarks.two_experts [MODEL]

MODEL has one expert; by default it is the one that `profile --model synthetic` builds. The second
is a copy in files of its own.
"""

import shutil
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import onnx

from a2sb_trt.models import catalogue
from a2sb_trt.models.manifest import Model, read_model, write_manifest
from benchmarks.common import restore, write_music


def doubled(model: Model, folder: Path) -> Path:
    shutil.copytree(model.folder, folder)
    for ending in ("weights", "rest"):
        shutil.copyfile(folder / f"expert-0.{ending}", folder / f"expert-1.{ending}")
    graph = onnx.load(model.graph(0), load_external_data=False)
    for tensor in graph.graph.initializer:
        for entry in tensor.external_data:
            entry.value = entry.value.replace("expert-0", "expert-1")
    onnx.save(graph, folder / "expert-1.onnx")
    files = {path.name: path.stat().st_size for path in folder.glob("expert-1.*")}
    second = replace(model.experts[0], graph="expert-1.onnx", rest="expert-1.rest", files=files)
    experts = model.experts[0], second
    write_manifest(replace(model, folder=folder, experts=experts, partitions=(0, 1)))
    return folder


if __name__ == "__main__":
    single = read_model(
        Path(sys.argv[1]) if sys.argv[1:] else catalogue.cache_folder() / "synthetic"
    )
    with tempfile.TemporaryDirectory() as name:
        source = write_music(Path(name, "music.flac"), 2)
        pair = doubled(single, Path(name, "pair"))
        report = restore(source, "--task=bwe", "--cutoff=4000", "--steps=4", "--model", pair)
    print(f"two experts in {report['precision']}: peak {report['peak_rss_mb'] / 1000:.2f} GB")
