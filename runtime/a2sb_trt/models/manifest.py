"""A model folder and its manifest."""

import json
import os
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, field, fields, replace
from pathlib import Path
from typing import Any

from a2sb_trt.common import limits
from a2sb_trt.errors import InputError, first_line
from a2sb_trt.models.architecture import ARCHITECTURES, is_published, search_checkpoint
from a2sb_trt.models.tuning import read_tuning
from a2sb_trt.sampler import bridge
from a2sb_trt.sampler.solvers import Sampler

MANIFEST = "manifest.json"
VERSION = 1
PRECISIONS = ("fp32", "fp16", "bf16")
PROBE_ENDING = ".probe"
_FORMAT = "a2sb-trt model"
_LARGEST_MANIFEST = 2**20
_LARGEST_VERSION = 2**16 - 1
_T_DECIMALS = 4  # to which a manifest's t ranges must be the bridge's
_LONGEST_TEXT = 255
_LONGEST_CAUSE = 200


@dataclass(frozen=True)
class Expert:
    """One network of a model. Its files are named from the model's folder."""

    graph: str  # ONNX: x (batch, 3, 1024, 256) and t (batch,) to eps, all float32
    rest: str  # with the graph's weights, this makes up the checkpoint again
    files: dict[str, int]  # all that belong to the expert, and their sizes
    graph_sha256: str  # of the graph and its weights; engines are cached under it
    source_sha256: str  # of the checkpoint that it was built from
    parity_db: float  # how closely the graph agreed with torch when it was built

    @property
    def probe(self) -> str | None:
        """The one of its files that holds the parity gate's reference, if there is one."""
        return next((name for name in self.files if name.endswith(PROBE_ENDING)), None)


@dataclass(frozen=True)
class Model:
    """What a manifest says of its folder."""

    folder: Path
    name: str
    licence: str
    precision: str
    default_steps: int
    experts: tuple[Expert, ...]
    partitions: tuple[int, ...]  # the expert of each t range, from low t to high
    # The registry's `published` for this architecture. The manifest does not store it.
    published_architecture: bool = field(default=False, compare=False)
    architecture: str | None = field(default=None, compare=False)  # its name, if the folder has one
    # What `a2sb-trt tune` chose for each task, by its name. That has a file of its own.
    tuned: Mapping[str, Sampler] = field(default_factory=dict, compare=False)
    # By these two, `build` knows what it need not do again.
    exporter: str | None = field(default=None, compare=False)  # the release that made the graphs
    overflows_fp16: bool = field(default=False, compare=False)

    def weights_sha256(self, expert: int) -> str:
        """What an expert's weights are known by. Rounded ones are no longer their checkpoint's."""
        entry = self.experts[expert]
        return entry.source_sha256 if self.precision == "fp32" else entry.graph_sha256

    def graph(self, expert: int) -> Path:
        return self.folder / self.experts[expert].graph

    def identity(self) -> str:
        """Changes with the weights, and with the t ranges that they serve."""
        return " ".join(self.experts[expert].graph_sha256 for expert in self.partitions)

    @property
    def is_lite(self) -> bool:
        """Whether it has one of the architectures of our small model."""
        architecture = ARCHITECTURES.get(self.architecture or "")
        return architecture is not None and architecture.family == "lite"

    def default_experts(self) -> list[int]:
        """Those that the default step count uses. A back end may load the others on demand."""
        passes = bridge.schedule(self.default_steps, self.partitions)
        return sorted({each.expert for each in passes})

    def t_range(self, expert: int) -> tuple[float, float]:
        """The lowest and the highest t that an expert serves."""
        ends: list[float] = []
        for t_range, owner in _ranges_with_owners(self):
            if owner == expert:
                ends += t_range
        return min(ends), max(ends)


def _ranges_with_owners(model: Model) -> list[tuple[tuple[float, float], int]]:
    return list(zip(bridge.t_ranges(len(model.partitions)), model.partitions, strict=True))


def write_manifest(model: Model) -> None:
    content = {
        "format": _FORMAT,
        "version": VERSION,
        "name": model.name,
        "licence": model.licence,
        "precision": model.precision,
        "default_steps": model.default_steps,
        "experts": [asdict(expert) for expert in model.experts],
        "partitions": [{"t": t, "expert": owner} for t, owner in _ranges_with_owners(model)],
    }
    if model.architecture is not None:
        content["architecture"] = model.architecture
    if model.exporter is not None:
        content["exporter"] = model.exporter
    if model.overflows_fp16:
        content["overflows_fp16"] = True
    (model.folder / MANIFEST).write_text(json.dumps(content, indent=2) + "\n", encoding="utf-8")


def _content(folder: Path) -> dict[str, Any]:
    path = folder / MANIFEST
    if not path.is_file():
        raise InputError(
            f"{folder} is not a model folder, having no {MANIFEST}: run a2sb-trt build"
        )
    if path.stat().st_size > _LARGEST_MANIFEST:
        raise ValueError("it is too large")
    content = json.loads(path.read_bytes())
    if not isinstance(content, dict) or content.get("format") != _FORMAT:
        raise ValueError("a2sb-trt did not write it")
    return content


def is_model_folder(folder: Path) -> bool:
    try:
        return bool(_content(folder))
    except (OSError, ValueError, RecursionError):
        return False


def _text(what: str, value: object) -> str:
    """Names reach messages, reports and paths, so each must be a short line."""
    if not isinstance(value, str) or not value.isprintable() or len(value) > _LONGEST_TEXT:
        raise ValueError(f"{what} is not a short line of text")
    return value


def _expert(entry: dict[str, Any]) -> Expert:
    expert = Expert(**{each.name: entry[each.name] for each in fields(Expert)})
    if not isinstance(expert.files, dict):
        raise ValueError("files does not give the size of each file")
    for name in (expert.graph, expert.rest, *expert.files):
        _text("a file's name", name)
    for key in ("graph_sha256", "source_sha256"):
        _text(key, entry[key])
    if not (expert.graph_sha256.isascii() and expert.graph_sha256.isalnum()):
        raise ValueError("graph_sha256 is no hash")
    if not isinstance(expert.parity_db, int | float):
        raise ValueError("parity_db is no number")
    return expert


def _parse(folder: Path, content: dict[str, Any]) -> Model:
    model = Model(
        folder=folder,
        name=_text("its name", str(content["name"])),
        licence=str(content["licence"]),
        precision=content["precision"],
        default_steps=content["default_steps"],
        experts=tuple(_expert(entry) for entry in content["experts"]),
        partitions=tuple(entry["expert"] for entry in content["partitions"]),
        exporter=_text("its exporter", content.get("exporter", "")) or None,
        overflows_fp16=content.get("overflows_fp16") is True,
    )
    _check_settings(model)
    _check_t_ranges([entry["t"] for entry in content["partitions"]])
    for expert in model.experts:
        _check_files(folder, expert)
    architecture = _architecture(model, content.get("architecture"))
    return replace(
        model,
        architecture=architecture,
        published_architecture=is_published(architecture),
        tuned=read_tuning(folder, model.identity()),
    )


def _architecture(model: Model, named: object) -> str | None:
    """An unknown name is no error, since every graph has the same interface."""
    if named is None:
        return search_checkpoint(model.folder / model.experts[0].rest)
    return _text("its architecture", named)


def _check_settings(model: Model) -> None:
    try:
        limits.check_whole("default_steps", model.default_steps, 2, limits.STEPS)
        for owner in model.partitions:
            limits.check_whole("an expert's number", owner, 0, len(model.experts) - 1)
    except InputError as error:  # `read_model` adds the file and the remedy to a ValueError
        raise ValueError(str(error)) from error
    if model.precision not in PRECISIONS:
        raise ValueError(f"unknown precision {model.precision}")
    uses_every_expert = len(set(model.partitions)) == len(model.experts)
    if len(model.partitions) not in bridge.BOUNDARIES or not uses_every_expert:
        raise ValueError("it must have 1, 2 or 4 partitions, which use every expert")


def _check_t_ranges(ranges: list[Iterable[float]]) -> None:
    stored = [_rounded(t_range) for t_range in ranges]
    expected = [_rounded(t_range) for t_range in bridge.t_ranges(len(ranges))]
    if stored != expected:
        raise ValueError("its t ranges are not those of the bridge")


def _rounded(t_range: Iterable[float]) -> list[float]:
    return [round(t, _T_DECIMALS) for t in t_range]


def _check_files(folder: Path, expert: Expert) -> None:
    for name in (expert.graph, expert.rest, *expert.files):
        path = folder / name
        if path.name != name or name == ".." or "\\" in name:
            raise ValueError(f"{name} lies outside the model folder")
        # Not Path.resolve, which raises a RuntimeError for a link that leads to itself.
        if path.is_symlink() and not Path(os.path.realpath(path)).is_relative_to(folder.resolve()):
            raise ValueError(f"{name} is a link that leads outside the model folder")
        if not path.is_file():
            raise ValueError(f"{name} is missing")
        if path.stat().st_size != expert.files[name]:
            raise ValueError(f"{name} has {path.stat().st_size} bytes, not {expert.files[name]}")


def _check_version(folder: Path, version: object) -> None:
    if type(version) is not int or not 0 < version <= _LARGEST_VERSION:  # True is an int too
        raise ValueError("it has no version number")
    if version > VERSION:
        raise InputError(
            f"{folder} has model format {version}, and this release reads up to {VERSION}: "
            "upgrade a2sb-trt"
        )


def _printable_cause(error: Exception) -> str:
    cause = f"it lacks {error}" if isinstance(error, KeyError) else first_line(error)
    return "".join(char if char.isprintable() else "?" for char in cause[:_LONGEST_CAUSE])


def read_model(folder: Path) -> Model:
    """Raises InputError unless the manifest is sound, and every file that it names is there."""
    try:
        content = _content(folder)
        _check_version(folder, content["version"])
        return _parse(folder, content)
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError, AttributeError, RecursionError) as error:
        cause = _printable_cause(error)
        raise InputError(
            f"{folder / MANIFEST} does not describe a whole model ({cause}): build it again"
        ) from error
