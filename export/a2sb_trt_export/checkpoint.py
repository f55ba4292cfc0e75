"""Checkpoint files: the published layout, and ours, which adds a few keys to it."""

import pickle
import zipfile
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import torch
from torch import Tensor

from a2sb_trt.common import atomic
from a2sb_trt.errors import InputError, first_line

VERSION = 1
_VERSION_KEY = "a2sb_trt_version"
_PREFIX = "vf_model."
_PUBLISHED_ARCHITECTURE = "a2sb"  # of a checkpoint that lacks our keys
_ZIP_MAGIC = b"PK"
_PICKLE_MAGIC = b"\x80"  # torch.save's older format is a bare pickle


class Place(NamedTuple):
    """The range of t that a network was trained on."""

    expert: int  # from 0, at low t
    partitions: int


@dataclass(frozen=True)
class Checkpoint:
    architecture: str
    tensors: Mapping[str, Tensor]  # without the prefix
    training: Mapping[str, Any] | None = None  # what `train` needs in order to resume

    def place(self) -> Place | None:
        """None if the checkpoint does not record it. The published ones do not."""
        match self.training:
            case {"recipe": {"expert": int(expert), "partitions": int(partitions)}}:
                return Place(expert, partitions)
        return None


def _load(path: Path) -> object:
    try:
        with path.open("rb") as file:
            start = file.read(64)
    except OSError as error:
        raise InputError(f"checkpoint {path} cannot be read: {first_line(error)}") from error
    if not start:
        raise InputError(f"checkpoint {path} is empty: fetch it again")
    if start.startswith(b"version https://git-lfs"):
        raise InputError(f"{path} is a Git LFS pointer, not a checkpoint: run git lfs pull")
    is_archive = start.startswith(_ZIP_MAGIC)
    if is_archive and not zipfile.is_zipfile(path):
        raise InputError(f"checkpoint {path} is cut off (truncated): fetch it again")
    if not is_archive and not start.startswith(_PICKLE_MAGIC):
        raise InputError(f"{path} is not a checkpoint: expected a file written by torch.save")
    try:
        # Mapped, so that reading the shapes costs no memory.
        return torch.load(path, map_location="cpu", weights_only=True, mmap=is_archive)
    except pickle.UnpicklingError as error:
        raise InputError(
            f"checkpoint {path} is damaged, or holds Python objects that are unsafe to load: "
            "save it again with only its state_dict"
        ) from error
    except Exception as error:  # torch reports damage through many types
        raise InputError(f"{path} is not a readable checkpoint: {first_line(error)}") from error


def read_checkpoint(path: Path) -> Checkpoint:
    content = _load(path)
    if not isinstance(content, dict) or not isinstance(content.get("state_dict"), dict):
        raise InputError(f"{path} is not an A2SB checkpoint: it has no state_dict")
    tensors = {
        key.removeprefix(_PREFIX): value
        for key, value in content["state_dict"].items()
        if isinstance(key, str) and key.startswith(_PREFIX) and isinstance(value, Tensor)
    }
    if not tensors:
        raise InputError(
            f"{path} is not an A2SB checkpoint: no tensor's name starts with {_PREFIX}"
        )
    if _VERSION_KEY not in content:
        return Checkpoint(_PUBLISHED_ARCHITECTURE, tensors)
    if content[_VERSION_KEY] != VERSION:
        raise InputError(
            f"checkpoint {path} has format version {content[_VERSION_KEY]}, and this release "
            f"reads {VERSION}: upgrade a2sb-trt"
        )
    return Checkpoint(str(content.get("architecture")), tensors, content.get("training"))


def write_checkpoint(path: Path, checkpoint: Checkpoint) -> None:
    content = {
        _VERSION_KEY: VERSION,
        "architecture": checkpoint.architecture,
        "state_dict": {_PREFIX + key: value for key, value in checkpoint.tensors.items()},
        "training": checkpoint.training,
    }
    with atomic.new_file(path) as draft, draft.open("wb") as file:
        torch.save(content, file)
