"""Exporting one expert, and proving the graph against torch."""

import functools
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace
from pathlib import Path

import torch
from torch import nn

from a2sb_trt.backends import parity
from a2sb_trt.backends.gate import float32_eps
from a2sb_trt.backends.stored_probe import as_stored, write_probe
from a2sb_trt.common.notes import log
from a2sb_trt.errors import InputError
from a2sb_trt.models.architecture import ARCHITECTURES, Architecture
from a2sb_trt.models.manifest import Expert, Model
from a2sb_trt_export.checkpoint import Checkpoint, Place, read_checkpoint
from a2sb_trt_export.graph import recover_checkpoint, save_graph
from a2sb_trt_export.model_folder import ExpertFiles, expert_files
from a2sb_trt_export.networks.loading import check_layout, evaluator, for_inference, load_network
from a2sb_trt_export.overflow import refusing_overflow
from a2sb_trt_export.published import sha256

_CHECKED_BATCH = 2  # more than one, to prove that the graph keeps its windows apart


@dataclass(frozen=True)
class Source:
    """Where an expert's weights come from. They are read only when needed, as they are large."""

    name: str
    sha256: str
    read: Callable[[], Checkpoint]
    place: Place | None = None

    @classmethod
    def of_file(cls, path: Path) -> "Source":
        checkpoint = read_checkpoint(path)
        check_layout(checkpoint, str(path))
        read = functools.partial(read_checkpoint, path)
        return cls(str(path), sha256(path), read, checkpoint.place())

    @classmethod
    def of_model(cls, model: Model, expert: int) -> "Source":
        read = functools.partial(recover_checkpoint, model, expert)
        return cls(str(model.graph(expert)), model.weights_sha256(expert), read)


def check_places(sources: Sequence[Source]) -> None:
    """Raise InputError if an expert would serve a t that it was not trained on."""
    count = len(sources)
    for index, source in enumerate(sources):
        if source.place is None:
            continue
        expert, partitions = source.place
        trained = f"{source.name} is expert {expert + 1} of {partitions}"
        if partitions > count:
            raise InputError(f"{trained}: give {partitions} checkpoints, low t first")
        if index * partitions // count != expert:
            raise InputError(
                f"the experts are in the wrong order, as {trained} and is given as number "
                f"{index + 1} of {count}: give them from low t to high"
            )


def _layout(source: Source) -> tuple[str, dict[str, torch.Size]]:
    checkpoint = source.read()
    shapes = {key: tensor.shape for key, tensor in checkpoint.tensors.items()}
    return checkpoint.architecture, shapes


def common_architecture(sources: Sequence[Source]) -> Architecture:
    """Raises InputError unless all the sources have one known architecture, and one size."""
    first = sources[0]
    name, shapes = _layout(first)
    for other in sources[1:]:
        if _layout(other) != (name, shapes):
            raise InputError(
                f"checkpoints {first.name} and {other.name} are mismatched: "
                "the experts of a model must have the same architecture and size"
            )
    if name not in ARCHITECTURES:
        raise InputError(
            f"{first.name} has the architecture {name!r}, which this release does not know: "
            "upgrade a2sb-trt"
        )
    return ARCHITECTURES[name]


def _probe(network: nn.Module, t_range: tuple[float, float]) -> parity.Probe:
    """Torch's eps on states that the sampler visits."""
    evaluate = evaluator(network)
    probe = parity.sampler_probe(lambda x, t: evaluate(as_stored(x), t), t_range, parity.STATES)
    return probe._replace(x=as_stored(probe.x))


def _write(source: Source, model: Model, index: int, graph: Path, rest: Path) -> parity.Probe:
    """Write an expert's files. Returns the probe that its graph must agree with."""
    checkpoint = source.read()
    network = load_network(checkpoint, source.name)
    is_fp16 = model.precision == "fp16"
    with refusing_overflow(network, source.name) if is_fp16 else nullcontext():
        probe = _probe(network, model.t_range(index))
    if not torch.from_numpy(probe.eps).isfinite().all():
        raise InputError(
            f"checkpoint {source.name} is damaged: its network returns NaN or infinity"
        )
    log.info("writing its graph")
    save_graph(for_inference(network, model.precision), checkpoint, graph, rest)
    return probe


def export_expert(source: Source, model: Model, index: int) -> Expert:
    """Export an expert into the folder of `model`, and check its graph against torch."""
    names = expert_files(index)
    graph = model.folder / names.graph
    rest = model.folder / names.rest
    probe = _write(source, model, index, graph, rest)  # the torch network is freed on return
    expert = Expert(
        graph=names.graph,
        rest=names.rest,
        files=_sizes(model.folder, names),
        graph_sha256=sha256(graph, model.folder / names.weights),
        source_sha256=source.sha256,
        parity_db=0.0,  # until it is measured, below
    )

    log.info("checking its graph")
    eps = float32_eps(replace(model, experts=(expert,)), 0, probe, _CHECKED_BATCH, fused=True)
    db = parity.gate(f"the graph of {source.name}", model.precision, probe.t, probe.eps, eps)
    # The gate finds a smaller network's reference within a second, so that is not worth storing.
    if model.published_architecture:
        write_probe(model.folder / names.probe, probe._replace(eps=eps), expert.graph_sha256)
    return replace(expert, files=_sizes(model.folder, names), parity_db=round(db, 1))


def _sizes(folder: Path, names: ExpertFiles) -> dict[str, int]:
    """Of the files that have been written."""
    paths = [folder / name for name in names]
    return {path.name: path.stat().st_size for path in paths if path.exists()}
