"""Messages and progress on standard error. Users' text is never markup or a control sequence."""

import logging
import re
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta

from rich import progress
from rich.console import Console

from a2sb_trt import Progress
from a2sb_trt.common import notes
from a2sb_trt.tasks.choosing import flag_for

# Controls, line separators, marks that reorder text, and bytes that are not UTF-8.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")
_SECONDS_BETWEEN_LINES = 30
_STEPS = 1_000_000  # in a whole job


def printable(text: str) -> str:
    return _UNPRINTABLE.sub(lambda match: ascii(match[0])[1:-1], text)


def say(text: str) -> None:
    print(printable(text), file=sys.stderr, flush=True)


def error(text: str) -> None:
    say(f"error: {text}")


class _Handler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say(("note: " if record.levelno >= logging.WARNING else "") + record.getMessage())


def as_flag(name: str, values: tuple[object, ...]) -> str:
    """Spell an argument of the API as the flag that sets it."""
    shown = " or ".join(str(value) for value in values if value is not True)
    return f"--{flag_for(name)} {shown}".strip()


@contextmanager
def showing_log(handler: logging.Handler | None = None) -> Iterator[None]:
    """Print the project's log, or give it to `handler`. Its messages name flags."""
    token = notes.spelling.set(as_flag)
    notes.log.setLevel(logging.INFO)
    notes.log.addHandler(handler := handler or _Handler())
    try:
        yield
    finally:
        notes.log.removeHandler(handler)
        notes.spelling.reset(token)


@contextmanager
def naming(source: object) -> Iterator[None]:
    """Begin each message with the file that it is about."""

    def add_name(record: logging.LogRecord) -> bool:
        record.msg, record.args = "%s: %s", (source, record.getMessage())
        return True

    notes.log.addFilter(add_name)
    try:
        yield
    finally:
        notes.log.removeFilter(add_name)


def clock(seconds: float) -> str:
    return str(timedelta(seconds=round(seconds)))


def in_steps(state: Progress) -> tuple[int, int | None]:
    """A job's progress, as a bar's `done` and `total`."""
    if state.fraction is None:
        return state.windows, None
    return int(state.fraction * _STEPS), _STEPS


def _lines(label: str) -> Callable[[int, int | None], None]:
    """Progress for a log file."""
    first: tuple[float, int] | None = None
    shown = time.monotonic()

    def update(done: int, total: int | None) -> None:
        nonlocal first, shown
        now = time.monotonic()
        first = first or (now, done)
        if now - shown >= _SECONDS_BETWEEN_LINES and total and done > first[1]:
            left = (now - first[0]) / (done - first[1]) * (total - done)
            say(f"{label}: {100 * done // total}%, {clock(left)} left")
            shown = now

    return update


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[int, int | None], None]]:
    """Show a bar, or lines if standard error is no terminal. Gives update(done, total)."""
    console = Console(stderr=True, emoji=False, soft_wrap=True)
    if not console.is_terminal:
        yield _lines(label)
        return
    columns = (
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeRemainingColumn(),
        progress.TextColumn("left"),
    )
    # A window can take half a minute, which is rich's whole default period.
    with progress.Progress(
        *columns, console=console, transient=True, redirect_stdout=False, speed_estimate_period=600
    ) as bar:
        task = bar.add_task(printable(label), total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)
