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
# A window can take half a minute, which is rich's whole default period.
_SPEED_PERIOD_SECONDS = 600

Update = Callable[[int, int | None], None]  # takes the work that is done, and its total if known


def _escaped(match: re.Match[str]) -> str:
    return ascii(match[0]).strip("'")


def printable(text: str) -> str:
    """The text with Python's escapes for the characters that a terminal would act on."""
    return _UNPRINTABLE.sub(_escaped, text)


def say(text: str) -> None:
    print(printable(text), file=sys.stderr, flush=True)


def error(text: str) -> None:
    say(f"error: {text}")


class _Handler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        prefix = "note: " if record.levelno >= logging.WARNING else ""
        say(prefix + record.getMessage())


def as_flag(name: str, values: tuple[object, ...]) -> str:
    """Spell an argument of the API as the flag that sets it. True needs no word after it."""
    shown = " or ".join(str(value) for value in values if value is not True)
    return f"--{flag_for(name)} {shown}".strip()


@contextmanager
def showing_log(handler: logging.Handler | None = None) -> Iterator[None]:
    """Print the project's log, or give it to `handler`. Its messages name flags."""
    handler = handler or _Handler()
    token = notes.spelling.set(as_flag)
    notes.log.setLevel(logging.INFO)
    notes.log.addHandler(handler)
    try:
        yield
    finally:
        notes.log.removeHandler(handler)
        notes.spelling.reset(token)


@contextmanager
def naming(source: object) -> Iterator[None]:
    """Begin each message with the file that it is about."""

    def add_name(record: logging.LogRecord) -> bool:
        message = record.getMessage()
        record.msg = "%s: %s"
        record.args = (source, message)
        return True

    notes.log.addFilter(add_name)
    try:
        yield
    finally:
        notes.log.removeFilter(add_name)


@contextmanager
def hiding_searches() -> Iterator[None]:
    """Leave out what the search for damage found, and did not find. The report keeps the notes."""

    def is_shown(record: logging.LogRecord) -> bool:
        return not getattr(record, notes.OF_SEARCH, False)

    notes.log.addFilter(is_shown)
    try:
        yield
    finally:
        notes.log.removeFilter(is_shown)


def clock(seconds: float) -> str:
    """A duration as 0:01:23."""
    return str(timedelta(seconds=round(seconds)))


def in_steps(state: Progress) -> tuple[int, int | None]:
    """A job's progress, as a bar's `done` and `total`."""
    if state.fraction is None:
        return state.windows, None
    return int(state.fraction * _STEPS), _STEPS


class _ProgressLines:
    """Progress for a log file: a line now and then."""

    def __init__(self, label: str) -> None:
        self._label = label
        # Time counts from the first update, as reading the file comes before it.
        self._shown_at = 0.0
        self._first_at: float | None = None
        self._first_done = 0

    def update(self, done: int, total: int | None) -> None:
        now = time.monotonic()
        if self._first_at is None:
            self._first_at = now
            self._shown_at = now
            self._first_done = done
        is_due = now - self._shown_at >= _SECONDS_BETWEEN_LINES
        if is_due and total and done > self._first_done:
            seconds_each = (now - self._first_at) / (done - self._first_done)
            seconds_left = seconds_each * (total - done)
            say(f"{self._label}: {100 * done // total}%, {clock(seconds_left)} left")
            self._shown_at = now


@contextmanager
def progress_bar(label: str) -> Iterator[Update]:
    """Show a bar, or lines if standard error is no terminal. Gives update(done, total)."""
    console = Console(stderr=True, emoji=False, soft_wrap=True)
    if not console.is_terminal:
        yield _ProgressLines(label).update
        return
    columns = (
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeRemainingColumn(),
        progress.TextColumn("left"),
    )
    with progress.Progress(
        *columns,
        console=console,
        transient=True,
        redirect_stdout=False,
        speed_estimate_period=_SPEED_PERIOD_SECONDS,
    ) as bar:
        task = bar.add_task(printable(label), total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)
