"""The command line: a thin layer over the API."""

import io
import os
import signal
import sys
from collections.abc import Sequence
from importlib import metadata
from typing import Annotated

import typer

from a2sb_trt.common import system
from a2sb_trt.errors import A2SBError, InputError, first_line
from a2sb_trt_tools import terminal
from a2sb_trt_tools.cli import build, doctor, evaluate, profile, restore, serve, train

app = typer.Typer(rich_markup_mode=None, pretty_exceptions_enable=False)
for _command in (
    restore.restore,
    serve.serve,
    build.build,
    doctor.doctor,
    profile.profile,
    train.train,
):
    app.command()(_command)
app.command("eval")(evaluate.evaluate)


def _show_version(asked: bool) -> None:
    if asked:
        print("a2sb-trt", metadata.version("a2sb-trt"))
        raise typer.Exit


_VERSION = typer.Option(
    "--version", callback=_show_version, is_eager=True, help="Print the version and exit."
)


@app.callback()
def _root(version: Annotated[bool, _VERSION] = False) -> None:
    """Restore lost high frequencies and dropouts in music with A2SB.

    \b
    a2sb-trt restore song.mp3
    a2sb-trt restore tape.wav --task inpaint
    a2sb-trt restore --help
    """


def run(arguments: Sequence[str]) -> int:
    """Run a command. The status is 2 for bad input, 1 for another failure, 130 for Ctrl-C."""
    command = typer.main.get_command(app)
    try:
        with terminal.showing_log():
            status = command.main(list(arguments) or ["--help"], "a2sb-trt", standalone_mode=False)
    except typer.TyperException as error:
        terminal.error(f"{' '.join(error.format_message().split()).rstrip('.')}; see --help")
        return 2
    except A2SBError as error:
        terminal.error(str(error))
        return 2 if isinstance(error, InputError) else 1
    except OSError as error:
        terminal.error(f"{error.filename}: " * bool(error.filename) + first_line(error))
        return 1
    except MemoryError:
        terminal.error("out of memory: use a smaller --batch or fewer --steps")
        return 1
    except (KeyboardInterrupt, typer.Abort):
        return 130
    return status if isinstance(status, int) else 0


def main() -> None:
    os.environ.setdefault("HF_HUB_DISABLE_TELEMETRY", "1")
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that drafts are tidied up
    if isinstance(sys.stdout, io.TextIOWrapper):  # a log's code page may lack a name's letters
        sys.stdout.reconfigure(errors="backslashreplace")
    status = run(system.with_wildcards(sys.argv[1:]))
    try:
        sys.stdout.flush()
    except OSError:  # its reader has gone, and Python would say so again as it exits
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    sys.exit(status)
