"""All that differs between Linux, Windows and macOS."""

import ctypes
import errno
import glob
import importlib
import os
import platform
import shlex
import sys
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

PLATFORM = sys.platform
_LONGEST_NAME = 255
_RETRY_SECONDS = 0.01, 0.05, 0.2
_POWERSHELL_QUOTES = "'\u2018\u2019\u201a\u201b"  # it takes the curly ones for quotes too
_CONTAINER_LIMITS = (  # on memory, in each version of Linux's control groups
    Path("/sys/fs/cgroup/memory.max"),
    Path("/sys/fs/cgroup/memory/memory.limit_in_bytes"),
)

# Windows' PROCESS_MEMORY_COUNTERS, taken as words, and the handle that means this process.
_MEMORY_COUNTER_WORDS = 9
_PEAK_WORKING_SET_SIZE = 1
_CURRENT_PROCESS = -1

# The numbers of glibc's parameters, from malloc.h, and our values for them.
_M_TRIM_THRESHOLD = -1
_M_MMAP_THRESHOLD = -3
_MOST_KEPT_BYTES = 48 * 2**20
_LARGEST_KEPT_ARRAY_BYTES = 16 * 2**20


def core_count() -> int:
    """Count the cores that this process may use, or all if the system does not tell that."""
    affinity = getattr(os, "sched_getaffinity", None)
    if affinity:
        return len(affinity(0))
    return os.cpu_count() or 1


def around_forks(
    before: Callable[[], None], in_parent: Callable[[], None], in_child: Callable[[], None]
) -> None:
    """Call the first before each fork, and one of the others after it. Windows cannot fork."""
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(before=before, after_in_parent=in_parent, after_in_child=in_child)


def peak_rss_mb() -> float | None:
    """The most memory that this process has had resident."""
    if PLATFORM == "win32":
        counters = (ctypes.c_size_t * _MEMORY_COUNTER_WORDS)()
        ask = vars(ctypes)["windll"].kernel32.K32GetProcessMemoryInfo
        known = ask(ctypes.c_void_p(_CURRENT_PROCESS), counters, ctypes.sizeof(counters))
        return counters[_PEAK_WORKING_SET_SIZE] / 1e6 if known else None
    if PLATFORM == "linux":
        # Not getrusage, whose figure starts at the parent's.
        with suppress(OSError, IndexError):
            status = Path("/proc/self/status").read_bytes()
            after_name = status.split(b"VmHWM:")[1]
            kibibytes = int(after_name.split()[0])
            return kibibytes * 1024 / 1e6
    resource = importlib.import_module("resource")
    unit = 1 if PLATFORM == "darwin" else 1024
    return float(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss) * unit / 1e6


def available_memory() -> int | None:
    """The bytes that this process could still get, with swap. None where swap grows as needed."""
    if PLATFORM != "linux":
        return None
    try:
        lines = Path("/proc/meminfo").read_text("ascii").splitlines()
        kibibytes = {name: int(count) for name, count, *_ in map(str.split, lines)}
        memory = kibibytes["MemAvailable:"] * 1024
        swap = kibibytes["SwapFree:"] * 1024
    except (OSError, ValueError, KeyError):
        return None
    for path in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):  # with no limit, the file says "max"
            memory = min(memory, int(path.read_text("ascii")))
    return memory + swap


def keep_freed_memory() -> None:
    """Let this process reuse the memory of the arrays that it frees.

    By default glibc hands most of it back at once, so each block's arrays lie in fresh pages, which
    the system must clear. This changes the whole process, so the API never calls it.
    """
    if PLATFORM == "linux" and platform.libc_ver()[0] == "glibc":
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_M_TRIM_THRESHOLD, _MOST_KEPT_BYTES)
        mallopt(_M_MMAP_THRESHOLD, _LARGEST_KEPT_ARRAY_BYTES)


def has_windows_driver() -> bool:
    """Whether GPUs are reached through Windows, as they also are from its Linux subsystem."""
    return PLATFORM == "win32" or Path("/dev/dxg").exists()


def is_apple_silicon() -> bool:
    """Whether this is a Mac with Apple's own chip, which always has a GPU."""
    return PLATFORM == "darwin" and platform.machine() == "arm64"


def exists(path: Path) -> bool:
    """Raises OSError for a name that is too long, as Path.exists no longer does in Python 3.14."""
    try:
        path.stat()
    except (FileNotFoundError, NotADirectoryError):
        if not name_fits(path.name):  # Windows only says that it is not found
            raise OSError(errno.ENAMETOOLONG, "File name too long") from None
        return False
    return True


def name_fits(name: str) -> bool:
    """Whether a name is short enough. Linux counts bytes, and the others UTF-16 units."""
    if PLATFORM == "linux":
        return len(os.fsencode(name)) <= _LONGEST_NAME
    units = len(name.encode("utf-16-le", "surrogatepass")) // 2
    return units <= _LONGEST_NAME


def replace(source: Path, target: Path) -> None:
    """Rename, with patience: Windows refuses while a virus scanner or a sync client has either."""
    for wait in _RETRY_SECONDS:
        with suppress(PermissionError):
            source.replace(target)
            return
        time.sleep(wait)
    source.replace(target)


def try_lock(file: BinaryIO) -> bool:
    """Lock it until it is closed. False if another holds it.

    Some network disks have no locks, and a job on one must still run. filelock raises there.
    """
    try:
        if PLATFORM == "win32":
            msvcrt = importlib.import_module("msvcrt")
            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            fcntl = importlib.import_module("fcntl")
            fcntl.flock(file.fileno(), fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        return error.errno not in (errno.EAGAIN, errno.EACCES, errno.EDEADLK)
    return True


def remove_lock(file: BinaryIO, path: Path) -> None:
    """Remove a lock's file before anyone else can take it. Windows removes none that is open."""
    if PLATFORM == "win32":
        file.close()
    with suppress(OSError):
        path.unlink()


def _matching_names(word: str) -> list[str]:
    if "*" not in word and "?" not in word:
        return []
    pattern = word.replace("[", "[[]")  # a bracket is no wildcard on Windows
    names = sorted(glob.glob(pattern))  # noqa: PTH207
    # A name must not pass for a flag.
    return [f"./{name}" if name.startswith("-") else name for name in names]


def with_wildcards(words: Sequence[str]) -> list[str]:
    """Expand * and ?, which Windows' shells leave to the program, and no name there may hold."""
    if PLATFORM != "win32":
        return list(words)
    expanded = []
    for word in words:
        expanded += _matching_names(word) or [word]
    return expanded


def shell_word(word: str) -> str:
    """Quote for PowerShell on Windows, and for a POSIX shell elsewhere."""
    if PLATFORM != "win32":
        return shlex.quote(word)
    if word.isascii() and word.replace("-", "").isalpha():
        return word
    for quote in _POWERSHELL_QUOTES:
        word = word.replace(quote, 2 * quote)
    return f"'{word}'"
