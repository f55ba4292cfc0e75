"""The errors that this project raises on purpose. Each message is one line: cause, then remedy."""

from collections.abc import Iterator
from contextlib import contextmanager

from a2sb_trt_kernels.errors import A2SBError as A2SBError


class InputError(A2SBError, ValueError):
    """An option, audio file, checkpoint or model folder cannot be used as given."""


def first_line(error: BaseException) -> str:
    """A library's error, short enough to quote."""
    if isinstance(error, OSError) and error.strerror:
        return error.strerror
    return next((line.strip() for line in str(error).splitlines() if line.strip()), repr(error))


@contextmanager
def needs_extra(extra: str, purpose: str) -> Iterator[None]:
    """Around imports of optional packages."""
    try:
        yield
    except ModuleNotFoundError as error:
        raise InputError(
            f"{purpose} needs {error.name}, which is not installed: "
            f'run pip install ".[{extra}]" in the a2sb-trt folder'
        ) from error


@contextmanager
def about(name: object) -> Iterator[None]:
    """Puts a file's name before the errors of the job that reads it."""
    try:
        yield
    except A2SBError as error:
        error.args = (f"{name}: {error}",)
        raise
