"""What the queue asks of whatever restores its files: a Restorer, or a pool of workers."""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import BinaryIO, Protocol, runtime_checkable

from a2sb_trt import A2SBError, Options, Progress, Report
from a2sb_trt.tasks import Task


class FileRestorer(Protocol):
    def restore_file(
        self,
        source: Path | BinaryIO,
        output: Path | BinaryIO,
        task: Sequence[Task],
        options: Options,
        *,
        subtype: str | None,
        bitrate: int | None,
        overwrite: bool,
        progress: Callable[[Progress], None],
    ) -> Report:
        """As `Restorer.restore_file`."""


@runtime_checkable
class ParallelRestorer(FileRestorer, Protocol):
    """One that can also restore as many files at once as it has workers."""

    workers: int

    def restore_files(
        self,
        paths: Sequence[tuple[Path, Path]],
        task: Sequence[Task],
        options: Options,
        *,
        subtype: str | None,
        bitrate: int | None,
        overwrite: bool,
        progress: Callable[[int, int], None],
    ) -> Iterator[tuple[int, Report | A2SBError]]:
        """Give the place of each source and output in `paths`, and its outcome, as they finish."""
