"""The tasks that a command or a request asks for."""

from collections.abc import Sequence
from inspect import signature
from typing import Any

from a2sb_trt import InputError
from a2sb_trt.common.notes import argument
from a2sb_trt.tasks import TASKS, Task
from a2sb_trt.tasks.inpainting.gaps import NamedGap
from a2sb_trt_tools.cli import values


def _default_tasks(arguments: dict[str, Any], *, piped: bool) -> list[str]:
    """All of them. Nothing can be found in a pipe, so it gets those whose damage is named."""
    named = [kind for kind in TASKS if kind.damage_argument in arguments]
    return [kind.name for kind in (named if piped and named else TASKS)]


def _tasks(names: Sequence[str], arguments: dict[str, Any]) -> list[Task]:
    """Make the named tasks, each with those of the `arguments` that are its own."""
    kinds = {kind.name: kind for kind in TASKS}
    if unknown := [name for name in names if name not in kinds]:
        raise InputError(f"there is no task {unknown[0]}: choose {' or '.join(kinds)}")
    tasks = []
    for name, kind in kinds.items():
        own = {key: arguments[key] for key in signature(kind).parameters if key in arguments}
        if name in names:
            tasks.append(kind(**own))
        elif own:
            raise InputError(f"{argument(min(own))} needs {argument('task', name)}")
    return tasks


def choose_tasks(
    names: Sequence[str] | None,
    cutoff: str | None,
    gaps: Sequence[NamedGap] | None,
    fill: str | None,
    *,
    piped: bool = False,
) -> list[Task]:
    """Make the tasks from what the user typed. None stands for an option that was left out."""
    arguments: dict[str, Any] = {} if cutoff is None else {"cutoff_hz": values.cutoff_hz(cutoff)}
    arguments |= {key: each for key, each in (("gaps", gaps), ("fill", fill)) if each is not None}
    return _tasks(names or _default_tasks(arguments, piped=piped), arguments)
