"""What a model is made of. All of it is known before anything is downloaded or exported."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from a2sb_trt.errors import InputError, needs_extra
from a2sb_trt.models import catalogue
from a2sb_trt.models.architecture import ARCHITECTURES, Architecture
from a2sb_trt.models.manifest import MANIFEST, Model
from a2sb_trt.sampler import bridge
from a2sb_trt_export import published
from a2sb_trt_export.model_folder import NOTICES, expert_files
from a2sb_trt_export.naming import CUSTOM
from a2sb_trt_export.room import BYTES_PER_WEIGHT

if TYPE_CHECKING:
    from a2sb_trt_export.experts import Source


@dataclass(frozen=True)
class Ingredients:
    model: Model  # it has experts only if it is a built one, which can be copied
    source_hashes: Sequence[str]  # for each expert
    weights: int  # how many one expert has
    sources: Callable[[], Sequence["Source"]]  # this needs torch, and may download
    notices: Path | None = None
    download_bytes: int = 0

    def is_copied(self, precision: str) -> bool:
        """A model is copied if it has that precision already, and otherwise exported anew."""
        return bool(self.model.experts) and precision == self.model.precision

    def file_names(self, precision: str) -> list[str]:
        names = [MANIFEST, NOTICES] if self.notices else [MANIFEST]
        for index in range(len(self.source_hashes)):
            if self.is_copied(precision):
                names += self.model.experts[index].files
            else:
                names += expert_files(index)
        return names


def of_model(source: Model, partitions: int | None) -> Ingredients:
    notices = source.folder / NOTICES
    model = catalogue.with_partitions(source, partitions)

    def sources() -> list["Source"]:
        with needs_extra("export", "building in another precision"):
            from a2sb_trt_export.experts import Source
        return [Source.of_model(model, index) for index in range(len(model.experts))]

    return Ingredients(
        model,
        source_hashes=[model.weights_sha256(index) for index in range(len(model.experts))],
        weights=max(model.experts[0].files.values()) // BYTES_PER_WEIGHT[model.precision],
        sources=sources,
        notices=notices if notices.is_file() else None,
    )


def of_checkpoints(paths: Sequence[Path], partitions: int | None) -> Ingredients:
    if len(paths) not in bridge.BOUNDARIES:
        raise InputError(f"{len(paths)} checkpoints were given: give 1, 2 or 4")
    with needs_extra("export", "building from checkpoints"):
        from a2sb_trt_export.experts import Source, check_places, common_architecture
    sources = [Source.of_file(path) for path in paths]
    check_places(sources)
    # A checkpoint that is given twice is stored once.
    by_hash = {source.sha256: source for source in sources}
    distinct = list(by_hash.values())
    hashes = list(by_hash)
    owners = [hashes.index(source.sha256) for source in sources]
    ranges = catalogue.spread(f"a set of {len(paths)} checkpoints", owners, partitions)
    model = _unbuilt(hashes, ranges, common_architecture(distinct))
    weights = sum(tensor.numel() for tensor in distinct[0].read().tensors.values())
    return Ingredients(model, hashes, weights, sources=lambda: distinct)


def of_published(name: str, partitions: int | None) -> Ingredients:
    hashes = [release.sha256 for release in published.MODELS[name]]
    ranges = catalogue.spread(name, range(len(hashes)), partitions)
    with needs_extra("export", f"building {name}"):
        from a2sb_trt_export.experts import Source
    return Ingredients(
        _unbuilt(hashes, ranges, ARCHITECTURES["a2sb"]),
        hashes,
        published.WEIGHTS,
        sources=lambda: [Source.of_file(path) for path in published.download(name)],
        download_bytes=published.missing_bytes(name),
    )


def _unbuilt(hashes: list[str], partitions: tuple[int, ...], architecture: Architecture) -> Model:
    name, licence = _name_and_licence(hashes)
    return Model(
        folder=Path(),
        name=name,
        licence=licence,
        precision="fp32",
        default_steps=architecture.default_steps,
        experts=(),
        partitions=partitions,
        published_architecture=architecture.published,
        architecture=architecture.name,
    )


def _name_and_licence(hashes: list[str]) -> tuple[str, str]:
    """NVIDIA's checkpoints are known by their hashes. Any one of them brings their licence."""
    name = CUSTOM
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
