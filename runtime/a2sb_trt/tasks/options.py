"""How a task declares its options, from which the flags and the service's fields are made."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any


@dataclass(frozen=True, kw_only=True)
class ListFile:
    """A second flag for a repeatable option, which takes a file that lists more of its values.

    Attributes:
        flag: Its name, without dashes. The service's field of that name takes the file's content.
        help: A sentence about the file.
        read: Gives the values in the file at a path.
        parse: Gives the values in a file's content.
        as_text: Writes one value as the option's own flag takes it. The service shows a command
            for each job, and has no file that the command could name.
    """

    flag: str
    help: str
    read: Callable[[Path], Sequence[Any]]
    parse: Callable[[bytes], Sequence[Any]]
    as_text: Callable[[Any], str]


@dataclass(frozen=True, kw_only=True)
class TaskOption:
    """An argument of a task that users can set, with a flag of `restore` or a field of the service.

    Attributes:
        argument: The argument of the task's class that it sets.
        flag: The name of the flag, without dashes, and of the field.
        help: A sentence about it.
        parse: Turns the user's text into a value. It raises a ValueError if it cannot, or an
            InputError, whose message is shown as it is.
        metavar: What stands for the text in the command's help.
        choices: The texts that the service lists as allowed. The task itself checks its value.
        repeatable: Whether it may be given many times. The argument is then a list of the values.
        file: For a repeatable option, a file that lists more values.
        switch: Whether the flag takes no text, and sets its argument to True. The service's field
            is then true or false.
    """

    argument: str
    flag: str
    help: str
    parse: Callable[[str], Any] = str
    metavar: str = "TEXT"
    choices: Sequence[str] = ()
    repeatable: bool = False
    file: ListFile | None = None
    switch: bool = False
