"""Building a model folder. Only exporting needs torch; copying a float32 model does not."""

import shutil
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

from a2sb_trt.backends import Settings
from a2sb_trt.backends.choice import capabilities, check_choices, fastest_first
from a2sb_trt.backends.gpus import check_precision, usable_gpu
from a2sb_trt.common import atomic, destinations
from a2sb_trt.common.notes import log
from a2sb_trt.errors import InputError, needs_extra
from a2sb_trt.models import catalogue
from a2sb_trt.models.manifest import MANIFEST, Model, write_manifest
from a2sb_trt.models.tuning import discard_other_tuning
from a2sb_trt.sampler import bridge
from a2sb_trt_export import model_folder, published
from a2sb_trt_export.model_folder import NOTICES, expert_files

if TYPE_CHECKING:
    from a2sb_trt_export.experts import Source

_CUSTOM = "custom"  # the name of a model that is neither NVIDIA's nor lite


@dataclass(frozen=True)
class BuildRequest:
    """The options of `a2sb-trt build`."""

    model: str | None = None
    checkpoints: Sequence[Path] = ()
    partitions: int | None = None
    backend: str = "auto"
    precision: str = "auto"
    output: Path | None = None
    device: int | None = None
    overwrite: bool = False


@dataclass(frozen=True)
class _Ingredients:
    """What a model is made of. It is known before the work, so that the folder can be checked."""

    model: Model  # its folder is yet to be set
    copied: Sequence[Path] = ()
    exported: Sequence["Source"] = ()

    def file_names(self) -> list[str]:
        names = [MANIFEST, *(path.name for path in self.copied)]
        for index in range(len(self.exported)):
            names += expert_files(index)
        return names


def _from_model(source: Model, request: BuildRequest, precision: str) -> _Ingredients:
    """A model is copied if it has that precision already, and otherwise exported anew."""
    copied = []
    if (source.folder / NOTICES).is_file():
        copied.append(source.folder / NOTICES)
    source = catalogue.with_partitions(source, request.partitions)
    model = replace(source, precision=precision)
    if precision == source.precision:
        for expert in source.experts:
            copied += [source.folder / name for name in expert.files]
        return _Ingredients(model, copied)
    if source.precision != "fp32":
        raise InputError(f"{source.folder} is in {source.precision}: build from its checkpoints")
    with needs_extra("export", f"building in {precision}"):
        from a2sb_trt_export.experts import Source
    experts = [Source.of_model(source, index) for index in range(len(source.experts))]
    return _Ingredients(model, copied, experts)


def _name_and_licence(hashes: list[str]) -> tuple[str, str]:
    """NVIDIA's checkpoints are known by their hashes. Any one of them brings their licence."""
    name = _CUSTOM
    licence = "that of the checkpoints"
    for known, releases in published.MODELS.items():
        expected = [release.sha256 for release in releases]
        if set(expected) & set(hashes):
            licence = published.LICENCE
        if hashes == expected:
            name = known
        elif set(hashes) == set(expected):
            raise InputError(f"the experts are in the wrong order: give {releases[0].file} first")
    return name, licence


def _from_checkpoints(paths: Sequence[Path], request: BuildRequest, precision: str) -> _Ingredients:
    with needs_extra("export", "building from checkpoints"):
        from a2sb_trt_export.experts import Source, check_places, common_architecture
    sources = [Source.of_file(path) for path in paths]
    check_places(sources)
    # A checkpoint that is given twice is stored once.
    by_hash = {source.sha256: source for source in sources}
    distinct = list(by_hash.values())
    hashes = list(by_hash)
    owners = [hashes.index(source.sha256) for source in sources]
    name, licence = _name_and_licence(hashes)
    partitions = catalogue.spread(f"a set of {len(paths)} checkpoints", owners, request.partitions)
    architecture = common_architecture(distinct)
    model = Model(
        folder=Path(),
        name=name,
        licence=licence,
        precision=precision,
        default_steps=architecture.default_steps,
        experts=(),
        partitions=partitions,
        published_architecture=architecture.published,
        architecture=architecture.name,
    )
    return _Ingredients(model, exported=distinct)


def _exported(model: Model, sources: Sequence["Source"]) -> Model:
    from a2sb_trt_export.experts import export_expert

    experts = []
    for index, source in enumerate(sources):
        log.info("exporting expert %d of %d in %s", index + 1, len(sources), model.precision)
        experts.append(export_expert(source, model, index))
        log.info("its graph agrees with torch at %.1f dB", experts[-1].parity_db)
    return replace(model, experts=tuple(experts))


def _fill(parts: _Ingredients, folder: Path) -> Model:
    for path in parts.copied:
        shutil.copyfile(path, folder / path.name)
    model = replace(parts.model, folder=folder)
    if parts.exported:
        model = _exported(model, parts.exported)
    write_manifest(model)
    return model


def _default_model(on_gpu: bool) -> str:
    if on_gpu:
        log.info("building a2sb, for the GPU")
        return "a2sb"
    log.info("building lite, as no GPU is in use; --model a2sb is the paper's")
    return "lite"


def _gather(request: BuildRequest, precision: str, on_gpu: bool) -> _Ingredients:
    if request.checkpoints:
        if len(request.checkpoints) not in bridge.BOUNDARIES:
            raise InputError(f"{len(request.checkpoints)} checkpoints were given: give 1, 2 or 4")
        return _from_checkpoints(request.checkpoints, request, precision)
    name = request.model
    if name is None:
        name = _default_model(on_gpu)
    if name in published.MODELS:
        # What can be refused is refused before gigabytes are downloaded.
        catalogue.spread(name, range(len(published.MODELS[name])), request.partitions)
        with needs_extra("export", f"building {name}"):
            import a2sb_trt_export.experts  # noqa: F401
        return _from_checkpoints(published.download(name), request, precision)
    return _from_model(catalogue.find_model(name), request, precision)


def _check_request(request: BuildRequest) -> None:
    check_choices(request.backend, Settings(request.precision, device=request.device))
    if request.precision == "int16":
        raise InputError("int16 runs from a float32 model: use --precision fp32")
    if request.model is not None and request.checkpoints:
        raise InputError("give --model or --checkpoint, not both")


@dataclass(frozen=True)
class _Target:
    """What a model is built for."""

    precision: str
    on_gpu: bool
    build_engines: Callable[[Model], object] | None


def _choose_target(request: BuildRequest) -> _Target:
    backend = request.backend
    if backend == "auto":
        backend = fastest_first(request.device)[0]
    gpu = usable_gpu(request.device)
    abilities = capabilities(backend, gpu)
    build_engines = None
    if abilities.engine_builder:  # made now, so that a missing library is named before the work
        build_engines = abilities.engine_builder(request.device)
    precision = request.precision
    if precision == "auto":
        precision = "fp16" if abilities.on_gpu or build_engines else "fp32"
    if gpu and abilities.on_gpu:
        check_precision(gpu, precision)
    return _Target(precision, abilities.on_gpu, build_engines)


def _log_shared_experts(model: Model) -> None:
    count = len(model.experts)
    if count < len(model.partitions):
        experts = "one expert" if count == 1 else f"{count} experts, each"
        log.info("%d t ranges are served by %s, stored once", len(model.partitions), experts)


def build(request: BuildRequest) -> Path:
    """Build a model folder, which appears only when whole. With no output it is the default."""
    _check_request(request)
    target = _choose_target(request)
    with_engines = target.build_engines is not None
    if request.output:  # checked before gigabytes are downloaded
        model_folder.check_folder(request.output, request.overwrite, with_engines=with_engines)
    else:
        destinations.check_folder(str(catalogue.built_models()), catalogue.built_models())

    parts = _gather(request, target.precision, target.on_gpu)
    name = parts.model.name if parts.model.name in ("lite", *catalogue.PUBLISHED) else _CUSTOM
    folder = request.output or catalogue.built_models() / name
    model_folder.check_folder(folder, request.overwrite, with_engines=with_engines)
    model_folder.check_files(folder, parts.file_names(), request.checkpoints, request.overwrite)

    # A folder that exists may be a mount point with a read-only parent, so the draft goes in it.
    draft_beside = folder / "new" if folder.exists() else folder
    with atomic.draft_folder(draft_beside) as draft:
        model = _fill(parts, draft)
        if target.build_engines:
            target.build_engines(model)
        _log_shared_experts(model)
        # Checked again, as a file may have come meanwhile.
        model_folder.check_files(folder, parts.file_names(), request.checkpoints, request.overwrite)
        model_folder.install(draft, folder)
    discard_other_tuning(folder, model.identity())
    if not request.output:
        catalogue.make_default(name)
    return folder
