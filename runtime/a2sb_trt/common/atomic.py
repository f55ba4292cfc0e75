"""Files and folders that appear under their final name only when whole."""

import errno
import json
import os
import secrets
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path

from a2sb_trt.common import destinations, system


def _beside(path: Path, ending: str) -> Path:
    # Not built from path.name, which may already be as long as a name can be.
    return path.with_name(f".a2sb-{secrets.token_hex(6)}.{ending}")


def _flush(path: Path) -> None:
    with path.open("rb+") as file:
        os.fsync(file.fileno())


def _put(draft: Path, path: Path) -> None:
    try:
        system.replace(draft, path)
    except OSError as error:
        if error.errno != errno.EBUSY:
            raise
        shutil.copyfile(draft, path)  # a file that is mounted, as in a container, keeps its place


@contextmanager
def _for_stream(path: Path) -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as folder:
        draft = Path(folder, "draft")
        yield draft
        with draft.open("rb") as whole, destinations.open_stream(path) as stream:
            shutil.copyfileobj(whole, stream)


@contextmanager
def _for_file(path: Path) -> Iterator[Path]:
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = _beside(path, "part")
    try:
        yield draft
        _flush(draft)
        _put(draft, path)
    finally:
        draft.unlink(missing_ok=True)


def new_file(path: Path) -> AbstractContextManager[Path]:
    """Give a name to write to, which replaces `path` if the block succeeds.

    A link is followed, and a device or a pipe is written into.
    """
    if destinations.is_stream(path):
        return _for_stream(path)
    return _for_file(destinations.followed(path))


def write_json(path: Path, content: object) -> None:
    with new_file(path) as draft:
        draft.write_text(json.dumps(content, indent=2) + "\n", encoding="ascii")


@contextmanager
def draft_folder(near: Path) -> Iterator[Path]:
    """Give a folder to fill and pass to `replace_folder` or `replace_files`. It is temporary."""
    draft = _beside(near.resolve(), "part")
    draft.mkdir(parents=True)
    try:
        yield draft
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def _move_all(moves: Iterable[tuple[Path, Path]]) -> None:
    """Move each file to its new name. After a failure, all are moved back."""
    begun = []
    try:
        for source, target in moves:
            target.parent.mkdir(parents=True, exist_ok=True)
            begun.append((source, target))
            shutil.move(source, target)
    except BaseException:
        for source, target in reversed(begun):
            if not os.path.lexists(source):
                shutil.move(target, source)
        raise


def replace_files(draft: Path, folder: Path, outdated: Iterable[Path], index: str) -> None:
    """Move the draft's files into `folder`, in place of the `outdated` ones. All others stay.

    The file named `index` goes first and comes last, so a reader never takes a mixture for whole.
    """
    files = [file for file in draft.rglob("*") if file.is_file()]
    files.sort(key=lambda file: file.name == index)  # the index last
    for file in files:
        _flush(file)
    if not folder.exists():
        draft.rename(folder.resolve())
        return
    arriving = {file: folder / file.relative_to(draft) for file in files}
    leaving = [path for path in {*outdated, *arriving.values()} if os.path.lexists(path)]
    leaving.sort(key=lambda path: path.name != index)  # the index first
    aside = _beside(draft, "old")
    departures = [(path, aside / path.relative_to(folder)) for path in leaving]
    try:
        _move_all([*departures, *arriving.items()])
    except BaseException:
        if not any(os.path.lexists(place) for _, place in departures):  # all are back
            shutil.rmtree(aside, ignore_errors=True)
        raise
    shutil.rmtree(aside, ignore_errors=True)


def replace_folder(draft: Path, path: Path) -> None:
    """Put the draft in place of the folder at `path`, which is put back after a failure."""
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
