"""Putting a built model in its folder, where only the files of the earlier model are replaced."""

import hashlib
import json
import re
import zipfile
import zlib
from collections.abc import Iterable, Sequence
from contextlib import suppress
from importlib import metadata
from pathlib import Path
from typing import NamedTuple

from a2sb_trt.backends.stored_probe import read_probe
from a2sb_trt.common import atomic, destinations
from a2sb_trt.errors import InputError
from a2sb_trt.models import catalogue
from a2sb_trt.models.manifest import (
    MANIFEST,
    PROBE_ENDING,
    VERSION,
    Model,
    is_model_folder,
    read_model,
)
from a2sb_trt_export.published import sha256

NOTICES = "CREDITS.md"
_ENGINES = "engines"
_ENGINE_NAME = re.compile(r"(?P<graph>[0-9a-f]{16})-.+-v\d+\.(plan|json)")
# A manifest does not name its notices. These are the hashes of those that releases have copied.
_RELEASED_NOTICES = {
    "acb1c0e4239c7c11",
    "baa45048a2d6ef7f",
}


class ExpertFiles(NamedTuple):
    graph: str
    weights: str
    rest: str
    probe: str  # only a network that is slow on a CPU has this one


def expert_files(index: int) -> ExpertFiles:
    stem = f"expert-{index}"
    return ExpertFiles(f"{stem}.onnx", f"{stem}.weights", f"{stem}.rest", stem + PROBE_ENDING)


def _text_hash(path: Path) -> str:
    text = path.read_bytes().replace(b"\r\n", b"\n")  # Git may change line ends on Windows
    return hashlib.sha256(text).hexdigest()[:16]


def _named_by_manifest(folder: Path) -> set[str]:
    """The manifest is read leniently, because building again is how a damaged model is mended."""
    content = json.loads((folder / MANIFEST).read_bytes())
    version = content.get("version")
    if isinstance(version, int) and version > VERSION:
        return set()  # a later format's files are not known, so none is taken as ours
    names = {MANIFEST}
    with suppress(KeyError, TypeError):
        for expert in content["experts"]:
            names.update(expert["files"])
    return names


def _model_files(folder: Path) -> set[Path]:
    """The files that an earlier build put in `folder`."""
    if not is_model_folder(folder):
        return set()
    names = _named_by_manifest(folder)
    notices = folder / NOTICES
    known = {*_RELEASED_NOTICES, _text_hash(catalogue.LITE / NOTICES)}
    if notices.is_file() and _text_hash(notices) in known:
        names.add(NOTICES)
    files = [path for path in folder.iterdir() if path.name in names]
    files += [path for path in folder.glob(f"{_ENGINES}/*") if _ENGINE_NAME.fullmatch(path.name)]
    return {path for path in files if not path.is_dir()}


def check_folder(folder: Path, overwrite: bool, *, with_engines: bool) -> None:
    """Raise InputError unless a model may be put in `folder`, and can."""
    destinations.check_folder(f"-o {folder}", folder)
    if folder.resolve().is_relative_to(catalogue.LITE.resolve()):
        raise InputError(f"{folder} is the bundled model: choose another -o")
    if with_engines or (folder / _ENGINES).is_dir():
        destinations.check_folder(str(folder / _ENGINES), folder / _ENGINES)
    if overwrite or not folder.exists() or is_model_folder(folder):
        return
    for path in folder.iterdir():
        # A new disk has a lost+found, and a build that was killed leaves its draft.
        if path.name != "lost+found" and not path.name.startswith(".a2sb-"):
            raise InputError(
                f"{folder} holds {path.name} and is not a model folder: choose another -o, "
                "or use --overwrite to add the model to it"
            )


def check_files(
    folder: Path, names: Iterable[str], inputs: Iterable[Path], overwrite: bool
) -> None:
    """Raise InputError unless a model with files of those names may take the earlier's place."""
    earlier = _model_files(folder)
    paths = destinations.Destinations(overwrite)
    paths.reads(inputs)
    for path in sorted(earlier | {folder / name for name in names}):
        paths.check_unused(str(path), path)
        destinations.check_replaceable(str(path), path, overwrite, lambda file: file in earlier)


def model_bytes(folder: Path) -> int:
    """The size of the earlier model in `folder`, with its engines."""
    return sum(path.lstat().st_size for path in _model_files(folder))


def this_release() -> str:
    return metadata.version("a2sb-trt")


def exported_from(folder: Path, hashes: Sequence[str], partitions: tuple[int, ...]) -> Model | None:
    """The model in `folder`, if this release exported it from those sources for those t ranges."""
    try:
        model = read_model(folder)
    except InputError:
        return None
    sources = [expert.source_sha256 for expert in model.experts]
    if (model.exporter, sources, model.partitions) != (this_release(), list(hashes), partitions):
        return None
    return model


def is_intact(model: Model) -> bool:
    """Whether an exported model's files still hold what was written to them."""
    for index, expert in enumerate(model.experts):
        weights = model.folder / expert_files(index).weights
        try:
            if sha256(model.graph(index), weights) != expert.graph_sha256:
                return False
            with zipfile.ZipFile(model.folder / expert.rest) as rest:
                if rest.testzip():
                    return False
        except (OSError, ValueError, EOFError, RuntimeError, zipfile.error, zlib.error):
            return False
        if expert.probe and not read_probe(model, index):
            return False
    return True


def _belongs_to(path: Path, model: Model) -> bool:
    """Whether it is a file that the model names, or an engine of one of its graphs."""
    engine = _ENGINE_NAME.fullmatch(path.name)
    if engine:
        return any(expert.graph_sha256.startswith(engine["graph"]) for expert in model.experts)
    return any(path.name in expert.files for expert in model.experts)


def install(model: Model, folder: Path) -> None:
    """Move a model from its draft into `folder`. If that fails, the earlier model stays.

    The draft need not hold those of its files that `folder` has already.
    """
    outdated = [path for path in _model_files(folder) if not _belongs_to(path, model)]
    atomic.replace_files(model.folder, folder, outdated, MANIFEST)
    with suppress(OSError):
        (folder / _ENGINES).rmdir()  # only if it is empty
