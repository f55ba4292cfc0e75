"""A model folder and its manifest."""

import json
import os
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

from a2sb_trt.common import limits
from a2sb_trt.errors import InputError, first_line
from a2sb_trt.models.architecture import is_published
from a2sb_trt.sampler import bridge

MANIFEST = "manifest.json"
VERSION = 1
PRECISIONS = ("fp32", "fp16", "bf16")
_FORMAT = "a2sb-trt model"
_LARGEST_MANIFEST = 2**20
_LONGEST_TEXT = 255
_LONGEST_CAUSE = 200


@dataclass(frozen=True)
class Expert:
    graph: str  # ONNX: x (batch, 3, 1024, 256) and t (batch,) to eps, all float32
    rest: str  # with the graph's weights, this makes up the checkpoint again
    files: dict[str, int]  # all that belong to the expert, and their sizes
    graph_sha256: str  # of the graph and its weights; engines are cached under it
    source_sha256: str
    parity_db: float


@dataclass(frozen=True)
class Model:
    folder: Path
    name: str
    licence: str
    precision: str
    default_steps: int
    experts: tuple[Expert, ...]
    partitions: tuple[int, ...]  # the expert of each t range, from low t to high
    published_architecture: bool = field(default=False, compare=False)  # not in the manifest

    def graph(self, expert: int) -> Path:
        return self.folder / self.experts[expert].graph

    def identity(self) -> str:
        """Changes with the weights, and with the t ranges that they serve."""
        return " ".join(self.experts[expert].graph_sha256 for expert in self.partitions)

    def default_experts(self) -> list[int]:
        """Those that the default step count uses. A back end may load the others on demand."""
        passes = bridge.schedule(self.default_steps, self.partitions)
        return sorted({each.expert for each in passes})

    def t_range(self, expert: int) -> tuple[float, float]:
        ranges = zip(bridge.t_ranges(len(self.partitions)), self.partitions, strict=True)
        ends = [end for pair, owner in ranges if owner == expert for end in pair]
        return min(ends), max(ends)


def write_manifest(model: Model) -> None:
    ranges = zip(bridge.t_ranges(len(model.partitions)), model.partitions, strict=True)
    content = {"format": _FORMAT, "version": VERSION, **asdict(model)}
    content["partitions"] = [{"t": pair, "expert": expert} for pair, expert in ranges]
    del content["folder"], content["published_architecture"]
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
    expert = Expert(*(entry[name] for name in Expert.__dataclass_fields__))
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
        folder,
        _text("its name", str(content["name"])),
        str(content["licence"]),
        content["precision"],
        content["default_steps"],
        tuple(map(_expert, content["experts"])),
        tuple(entry["expert"] for entry in content["partitions"]),
    )
    limits.check_whole("default_steps", model.default_steps, 2, limits.STEPS)
    for owner in model.partitions:
        limits.check_whole("an expert's number", owner, 0, len(model.experts) - 1)
    if model.precision not in PRECISIONS:
        raise ValueError(f"unknown precision {model.precision}")
    if len(model.partitions) not in bridge.BOUNDARIES or len({*model.partitions}) < len(
        model.experts
    ):
        raise ValueError("it must have 1, 2 or 4 partitions, which use every expert")
    ranges = [tuple(round(t, 4) for t in entry["t"]) for entry in content["partitions"]]
    if ranges != [(round(a, 4), round(b, 4)) for a, b in bridge.t_ranges(len(ranges))]:
        raise ValueError("its t ranges are not those of the bridge")
    for expert in model.experts:
        _check_files(folder, expert)
    return replace(model, published_architecture=is_published(folder / model.experts[0].rest))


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


def read_model(folder: Path) -> Model:
    try:
        content = _content(folder)
        if type(version := content["version"]) is not int or not 0 < version < 2**16:
            raise ValueError("it has no version number")
        if version > VERSION:
            raise InputError(
                f"{folder} has model format {version}, and this release reads up to {VERSION}: "
                "upgrade a2sb-trt"
            )
        try:
            return _parse(folder, content)
        except InputError as error:
            raise ValueError(str(error)) from error
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError, AttributeError, RecursionError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else first_line(error)
        shown = "".join(c if c.isprintable() else "?" for c in cause[:_LONGEST_CAUSE])
        raise InputError(
            f"{folder / MANIFEST} does not describe a whole model ({shown}): build it again"
        ) from error
