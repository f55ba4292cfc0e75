"""The one rule for every path that is written, which is applied before the work.

An input is never written, and no path is written twice. A file that exists is replaced only if it
is empty, if it is an earlier one of ours, or if the user asked to overwrite it.
"""

import errno
import os
import stat
import sys
import tempfile
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

from a2sb_trt.common import system
from a2sb_trt.common.notes import argument
from a2sb_trt.errors import InputError, OutputExistsError, first_line

_STDOUT = 1
_STDERR = 2

Recogniser = Callable[[Path], bool]  # whether an existing file is one that we wrote
_Identity = tuple[int, int] | str


def _standard_descriptor(path: Path) -> int | None:
    """Our own descriptor that a link such as /dev/stdout leads to, even if it is a file's."""
    for descriptor in (_STDOUT, _STDERR):
        with suppress(OSError):
            if path.is_symlink() and os.path.samestat(path.stat(), os.fstat(descriptor)):
                return descriptor
    return None


def _mode(path: Path) -> int:
    try:
        return path.stat().st_mode
    except OSError:
        return 0


def is_stream(path: Path) -> bool:
    """Whether it is a device or a pipe, which is written into and never replaced."""
    mode = _mode(path)
    return stat.S_ISCHR(mode) or stat.S_ISFIFO(mode) or _standard_descriptor(path) is not None


def open_stream(path: Path) -> BinaryIO:
    descriptor = _standard_descriptor(path)
    if descriptor is None:
        return path.open("wb")
    # To open it again would empty a log that the shell appends to.
    sys.stdout.flush()
    return os.fdopen(os.dup(descriptor), "wb")


def holds_data(path: Path) -> bool:
    """Whether it is a file that is not empty."""
    return stat.S_ISREG(_mode(path)) and path.stat().st_size > 0


def followed(path: Path) -> Path:
    """The path, or where it leads if it is a link."""
    return Path(os.path.realpath(path)) if path.is_symlink() else path


def _probe_folder(folder: Path) -> None:
    folder = folder.absolute()
    existing = next(each for each in (folder, *folder.parents) if os.path.lexists(each))
    for name in folder.relative_to(existing).parts:
        system.exists(existing / name)  # it refuses a name that is too long
    tempfile.TemporaryFile(dir=existing, prefix=".a2sb-").close()


def _probe_file(path: Path) -> None:
    _probe_folder(path.parent)
    if not system.name_fits(path.name):
        raise OSError(errno.ENAMETOOLONG, "File name too long")
    if not system.exists(path) or path.is_symlink():
        return
    try:
        os.close(os.open(path, os.O_WRONLY))
    except OSError as error:
        # A read-only file can still be replaced, except in a shared folder such as /tmp.
        if error.errno != errno.EACCES or _mode(path.parent) & stat.S_ISVTX:
            raise


def _unwritable(label: str, error: OSError) -> InputError:
    return InputError(f"{label} cannot be written ({first_line(error)}): choose another")


def check_folder(label: str, folder: Path) -> None:
    """Raise InputError unless files can be made in `folder`, which need not exist yet."""
    try:
        _probe_folder(followed(folder))
    except OSError as error:
        raise _unwritable(label, error) from error


def check_writable(label: str, path: Path) -> None:
    """Raise InputError unless a file can be put at `path`. It leaves nothing behind."""
    try:
        _probe_file(path)
    except OSError as error:
        raise _unwritable(label, error) from error


def check_replaceable(
    label: str, path: Path, overwrite: bool, is_ours: Recogniser | None = None
) -> None:
    """Raise InputError if a new file at `path` would destroy something that may be wanted."""
    try:
        exists = system.exists(path)
    except OSError as error:
        raise _unwritable(label, error) from error
    if exists and path.is_dir():
        raise InputError(f"{label} is a folder: name a file")
    if exists and not path.is_file():
        raise InputError(f"{label} exists and is not a file: choose another")
    is_broken_link = path.is_symlink() and not exists
    if overwrite or not (holds_data(path) or is_broken_link):
        return
    remedy = f"use {argument('overwrite', True)} to replace it"
    if is_ours is None:
        raise OutputExistsError(f"{label} exists: {remedy}")
    if not is_ours(path):
        raise OutputExistsError(f"{label} exists, and is not as a2sb-trt writes it: {remedy}")


def _name_key(path: Path) -> str:
    return os.path.realpath(path).casefold()  # many disks ignore case


def _identity(path: Path) -> _Identity:
    """It is equal for all the names of one file: links, hard links and other spellings."""
    with suppress(OSError):
        found = path.stat()
        if found.st_ino:  # some network disks number no files
            return found.st_dev, found.st_ino
    return _name_key(path)


class Destinations:
    """The paths of one command. Name all that it reads, and then each one that it writes."""

    def __init__(self, overwrite: bool) -> None:
        self.overwrite = overwrite
        self._uses: dict[_Identity, str] = {}
        self._files: set[str] = set()
        self._folders: set[str] = set()

    def reads(self, paths: Iterable[Path], use: str = "an input") -> None:
        for path in paths:
            self._uses[_identity(path)] = use

    def check_unused(self, label: str, path: Path) -> None:
        """Raise InputError if the command has another use for `path`."""
        use = self._uses.get(_identity(path))
        if use:
            raise InputError(f"{label} is {use}, and is never overwritten: choose another")

    def reserve(self, label: str, path: Path) -> None:
        """Keep `path` from all later outputs. Its own writer checks what lies there."""
        if stat.S_ISCHR(_mode(path)):  # a terminal or /dev/null takes any number of outputs
            return
        self._uses.setdefault(_identity(path), "another output")
        key = _name_key(path)
        folders = {str(folder) for folder in Path(key).parents}
        if key in self._folders or folders & self._files:
            raise InputError(f"{label} would be both a file and a folder: choose another")
        self._files.add(key)
        self._folders |= folders

    def writes(self, flag: str, path: Path | None, is_ours: Recogniser | None = None) -> None:
        """Raise InputError unless `atomic.new_file` may write `path`, and can."""
        if path is None:
            return
        label = f"{flag} {path}"
        self.check_unused(label, path)
        self.reserve(label, path)
        try:
            if not is_stream(path):
                check_replaceable(label, followed(path), self.overwrite, is_ours)
                check_writable(label, followed(path))
            elif _standard_descriptor(path) is None and not os.access(path, os.W_OK):
                raise PermissionError(errno.EACCES, "Permission denied")
        except OSError as error:
            raise _unwritable(label, error) from error
