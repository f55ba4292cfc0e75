"""The samplers that `a2sb-trt tune` chose for a model, which are kept in its folder."""

import json
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from a2sb_trt.common import atomic, limits
from a2sb_trt.common.notes import note
from a2sb_trt.sampler.solvers import SOLVERS, Sampler

TUNING = "tuning.json"
_FORMAT = "a2sb-trt tuning"
_VERSION = 1
_LARGEST_BYTES = 2**20
_FAULTS = OSError, ValueError, KeyError, TypeError, AttributeError, RecursionError


def write_tuning(folder: Path, model_identity: str, samplers: Mapping[str, Sampler]) -> None:
    """`samplers` are by the name of their task."""
    content = {
        "format": _FORMAT,
        "version": _VERSION,
        "model": model_identity,
        "samplers": {task: sampler._asdict() for task, sampler in samplers.items()},
    }
    atomic.write_json(folder / TUNING, content)


def is_tuning(path: Path) -> bool:
    """Whether it is a file of ours that this release can read."""
    try:
        _content(path)
    except _FAULTS:
        return False
    return True


def discard_other_tuning(folder: Path, model_identity: str) -> None:
    """Remove the tuning of a model that this one has replaced. The same weights keep theirs."""
    with suppress(*_FAULTS):
        if _content(folder / TUNING)["model"] != model_identity:
            (folder / TUNING).unlink()


def read_tuning(folder: Path, model_identity: str) -> dict[str, Sampler]:
    """Each task's sampler. There are none unless this very model was tuned.

    A fault is no reason to refuse the model, since its reference sampler is always right.
    """
    path = folder / TUNING
    try:
        content = _content(path)
        if content["model"] != model_identity:
            raise ValueError("it is another model's")
        return {_task(task): _sampler(entry) for task, entry in content["samplers"].items()}
    except FileNotFoundError:
        return {}
    except _FAULTS:
        note(f"{path} is damaged, or is not for this model and release: run a2sb-trt tune again")
        return {}


def _content(path: Path) -> dict[str, Any]:
    if path.stat().st_size > _LARGEST_BYTES or not path.is_file():
        raise ValueError("it is no small file")
    content: dict[str, Any] = json.loads(path.read_bytes())
    if content["format"] != _FORMAT or content["version"] != _VERSION:
        raise ValueError("it has another format")
    return content


def _task(name: str) -> str:
    if not name.isprintable():  # it reaches the log
        raise ValueError("a task's name is not plain text")
    return name


def _sampler(entry: dict[str, Any]) -> Sampler:
    limits.check_whole("steps", entry["steps"], 2, limits.STEPS)
    return Sampler(SOLVERS[entry["solver"]].name, entry["steps"])
