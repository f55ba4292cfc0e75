"""Finding a model by name."""

import os
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import platformdirs

from a2sb_trt.common import atomic
from a2sb_trt.common.notes import argument
from a2sb_trt.errors import InputError
from a2sb_trt.models.manifest import Model, read_model
from a2sb_trt.sampler.bridge import BOUNDARIES

LITE = Path(__file__).parent / "lite"
PUBLISHED = ("a2sb", "a2sb-1")
NAMES = ("auto", "lite", *PUBLISHED)  # that `find_model` takes for no folder


def _user_folder(find: Callable[..., Path], variable: str) -> Path:
    """Our folder inside one of the user's standard ones. A container's user may have none."""
    with suppress(RuntimeError):
        folder = find("a2sb-trt", appauthor=False)
        if folder.is_absolute():  # older releases of platformdirs give a path that starts with ~
            return folder
    raise InputError(f"this user has no home folder: set HOME or {variable}")


def built_models() -> Path:
    """Where `build` writes when it is given no folder."""
    return _user_folder(platformdirs.user_data_path, "XDG_DATA_HOME") / "models"


def cache_folder() -> Path:
    """The folder for what can always be made again."""
    return _user_folder(platformdirs.user_cache_path, "XDG_CACHE_HOME")


def backend_cache() -> Path:
    """The cache folder, or with no home, a folder that cannot be made, so nothing is cached."""
    try:
        return cache_folder()
    except InputError:
        return Path(os.devnull) / "a2sb-trt"


def _pointer() -> Path:
    """The file that names the built model which `auto` means."""
    return built_models() / "latest"


def make_default(name: str) -> None:
    with atomic.new_file(_pointer()) as draft:
        draft.write_text(name, encoding="utf-8")


def _last_built() -> Path | None:
    """The folder that the pointer names, unless the pointer is missing, unreadable or garbled."""
    with suppress(InputError, OSError):
        name = Path(_pointer().read_text("utf-8", "replace").strip()).name
        folder = built_models() / name
        if name not in ("", "..") and folder.is_dir():
            return folder
    return None


def find_model(model: str | os.PathLike[str]) -> Model:
    """Open a model by name or folder. A name wins over a folder, which ./ or a Path reaches."""
    if model == "auto":
        return read_model(_last_built() or LITE)
    if model == "lite":
        return read_model(LITE)
    if model in PUBLISHED:
        # Path.is_dir would raise an error for a folder that may not be read.
        if not os.path.isdir(built_models() / model):  # noqa: PTH112
            raise InputError(f"{model} is not built yet: run a2sb-trt build --model {model}")
        return read_model(built_models() / model)
    if Path(model).is_file():
        raise InputError(f"{model} is a file, not a model folder: see a2sb-trt build --checkpoint")
    if not Path(model).is_dir():
        raise InputError(
            f"there is no model {model}: name auto, lite, a2sb, a2sb-1 or a built folder"
        )
    return read_model(Path(model))


def lasting_name(model: Model) -> str | Path:
    """A name that finds the model from any working folder, and lite in any installation."""
    return "lite" if model.folder == LITE else model.folder.absolute()


def find_again(name: str | Path, model: Model) -> Model:
    """A model that another process opened, by its `lasting_name`. It must have the same weights."""
    found = find_model(name)
    weights = [expert.graph_sha256 for expert in model.experts]
    if [expert.graph_sha256 for expert in found.experts] != weights:
        raise InputError(f"the model {name} has changed since it was loaded: open another Restorer")
    return replace(model, folder=found.folder)


def is_bundled(model: Model) -> bool:
    """Whether it has the weights of this release's lite, in whatever folder."""
    with suppress(InputError):
        return model.identity() == read_model(LITE).identity()
    return False


def fewer_experts(count: int) -> str:
    """The folder, inside lite's, of the set that its four experts were fine-tuned from."""
    return f"partitions-{count}"


def with_partitions(model: Model, count: int | None) -> Model:
    """`model` serving that many t ranges. lite also has sets of one and of two experts."""
    if model.folder == LITE and count not in (None, len(model.partitions)):
        ranges = spread(model.name, [0], count)  # which refuses a count that no model serves
        return read_model(LITE / fewer_experts(len(ranges)))
    return replace(model, partitions=spread(model.name, model.partitions, count))


def spread(name: str, owners: Sequence[int], count: int | None) -> tuple[int, ...]:
    """The expert of each t range, when `owners` are those of a coarser or equal split."""
    if count is None:
        count = len(owners)
    possible = [each for each in BOUNDARIES if each >= len(owners)]
    if count not in possible:
        remedy = f"use {argument('partitions', *possible)}"
        raise InputError(f"{name} cannot serve {count} partitions: {remedy}")
    return tuple(owners[index * len(owners) // count] for index in range(count))
