"""Notes and remedies: what a job tells its user, in the words of the interface that they use."""

import json
import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

log = logging.getLogger("a2sb_trt")
_notes: ContextVar[list[str]] = ContextVar("notes")
# The attribute of a log record about the search for damage, which a default command does not show.
OF_SEARCH = "is_of_search"


def note(text: str) -> None:
    """Log a warning, and add it to the report of the job that is running in this context."""
    _notes.get([]).append(text)
    log.warning("%s", text)


def note_absence(text: str) -> None:
    """As `note`, for damage that was looked for and not found."""
    _notes.get([]).append(text)
    log.warning("%s", text, extra={OF_SEARCH: True})


def log_finding(text: str) -> None:
    """Log damage that was found, and that the job's report will tell of."""
    log.info("%s", text, extra={OF_SEARCH: True})


@contextmanager
def collecting_notes() -> Iterator[list[str]]:
    """Give the list that `note` adds to inside the block. Other threads have their own."""
    token = _notes.set([])
    try:
        yield _notes.get()
    finally:
        _notes.reset(token)


def _as_python(name: str, values: tuple[object, ...]) -> str:
    if not values:
        return f"`{name}`"
    shown = (json.dumps(value) if isinstance(value, str) else str(value) for value in values)
    return f"{name}={' or '.join(shown)}"


Spelling = Callable[[str, tuple[object, ...]], str]
spelling: ContextVar[Spelling] = ContextVar("spelling", default=_as_python)


def argument(name: str, *values: object) -> str:
    """Name an argument of the API in a message, with any values that are advised for it.

    The command line sets `spelling`, so that the same message names its flag.
    """
    return spelling.get()(name, values)
