"""The command line: a thin layer over the API."""

import gc
import io
import os
import signal
import sys
from collections.abc import Sequence
from importlib import metadata
from typing import Annotated

import typer

from a2sb_trt.common import stoppable, system
from a2sb_trt.errors import A2SBError, first_line
from a2sb_trt_tools import terminal
from a2sb_trt_tools.cli import build, doctor, evaluate, profile, restore, serve, train, tune
from a2sb_trt_tools.cli.outcomes import BAD_INPUT_STATUS, FAILURE_STATUS, exit_status
from a2sb_trt_tools.cli.restore_help import CommandWithHeadings
from a2sb_trt_tools.cli.task_flags import with_task_flags

_INTERRUPTED_STATUS = 130  # as a shell gives for Ctrl-C


def _show_version(asked: bool) -> None:
    if asked:
        print("a2sb-trt", metadata.version("a2sb-trt"))
        raise typer.Exit


_VERSION = typer.Option(
    "--version", callback=_show_version, is_eager=True, help="Print the version and exit."
)


def _root(version: Annotated[bool, _VERSION] = False) -> None:
    """Restore lost high frequencies and dropouts in music with A2SB.

    \b
    a2sb-trt restore song.mp3
    a2sb-trt restore tape.wav --task inpaint
    a2sb-trt restore --help
    """


def make_app() -> typer.Typer:
    """The commands, with the flags of the tasks that are registered now."""
    app = typer.Typer(rich_markup_mode=None, pretty_exceptions_enable=False)
    app.callback()(_root)
    app.command("restore", cls=CommandWithHeadings)(with_task_flags(restore.restore))
    app.command("serve")(serve.serve)
    app.command("build")(build.build)
    app.command("tune")(tune.tune)
    app.command("doctor")(doctor.doctor)
    app.command("profile")(profile.profile)
    app.command("train")(train.train)
    app.command("eval")(evaluate.evaluate)
    return app


def run(arguments: Sequence[str]) -> int:
    """Run a command. The status is 2 for bad input, 1 for another failure, 130 for Ctrl-C."""
    try:
        command = typer.main.get_command(make_app())
        with terminal.showing_log():
            status = command.main(list(arguments) or ["--help"], "a2sb-trt", standalone_mode=False)
    except typer.TyperException as error:
        one_line = " ".join(error.format_message().split())
        terminal.error(f"{one_line.rstrip('.')}; see --help")
        return BAD_INPUT_STATUS
    except A2SBError as error:
        terminal.error(str(error))
        return exit_status(error)
    except OSError as error:
        cause = first_line(error)
        terminal.error(f"{error.filename}: {cause}" if error.filename else cause)
        return FAILURE_STATUS
    except MemoryError:
        terminal.error("out of memory: use a smaller --batch or fewer --steps")
        return FAILURE_STATUS
    except (KeyboardInterrupt, typer.Abort):
        return _INTERRUPTED_STATUS
    return status if isinstance(status, int) else 0


def main() -> None:
    os.environ.setdefault("HF_HUB_DISABLE_TELEMETRY", "1")
    system.keep_freed_memory()
    gc.freeze()  # what the imports made is never garbage, so no collection need look at it
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that drafts are tidied up
    if isinstance(sys.stdout, io.TextIOWrapper):  # a log's code page may lack a name's letters
        sys.stdout.reconfigure(errors="backslashreplace")
    status = run(system.with_wildcards(sys.argv[1:]))
    try:
        sys.stdout.flush()
    except OSError:  # its reader has gone, and Python would say so again as it exits
        nowhere = os.open(os.devnull, os.O_WRONLY)
        os.dup2(nowhere, sys.stdout.fileno())
    if stoppable.is_any_running():  # an interrupted build, whose present step may take minutes
        os._exit(status)
    sys.exit(status)
