"""The flags of restore that come from the tasks' declared options."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from inspect import Parameter, Signature, signature
from keyword import iskeyword
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from a2sb_trt.tasks import TASKS, TaskOption
from a2sb_trt.tasks.choosing import option_value, task_options


@dataclass(frozen=True)
class TaskFlags:
    """What the user typed for the tasks' options, by flag. Those that were left out are absent."""

    given: Mapping[str, Any]

    def values(self) -> dict[str, Any]:
        """The value of each option, by its flag."""
        values: dict[str, Any] = {}
        for option in task_options():
            if option.switch and option.flag in self.given:
                values[option.flag] = True
            elif option.flag in self.given:
                typed = self.given[option.flag]
                values[option.flag] = option_value(option, typed if option.repeatable else [typed])
            if option.file and option.file.flag in self.given:
                listed = option.file.read(self.given[option.file.flag])
                values.setdefault(option.flag, []).extend(listed)
        return values

    def files(self) -> list[Path]:
        """The files that the flags name."""
        return [typed for typed in self.given.values() if isinstance(typed, Path)]


def _annotations_of(option: TaskOption) -> dict[str, object]:
    """How typer is told of an option's flags, by their names."""
    annotations: dict[str, object] = {}
    sentence = f"{option.help} Repeatable." if option.repeatable else option.help
    flag = Option(f"--{option.flag}", metavar=option.metavar, help=sentence)
    if option.switch:
        annotations[option.flag] = Annotated[bool | None, flag]
    elif option.repeatable:
        annotations[option.flag] = Annotated[list[str] | None, flag]
    else:
        annotations[option.flag] = Annotated[str | None, flag]
    if option.file:
        flag = Option(f"--{option.file.flag}", metavar="FILE", help=option.file.help)
        annotations[option.file.flag] = Annotated[Path | None, flag]
    return annotations


def _parameter_name(flag: str) -> str:
    name = flag.replace("-", "_")
    if iskeyword(name) or not name.isidentifier():  # as for --from or --3d
        return f"_{name}"
    return name


def _task_annotation() -> object:
    sentences = " ".join(kind.help for kind in TASKS)
    flag = Option(metavar="NAME", help=f"What to mend; by default, all. Repeatable. {sentences}")
    return Annotated[list[str] | None, flag]


def with_task_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the flags of the tasks that are registered now.

    Typer makes flags from a function's signature, so this gives a function with a longer one. The
    command gets them together as its parameter `task_flags`, and its `task` gets the tasks' help.
    """
    own = dict(signature(command).parameters)
    del own["task_flags"]
    own["task"] = own["task"].replace(annotation=_task_annotation())
    taken = [name.replace("_", "-") for name in own]

    flags: dict[str, str] = {}  # by the names of their parameters
    added = []
    for option in task_options([*taken, "help"]):
        for flag, annotation in _annotations_of(option).items():
            name = _parameter_name(flag)
            flags[name] = flag
            added.append(
                Parameter(name, Parameter.KEYWORD_ONLY, default=None, annotation=annotation)
            )
    parameters = [*own.values(), *added]

    def extended(**arguments: Any) -> None:
        given = {}
        for name, flag in flags.items():
            typed = arguments.pop(name)
            if typed is not None and typed is not False:
                given[flag] = typed
        command(task_flags=TaskFlags(given), **arguments)

    extended.__doc__ = command.__doc__
    extended.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    extended.__signature__ = Signature(parameters)  # type: ignore[attr-defined]
    return extended
