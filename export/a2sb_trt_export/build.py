"""Building a model folder. Only exporting needs torch; copying a float32 model does not."""

import shutil
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

from a2sb_trt.backends import Settings
from a2sb_trt.backends.choice import capabilities, check_choices, fastest_first
from a2sb_trt.backends.gpus import check_precision, usable_gpu
from a2sb_trt.common import atomic
from a2sb_trt.common.notes import log
from a2sb_trt.errors import InputError, needs_extra
from a2sb_trt.models import catalogue
from a2sb_trt.models.manifest import Model, is_model_folder, write_manifest
from a2sb_trt.sampler import bridge
from a2sb_trt_export import published

if TYPE_CHECKING:
    from a2sb_trt_export.experts import Source

_DEFAULT_STEPS = {"a2sb": 25, "lite": 6, "lite-2": 6, "lite-3": 2}  # by architecture
_NOTICES = "CREDITS.md"


@dataclass(frozen=True)
class BuildRequest:
    model: str | None = None
    checkpoints: Sequence[Path] = ()
    partitions: int | None = None
    backend: str = "auto"
    precision: str = "auto"
    output: Path | None = None
    device: int | None = None


def _check_output(folder: Path, checkpoints: Sequence[Path]) -> None:
    if not folder.exists():
        return
    if not folder.is_dir() or (any(folder.iterdir()) and not is_model_folder(folder)):
        raise InputError(f"{folder} exists and is not a model folder: choose another -o")
    if folder.resolve().is_relative_to(catalogue.LITE.resolve()):
        raise InputError(f"{folder} is the bundled model: choose another -o")
    for path in checkpoints:
        if path.resolve().is_relative_to(folder.resolve()):
            raise InputError(f"{folder} would be replaced, and holds {path}: choose another -o")
    ours = ("manifest.json", _NOTICES, "engines", "expert-")
    if strangers := [path.name for path in folder.iterdir() if not path.name.startswith(ours)]:
        raise InputError(f"{folder} would be replaced, and holds {strangers[0]}: choose another -o")


def _from_model(source: Model, request: BuildRequest, precision: str, folder: Path) -> Model:
    if (source.folder / _NOTICES).is_file():
        shutil.copyfile(source.folder / _NOTICES, folder / _NOTICES)
    source = catalogue.with_partitions(source, request.partitions)
    model = replace(source, folder=folder, precision=precision)
    if precision == source.precision:
        for name in (name for expert in source.experts for name in expert.files):
            shutil.copyfile(source.folder / name, folder / name)
        return model
    if source.precision != "fp32":
        raise InputError(f"{source.folder} is in {source.precision}: build from its checkpoints")
    with needs_extra("export", f"building in {precision}"):
        from a2sb_trt_export.experts import Source
    return _exported(model, [Source.of_model(source, n) for n in range(len(source.experts))])


def _from_checkpoints(
    paths: Sequence[Path], request: BuildRequest, precision: str, folder: Path
) -> Model:
    with needs_extra("export", "building from checkpoints"):
        from a2sb_trt_export.experts import Source, common_architecture
    sources = [Source.of_file(path) for path in paths]
    hashes = [source.sha256 for source in sources]
    distinct = list({source.sha256: source for source in sources}.values())
    owners = [list(dict.fromkeys(hashes)).index(digest) for digest in hashes]
    name, licence = "custom", "that of the checkpoints"
    for known, releases in published.MODELS.items():
        expected = [release.sha256 for release in releases]
        if set(expected) & set(hashes):
            licence = published.LICENCE
        if list(dict.fromkeys(hashes)) == expected:
            name = known
        elif set(hashes) == set(expected):
            raise InputError(f"the experts are in the wrong order: give {releases[0].file} first")
    partitions = catalogue.spread(f"a set of {len(paths)} checkpoints", owners, request.partitions)
    steps = _DEFAULT_STEPS[common_architecture(distinct)]
    return _exported(Model(folder, name, licence, precision, steps, (), partitions), distinct)


def _exported(model: Model, sources: Sequence["Source"]) -> Model:
    from a2sb_trt_export.experts import export_expert

    experts = []
    for index, source in enumerate(sources):
        log.info("exporting expert %d of %d in %s", index + 1, len(sources), model.precision)
        experts.append(export_expert(source, model, index))
        log.info("its graph agrees with torch at %.1f dB", experts[-1].parity_db)
    return replace(model, experts=tuple(experts))


def _fill(request: BuildRequest, precision: str, on_gpu: bool, folder: Path) -> Model:
    if request.checkpoints:
        if len(request.checkpoints) not in bridge.BOUNDARIES:
            raise InputError(f"{len(request.checkpoints)} checkpoints were given: give 1, 2 or 4")
        return _from_checkpoints(request.checkpoints, request, precision, folder)
    name = request.model
    if name is None:
        name = "a2sb" if on_gpu else "lite"
        reason = "for the GPU" if on_gpu else "as no GPU is in use; --model a2sb is the paper's"
        log.info("building %s, %s", name, reason)
    if name in published.MODELS:
        catalogue.spread(name, range(len(published.MODELS[name])), request.partitions)
        with needs_extra("export", f"building {name}"):
            import a2sb_trt_export.experts  # noqa: F401  (before gigabytes are downloaded)
        return _from_checkpoints(published.download(name), request, precision, folder)
    return _from_model(catalogue.find_model(name), request, precision, folder)


def build(request: BuildRequest) -> Path:
    """Build a model folder, which appears only when whole. With no output it is the default."""
    check_choices(request.backend, Settings(request.precision, device=request.device))
    if request.precision == "int16":
        raise InputError("int16 runs from a float32 model: use --precision fp32")
    if request.model is not None and request.checkpoints:
        raise InputError("give --model or --checkpoint, not both")
    backend = fastest_first(request.device)[0] if request.backend == "auto" else request.backend
    can = capabilities(backend, gpu := usable_gpu(request.device))
    # Made first, so that a missing library is named before the long work.
    build_engines = can.engine_builder(request.device) if can.engine_builder else None
    fastest = "fp16" if can.on_gpu or build_engines else "fp32"
    precision = fastest if request.precision == "auto" else request.precision
    if gpu and can.on_gpu:
        check_precision(gpu, precision)
    if request.output:
        _check_output(request.output, request.checkpoints)
    with atomic.draft_folder(request.output or catalogue.built_models() / "new") as draft:
        model = _fill(request, precision, can.on_gpu, draft)
        write_manifest(model)
        if build_engines:
            build_engines(model)
        if len(model.experts) < len(model.partitions):
            experts = f"{len(model.experts)} experts, each" if model.experts[1:] else "one expert"
            log.info("%d t ranges are served by %s, stored once", len(model.partitions), experts)
        name = model.name if model.name in ("lite", *catalogue.PUBLISHED) else "custom"
        folder = request.output or catalogue.built_models() / name
        atomic.replace_folder(draft, folder)
    if not request.output:
        catalogue.make_default(name)
    return folder
