"""A lock that the system lifts when its process ends, however it ends."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from a2sb_trt.common import system
from a2sb_trt.errors import OutputBusyError


@contextmanager
def locked(path: Path, output: Path) -> Iterator[None]:
    """Hold the lock at `path` for the block. Raises OutputBusyError if another job has it."""
    while True:
        with path.open("ab") as file:
            if not system.try_lock(file):
                cause = f"another job is writing {output}"
                raise OutputBusyError(f"{cause}: wait, or name another output")
            # The last holder may have removed the file between our opening and locking it.
            if path.exists() and os.path.samestat(path.stat(), os.fstat(file.fileno())):
                try:
                    yield
                finally:
                    system.remove_lock(file, path)
                return
