"""The tasks that a command or a request asks for, made from the user's text."""

from collections.abc import Collection, Mapping, Sequence
from inspect import signature
from typing import Any

from a2sb_trt.common.notes import argument
from a2sb_trt.errors import A2SBError, InputError, first_line
from a2sb_trt.tasks import TASKS, Task, TaskOption


def options_of(kind: type[Task]) -> Sequence[TaskOption]:
    """Those that a task declares. It need not declare any."""
    return getattr(kind, "user_options", ())


def task_options(taken: Collection[str] = ()) -> list[TaskOption]:
    """The options of all tasks, in the order of the tasks' names.

    Raises:
        A2SBError: Two have one flag, or one has a flag that the caller has `taken` for itself.
    """
    flags = set(taken)
    options = []
    for kind in sorted(TASKS, key=lambda kind: kind.name):
        for option in options_of(kind):
            for flag in _flags_of(option):
                if flag in flags:
                    raise A2SBError(f"the task {kind.name} declares {flag}, which is taken")
                flags.add(flag)
            options.append(option)
    return options


def _flags_of(option: TaskOption) -> list[str]:
    if option.file:
        return [option.flag, option.file.flag]
    return [option.flag]


def flag_for(name: str) -> str:
    """The flag, without dashes, that sets an argument of the API. Most have the argument's name."""
    for kind in TASKS:
        for option in options_of(kind):
            if option.argument == name:
                return option.flag
    return name


def _parsed(option: TaskOption, text: str) -> Any:
    try:
        return option.parse(text)
    except InputError:
        raise
    except ValueError as error:  # from a parser such as `float`
        cause = f"{argument(option.flag, text)} is not understood"
        raise InputError(f"{cause}: {first_line(error)}") from error


def option_value(option: TaskOption, texts: Sequence[str]) -> Any:
    """The value for the texts that were given for an option: a list, if it is repeatable."""
    if option.repeatable:
        return [_parsed(option, text) for text in texts]
    return _parsed(option, texts[-1])


def _arguments_of(kind: type[Task], values: Mapping[str, Any]) -> dict[str, Any]:
    """Those of the values that are a task's own, by the names of its arguments."""
    options = options_of(kind)
    if not options:  # it shares any option of another task that has its argument's name
        parameters = signature(kind).parameters
        options = [option for option in task_options() if option.argument in parameters]
    return {option.argument: values[option.flag] for option in options if option.flag in values}


def _default_names(values: Mapping[str, Any], piped: bool) -> list[str]:
    """All tasks. Nothing can be found in a pipe, so it gets those whose damage is named."""
    named = [kind.name for kind in TASKS if kind.damage_argument in _arguments_of(kind, values)]
    if piped and named:
        return named
    return [kind.name for kind in TASKS]


def choose_tasks(
    names: Sequence[str] | None, values: Mapping[str, Any], *, piped: bool = False
) -> list[Task]:
    """Make the named tasks, or by default all of them.

    Args:
        names: The tasks that the user named.
        values: The value of each option that the user gave, by its flag.
        piped: Whether the audio can be read only once.

    Raises:
        InputError: A task is unknown, a value does not suit it, or an option is for another task.
    """
    names = names or _default_names(values, piped)
    known = [kind.name for kind in TASKS]
    for name in names:
        if name not in known:
            raise InputError(f"there is no task {name}: choose {' or '.join(known)}")
    tasks = []
    for kind in TASKS:
        arguments = _arguments_of(kind, values)
        if kind.name in names:
            tasks.append(kind(**arguments))
        elif arguments:
            raise InputError(f"{argument(min(arguments))} needs {argument('task', kind.name)}")
    return tasks
