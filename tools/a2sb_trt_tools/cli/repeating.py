"""The command that repeats a finished job, spelt from the settings in its report."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from a2sb_trt.common.system import shell_word
from a2sb_trt.report import ReportedSettings
from a2sb_trt.tasks import TASKS, TaskOption
from a2sb_trt.tasks.choosing import options_of
from a2sb_trt.text.values import gap_as_text
from a2sb_trt_tools.cli.jobs import PIPE, FilePair


def _place(path: Path) -> str:
    """A name that the command takes neither for a flag nor for a pipe."""
    if path is PIPE:
        return "-"
    return f"./{path}" if str(path).startswith("-") else str(path)


def _flag(name: str, value: Any) -> list[str]:
    if value is None or value is False:
        return []
    if value is True:
        return [f"--{name}"]
    if isinstance(value, list):  # a stretch of time
        return [f"--{name}", gap_as_text(tuple(value))]
    return [f"--{name}", str(value)]


def _flags(arguments: Mapping[str, Any]) -> list[str]:
    words = []
    for name, value in arguments.items():
        words += _flag(name.replace("_", "-"), value)
    return words


def _task_flags(option: TaskOption, value: Any) -> list[str]:
    if not option.repeatable or value is None:
        return _flag(option.flag, value)
    if option.file and not value:  # with no flag at all, the damage would be looked for
        return _flag(option.file.flag, os.devnull)
    return [word for each in value for word in _flag(option.flag, each)]


def command_for(job: FilePair, settings: ReportedSettings) -> str:
    """Every setting is named, so that the command does not rest on any default."""
    words = ["a2sb-trt", "restore", _place(job.source), "-o", _place(job.output)]
    for kind in TASKS:
        if kind.name in settings["tasks"]:
            words += ["--task", kind.name]
            arguments = settings["tasks"][kind.name]
            for option in options_of(kind):
                words += _task_flags(option, arguments.get(option.argument))
    words += _flags(settings["options"])
    words += _flags(settings["file"])
    words += _flags(settings["restorer"])
    return " ".join(map(shell_word, words))
