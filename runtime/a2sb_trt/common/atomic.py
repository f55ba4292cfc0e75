"""Files and folders that appear under their final name only when whole."""

import json
import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from a2sb_trt.common import system


def _beside(path: Path, ending: str) -> Path:
    # Not built from path.name, which may already be as long as a name can be.
    return path.with_name(f".a2sb-{secrets.token_hex(6)}.{ending}")


def _flush(path: Path) -> None:
    with path.open("rb+") as file:
        os.fsync(file.fileno())


@contextmanager
def new_file(path: Path) -> Iterator[Path]:
    """A name to write to, which replaces `path` if the block succeeds."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = _beside(path, "part")
    try:
        yield draft
        _flush(draft)
        system.replace(draft, path)
    finally:
        draft.unlink(missing_ok=True)


def write_json(path: Path, content: object) -> None:
    with new_file(path) as draft:
        draft.write_text(json.dumps(content, indent=2) + "\n", encoding="ascii")


@contextmanager
def draft_folder(near: Path) -> Iterator[Path]:
    """A folder to fill and then pass to `replace_folder`. Otherwise it is removed."""
    draft = _beside(near.resolve(), "part")
    draft.mkdir(parents=True)
    try:
        yield draft
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def replace_folder(draft: Path, path: Path) -> None:
    path = path.resolve()
    previous = _beside(path, "old")
    for file in draft.rglob("*"):
        if file.is_file():
            _flush(file)
    try:
        if path.exists():
            path.rename(previous)
        draft.rename(path)
    finally:
        if previous.exists() and not path.exists():
            previous.rename(path)
        shutil.rmtree(previous, ignore_errors=True)
