"""Building a model folder. Only exporting needs torch; copying a model does not.

    choose a target ─ check for room ─ download ─ export ─ commit the graphs ─ build each engine

Whatever has been committed stays after a failure or a stop, and the same command goes on from it.
"""

import shutil
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

from a2sb_trt.backends import Settings
from a2sb_trt.backends.choice import auto_device, candidates, check_choices, gpu_of
from a2sb_trt.backends.devices import Device
from a2sb_trt.backends.parity import Fp16OverflowError, ParityError
from a2sb_trt.backends.tensorrt import LARGEST_BATCH, EngineBuilder
from a2sb_trt.common import atomic, destinations, limits
from a2sb_trt.common.notes import log, note
from a2sb_trt.errors import A2SBError, InputError
from a2sb_trt.models import catalogue
from a2sb_trt.models.manifest import Model, read_model, write_manifest
from a2sb_trt.models.tuning import discard_other_tuning
from a2sb_trt_export import ingredients, model_folder, published, room
from a2sb_trt_export.ingredients import Ingredients
from a2sb_trt_export.naming import CUSTOM, name_for
from a2sb_trt_export.target import BuildTarget, choose_target

_NARROWEST_FIRST = "fp16", "bf16", "fp32"  # by the range of their values, and then by their digits


@dataclass(frozen=True)
class BuildRequest:
    """The options of `a2sb-trt build`."""

    model: str | None = None
    checkpoints: Sequence[Path] = ()
    partitions: int | None = None
    backend: str = "auto"
    precision: str = "auto"
    output: Path | None = None
    device: Device = None
    overwrite: bool = False
    batches: Sequence[int] = ()  # that engines are tuned for


class BuiltModel(NamedTuple):
    folder: Path
    lacks_engines: bool  # whether they failed, so that the model is left to another back end


def build(request: BuildRequest) -> BuiltModel:
    """Build a model folder. With no output, it becomes the default model."""
    _check_request(request)
    parts = _gather(request)
    if request.backend == "auto":  # as a job will choose, which keeps lite on the CPU
        settings = Settings(request.precision, device=request.device)
        request = replace(request, device=auto_device(parts.model, settings))
    target = choose_target(request.backend, request.device, request.precision)
    if request.batches and not isinstance(target.build_engines, EngineBuilder):
        note(f"--batch is not used, as {target.backend} is not tuned for a batch size")
    folder = request.output or catalogue.built_models() / _default_folder_name(parts.model)
    if request.precision == "auto":
        target = _first_target(request, target, parts, folder)
    return _build_widening(request, target, parts, folder)


def _check_request(request: BuildRequest) -> None:
    check_choices(request.backend, Settings(request.precision, device=request.device))
    if request.precision == "int16":
        raise InputError("int16 runs from a float32 model: use --precision fp32")
    if request.model is not None and request.checkpoints:
        raise InputError("give --model or --checkpoint, not both")
    for batch in request.batches:
        limits.check_whole("--batch", batch, 1, LARGEST_BATCH)


def _gather(request: BuildRequest) -> Ingredients:
    if request.output:  # checked before gigabytes are read
        model_folder.check_folder(request.output, request.overwrite, with_engines=False)
    else:
        destinations.check_folder(str(catalogue.built_models()), catalogue.built_models())
    if request.checkpoints:
        parts = ingredients.of_checkpoints(request.checkpoints, request.partitions)
        if parts.model.name != CUSTOM:  # they are NVIDIA's own
            return parts
        own_name = name_for(request.checkpoints, request.output)
        return replace(parts, model=replace(parts.model, name=own_name))
    name = _default_model(request) if request.model is None else request.model
    if name in published.MODELS:
        return ingredients.of_published(name, request.partitions)
    return ingredients.of_model(catalogue.find_model(name), request.partitions)


def _default_model(request: BuildRequest) -> str:
    backend = request.backend
    if backend == "auto":
        backend = next(candidates(request.device))
    if gpu_of(backend, request.device):
        log.info("building a2sb, for the GPU")
        return "a2sb"
    log.info("building lite, as no GPU is in use; --model a2sb is the paper's")
    return "lite"


def _default_folder_name(model: Model) -> str:
    return model.name if model.name in ("lite", *catalogue.PUBLISHED) else CUSTOM


def _first_target(
    request: BuildRequest, usual: BuildTarget, parts: Ingredients, folder: Path
) -> BuildTarget:
    """With no precision named: the usual one, unless an earlier build has decided on another."""
    if parts.model.precision != "fp32":  # a model that is narrow already is copied as it is
        return _narrowest_target(request, usual, parts.model.precision) or usual
    if usual.precision != "fp16":
        return usual
    earlier = model_folder.exported_from(folder, parts.source_hashes, parts.model.partitions)
    for known in (earlier, parts.model):  # the model that is replaced, and the source
        if known and known.overflows_fp16:
            wider = _narrowest_target(request, usual, known.precision) or usual
            note(f"these weights overflow in fp16, so the build is in {wider.precision}")
            return wider
    return usual


def _target_after(
    error: ParityError, request: BuildRequest, last: BuildTarget
) -> BuildTarget | None:
    """What to try next, if the precision was ours to choose and may be the cause."""
    if request.precision != "auto":
        return None
    if isinstance(error, Fp16OverflowError):
        return _narrowest_target(request, last, "bf16")
    if last.precision == "bf16":  # it cannot overflow, but it may be too coarse
        return _narrowest_target(request, last, "fp32")
    return None


def _narrowest_target(request: BuildRequest, known: BuildTarget, least: str) -> BuildTarget | None:
    """For the precision `least`, or the next wider one that this machine has."""
    if known.precision == least:
        return known
    for precision in _NARROWEST_FIRST[_NARROWEST_FIRST.index(least) :]:
        with suppress(InputError):
            return choose_target(request.backend, request.device, precision)
    return None


def _build_widening(
    request: BuildRequest, target: BuildTarget, parts: Ingredients, folder: Path
) -> BuiltModel:
    """Build for the target, and then for wider ones for as long as the precision is at fault."""
    while True:
        try:
            return _build_for(request, target, parts, folder)
        except ParityError as error:
            wider = _target_after(error, request, target)
            if wider is None:
                raise
        fault = "overflows in fp16" if target.precision == "fp16" else "is too coarse in bf16"
        note(f"the network {fault}, so the build goes on in {wider.precision}")
        target = wider
        if _is_in_place(parts, folder):  # the attempt may have replaced its own source
            parts = ingredients.of_model(read_model(folder), request.partitions)
        parts = replace(parts, model=replace(parts.model, overflows_fp16=True))


def _build_for(
    request: BuildRequest, target: BuildTarget, parts: Ingredients, folder: Path
) -> BuiltModel:
    with_engines = target.build_engines is not None
    model_folder.check_folder(folder, request.overwrite, with_engines=with_engines)
    model = _commit_graphs(request, target, parts, folder)
    discard_other_tuning(folder, model.identity())
    if not request.output:
        catalogue.make_default(folder.name)
    _log_shared_experts(model)

    try:
        _build_engines(target, model, request.batches)
    except ParityError:
        raise
    except BaseException as error:
        if request.backend == "auto" and isinstance(error, A2SBError):
            note(f"the model will run on the next back end, as it has no engines: {error}")
            return BuiltModel(folder, lacks_engines=True)
        log.info("the graphs are kept in %s, and the same command carries on from them", folder)
        raise
    return BuiltModel(folder, lacks_engines=False)


def _commit_graphs(
    request: BuildRequest, target: BuildTarget, parts: Ingredients, folder: Path
) -> Model:
    """Put the model in its folder, where it appears only when whole."""
    names = parts.file_names(target.precision)
    model_folder.check_files(folder, names, request.checkpoints, request.overwrite)
    kept = _graphs_to_keep(parts, target.precision, folder)
    _check_room(target, parts, folder, has_graphs=kept is not None)

    # A folder that exists may be a mount point with a read-only parent, so the draft goes in it.
    with atomic.draft_folder(folder / "new" if folder.exists() else folder) as draft:
        model = replace(parts.model, folder=draft, precision=target.precision)
        if kept:
            log.info("the graphs in %s are built already", folder)
            model = replace(
                model,
                experts=kept.experts,
                exporter=kept.exporter,
                overflows_fp16=kept.overflows_fp16,
            )
        elif parts.is_copied(target.precision):
            _copy_experts(parts.model, draft)
        else:
            model = _exported(model, parts)
        if parts.notices:
            shutil.copyfile(parts.notices, draft / parts.notices.name)
        write_manifest(model)
        # Checked again, as a file may have come meanwhile.
        model_folder.check_files(folder, names, request.checkpoints, request.overwrite)
        model_folder.install(model, folder)
    return replace(model, folder=folder)


def _is_in_place(parts: Ingredients, folder: Path) -> bool:
    """Whether a built model is being built again into its own folder."""
    return bool(parts.model.experts) and folder.exists() and folder.samefile(parts.model.folder)


def _graphs_to_keep(parts: Ingredients, precision: str, folder: Path) -> Model | None:
    """The model in the folder, if it has the very graphs that are wanted."""
    if parts.is_copied(precision):
        return parts.model if _is_in_place(parts, folder) else None
    earlier = model_folder.exported_from(folder, parts.source_hashes, parts.model.partitions)
    if earlier and earlier.precision == precision and model_folder.is_intact(earlier):
        return earlier
    return None


def _check_room(target: BuildTarget, parts: Ingredients, folder: Path, has_graphs: bool) -> None:
    graph_bytes = len(parts.source_hashes) * parts.weights * room.BYTES_PER_WEIGHT[target.precision]
    if target.gpu:
        room.check_gpu_memory(target.gpu, graph_bytes)
    if has_graphs:
        return  # what remains is kept piece by piece, so a failure wastes little

    # Engines are as large as their graphs, but may take the place of an earlier model's files.
    engine_bytes = graph_bytes if target.build_engines else 0
    disks = {folder: graph_bytes + max(0, engine_bytes - model_folder.model_bytes(folder))}
    if parts.download_bytes:
        disks[published.cache_folder()] = parts.download_bytes
    room.check_disks(disks)
    if not parts.is_copied(target.precision):
        room.check_host_memory(room.EXPORT_BYTES_PER_WEIGHT[target.precision] * parts.weights)
    elif target.build_engines:
        room.check_host_memory(room.ENGINE_BYTES_PER_WEIGHT * parts.weights)


def _copy_experts(model: Model, folder: Path) -> None:
    for expert in model.experts:
        for name in expert.files:
            shutil.copyfile(model.folder / name, folder / name)


def _exported(model: Model, parts: Ingredients) -> Model:
    sources = parts.sources()
    from a2sb_trt_export.experts import export_expert

    if parts.model.precision != "fp32":
        rounding = f"the weights keep the rounding of {parts.model.precision}"
        note(f"{rounding}: to be rid of it, build from their checkpoints")
    experts = []
    for index, source in enumerate(sources):
        log.info("exporting expert %d of %d in %s", index + 1, len(sources), model.precision)
        experts.append(export_expert(source, model, index))
        log.info("its graph agrees with torch at %.1f dB", experts[-1].parity_db)
    return replace(
        model,
        experts=tuple(experts),
        exporter=model_folder.this_release(),
        overflows_fp16=model.overflows_fp16 and model.precision != "fp16",
    )


def _log_shared_experts(model: Model) -> None:
    count = len(model.experts)
    if count < len(model.partitions):
        experts = "one expert" if count == 1 else f"{count} experts, each"
        log.info("%d t ranges are served by %s, stored once", len(model.partitions), experts)


def _build_engines(target: BuildTarget, model: Model, batches: Sequence[int]) -> None:
    if isinstance(target.build_engines, EngineBuilder):
        target.build_engines(model, batches)
    elif target.build_engines:  # another package's, which is given only the model
        target.build_engines(model)
