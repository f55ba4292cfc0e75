"""The errors that this project raises on purpose. Each message is one line: cause, then remedy."""

from collections.abc import Iterator
from contextlib import contextmanager

from a2sb_trt_kernels.errors import A2SBError as A2SBError


class InputError(A2SBError, ValueError):
    """An option, audio file, checkpoint or model folder cannot be used as given."""


class OutputExistsError(InputError):
    """A file is in an output's place, and may not be replaced."""


class OutputBusyError(InputError):
    """Another job is writing the same output."""


class CancelledError(A2SBError):
    """A job's `cancel` event was set. A file's job resumes when it is called again."""


def first_line(error: BaseException) -> str:
    """The first line of a library's error, short enough to quote in ours."""
    if isinstance(error, OSError) and error.strerror:
        return error.strerror
    for line in str(error).splitlines():
        if line.strip():
            return line.strip()
    return repr(error)


def install(extra: str | None) -> str:
    """The remedy for a missing extra, or with None for a missing base package."""
    target = f".[{extra}]" if extra else "."
    return f'run pip install "{target}" in the a2sb-trt folder'


@contextmanager
def needs_extra(extra: str, purpose: str) -> Iterator[None]:
    """Turn a failed import of an optional package into an error that says how to install it."""
    try:
        yield
    except ModuleNotFoundError as error:
        cause = f"{purpose} needs {error.name}, which is not installed"
        raise InputError(f"{cause}: {install(extra)}") from error


@contextmanager
def about(name: object) -> Iterator[None]:
    """Put a file's name before the message of any A2SBError that the block raises."""
    try:
        yield
    except A2SBError as error:
        error.args = (f"{name}: {error}",)
        raise
