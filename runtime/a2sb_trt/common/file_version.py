"""Telling whether a file is still the one that was read."""

from pathlib import Path


def file_version(path: Path) -> tuple[int, int, int]:
    """What differs once a file has been written to, or saved over."""
    status = path.stat()
    return status.st_ino, status.st_size, status.st_mtime_ns
