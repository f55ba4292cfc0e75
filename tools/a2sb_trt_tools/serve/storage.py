"""The service's disk space: a folder for each upload or result, within one quota."""

import re
import secrets
import shutil
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from threading import RLock

from a2sb_trt import InputError
from a2sb_trt.models.catalogue import cache_folder
from a2sb_trt.output.lock import locked
from a2sb_trt_tools.serve.limits import RefusalError

_PREFIX = "a2sb-serve-"
_LOCK = "lock"
_FOLDER_NAME = re.compile(r"[0-9a-f]{32}")


def _is_a_servers(root: Path) -> bool:
    """Whether it holds an empty lock and a server's folders, and nothing else."""
    if root.is_symlink() or not (root / _LOCK).is_file() or (root / _LOCK).stat().st_size:
        return False
    others = (path for path in root.iterdir() if path.name != _LOCK)
    return all(path.is_dir() and _FOLDER_NAME.fullmatch(path.name) for path in others)


class Storage:
    def __init__(self, root: Path, quota_mb: float) -> None:
        self.root = root
        self.lock = RLock()  # also guards the folders' sizes and holders
        self._quota_mb = quota_mb
        self._reserved = 0  # bytes

    def reserve(self, size: int) -> None:
        """Set more bytes aside, or with a negative size give some back."""
        with self.lock:
            if size > 0 and self._reserved + size > self._quota_mb * 1e6:
                cause = f"the server's {self._quota_mb:g} MB of disk would not hold it"
                raise RefusalError(507, f"{cause}: delete other files, or raise --max-disk")
            if size > 0 and size > shutil.disk_usage(self.root).free:
                raise RefusalError(507, "the server's disk is full: make room on it")
            self._reserved += size

    def remove_abandoned(self, seconds: float) -> None:
        """Remove the folders of servers that were killed at least `seconds` ago.

        A live server shows two signs: it holds its lock, and it touches its folder in this call.
        Neither is enough alone, since some disks have no locks and a machine may have slept.
        """
        with suppress(OSError):
            self.root.touch()
        for other in self.root.parent.glob(f"{_PREFIX}*"):
            with suppress(InputError, OSError):
                is_idle = other.stat().st_mtime < time.time() - seconds
                if other != self.root and is_idle and _is_a_servers(other):
                    with locked(other / _LOCK, other):
                        pass  # this raises InputError if its server is alive
                    shutil.rmtree(other)


class Folder:
    """A folder with a name that nobody can guess. It goes when its last holder releases it."""

    def __init__(self, storage: Storage) -> None:
        self.id = secrets.token_hex(16)
        self.path = storage.root / self.id
        self.size = 0  # bytes that are set aside for it
        self._storage = storage
        self._holders = 1
        self.path.mkdir()

    def resize(self, size: int) -> None:
        """Say how many bytes it may come to hold. Raises RefusalError past the quota."""
        with self._storage.lock:
            self._storage.reserve(size - self.size)
            self.size = size

    def keep_only(self, kept: Path) -> None:
        for path in self.path.iterdir():
            if path != kept:
                with suppress(OSError):
                    path.unlink()
        used = sum(path.stat().st_size for path in self.path.iterdir())
        self.resize(min(used, self.size))

    def hold(self) -> None:
        with self._storage.lock:
            if not self._holders:
                raise RefusalError(404, "it has just been deleted: send the file again")
            self._holders += 1

    def release(self) -> None:
        with self._storage.lock:
            self._holders -= 1
            if self._holders:
                return
        shutil.rmtree(self.path, ignore_errors=True)
        self.resize(0)


@contextmanager
def open_storage(parent: Path | None, quota_mb: float) -> Iterator[Storage]:
    """Give a new private folder. It is not the system's temporary one, which may be in memory."""
    parent = (parent or cache_folder()).absolute()
    parent.mkdir(parents=True, exist_ok=True)
    root = Path(tempfile.mkdtemp(prefix=_PREFIX, dir=parent))
    try:
        with locked(root / _LOCK, root):
            yield Storage(root, quota_mb)
    finally:
        shutil.rmtree(root, ignore_errors=True)
