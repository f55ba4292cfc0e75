"""A form's fields as a job's tasks and options, and as the command that does the same."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from a2sb_trt import OUTPUT_EXTENSIONS, Inpainting, InputError, Options, check_format
from a2sb_trt.common.system import shell_word
from a2sb_trt.options import PRESETS, SOLVERS, STEREO_MODES
from a2sb_trt.tasks import TASKS, Task
from a2sb_trt.tasks.choosing import choose_tasks, flag_for, option_value, task_options
from a2sb_trt.tasks.inpainting.gaps import samples_of
from a2sb_trt.text.labels import Label, label_lines
from a2sb_trt.text.values import NamedGap, bits_per_second, seconds
from a2sb_trt_tools.naming.names import fitting_name
from a2sb_trt_tools.serve.source import HeldFile

Schema = dict[str, Any]  # a JSON schema
Form = Mapping[str, Sequence[bytes]]  # each field's contents, by its name
Texts = Mapping[str, Sequence[str]]

_FORMATS = [extension.removeprefix(".") for extension in OUTPUT_EXTENSIONS]
_LONGEST_QUOTE = 40  # characters of a client's text in a message
_MOST_DIGITS = 20  # which hold any seed
_SWITCH_WORDS = {"true": True, "1": True, "on": True, "false": False, "0": False, "off": False}


def _text_field(description: str, choices: Sequence[str] = ()) -> Schema:
    schema: Schema = {"type": "string", "description": description}
    if choices:
        schema["enum"] = choices
    return schema


def _repeatable(item: Schema) -> Schema:
    return {"type": "array", "items": item}


TRACK = {"track": {"type": "integer", "description": "A sound track, from 1; else the default."}}
_JOB_FIELDS = {
    "steps": {"type": "integer", "description": "The sampler's step count."},
    "solver": _text_field("The paper's solver, or one that takes fewer passes.", SOLVERS),
    "seed": {"type": "integer", "description": "The same seed gives the same audio."},
    "preset": _text_field("How much work is done.", PRESETS),
    "start": _text_field("The time at which the result begins: 83.5 or 1:23.5."),
    "end": _text_field("The time at which it ends."),
    **TRACK,
    "stereo": _text_field(
        "Run the network once, on mid and side, or on each channel.", STEREO_MODES
    ),
    "subtype": _text_field("The result's sample format: PCM_16, PCM_24, FLOAT..."),
    "bitrate": _text_field("The bit rate of a lossy result, such as 192k."),
    "difference": {"type": "boolean", "description": "Give only what changed."},
    "format": _text_field("The result's extension.", _FORMATS),
}


def form_fields() -> dict[str, Schema]:
    """The fields of an order, with those of the tasks. All but `format` are restore's flags."""
    task_names = [kind.name for kind in TASKS]
    fields = {"task": _repeatable(_text_field("What to mend; by default, all.", task_names))}
    for option in task_options(taken={"file", "recording", "task", *_JOB_FIELDS}):
        schema = _text_field(option.help, option.choices)
        if option.switch:
            schema["type"] = "boolean"
        fields[option.flag] = _repeatable(schema) if option.repeatable else schema
        if option.file:
            fields[option.file.flag] = _text_field(f"The content of a file. {option.file.help}")
    return fields | _JOB_FIELDS


FIELDS = form_fields()  # as the routes describe them


def as_field(name: str, advised: tuple[object, ...] = ()) -> str:
    """Spell an argument of the API as the field that sets it."""
    field = flag_for(name)
    if not advised:
        return f"“{field}”"
    return f"{field}={' or '.join(map(str, advised))}"


def _check_names(form: Form) -> None:
    fields = form_fields()
    for name, contents in form.items():
        if name not in fields:
            known = ", ".join(fields)
            raise InputError(f"there is no field {name[:_LONGEST_QUOTE]}: choose from {known}")
        if len(contents) > 1 and fields[name]["type"] != "array":
            raise InputError(f"{as_field(name)} is given {len(contents)} times: give it once")


def _texts(form: Form) -> Texts:
    """The fields as text. Those that hold files are left out, as they have their own encodings."""
    files = [option.file.flag for option in task_options() if option.file]
    texts = {}
    for name, contents in form.items():
        if name not in files:
            texts[name] = [content.decode("utf-8", "replace").strip() for content in contents]
    return texts


def _task_values(form: Form, texts: Texts) -> dict[str, Any]:
    """The value of each task's option that the form gives, by its flag."""
    values: dict[str, Any] = {}
    for option in task_options():
        if option.switch and option.flag in texts:
            if _is_on(option.flag, texts[option.flag][0]):
                values[option.flag] = True
        elif option.flag in texts:
            values[option.flag] = option_value(option, texts[option.flag])
        if option.file and option.file.flag in form:
            listed = option.file.parse(form[option.file.flag][0])
            values.setdefault(option.flag, []).extend(listed)
    return values


def _whole_number(name: str, text: str) -> int:
    if not (text.isascii() and text.isdigit() and len(text) <= _MOST_DIGITS):
        raise InputError(f"{as_field(name)} is {text[:_LONGEST_QUOTE]}: give a whole number")
    return int(text)


def _is_on(name: str, text: str) -> bool:
    if text.lower() not in _SWITCH_WORDS:
        raise InputError(f"{as_field(name)} is {text[:_LONGEST_QUOTE]}: give true or false")
    return _SWITCH_WORDS[text.lower()]


def _options(texts: Texts) -> Options:
    arguments: dict[str, Any] = {}
    for name, given in texts.items():
        if name in ("solver", "preset", "stereo"):
            arguments[name] = given[0]
        elif name in ("steps", "seed", "track"):
            arguments[name] = _whole_number(name, given[0])
        elif name in ("start", "end"):
            arguments[name] = seconds(given[0])
        elif name == "difference":
            arguments[name] = _is_on(name, given[0])
    return Options(**arguments)


def _flag_words(texts: Texts, task_values: Mapping[str, Any]) -> Texts:
    """The words for each flag. What an uploaded file listed is spelt out, a word for each."""
    words = dict(texts)
    words.pop("format", None)  # a command has the output's name instead
    for option in task_options():
        if option.file and option.flag in task_values:
            words[option.flag] = [option.file.as_text(each) for each in task_values[option.flag]]
            if not words[option.flag]:  # with no flag, the command would look for the damage
                words[option.file.flag] = [os.devnull]
    return words


def _flags(words: Texts) -> list[str]:
    flags = []
    for name, schema in form_fields().items():
        for word in words.get(name, ()):
            if schema["type"] != "boolean":
                flags += [f"--{name}", word]
            elif _is_on(name, word):
                flags.append(f"--{name}")
    return flags


def _as_file(name: str) -> str:
    """A name that a command does not take for a flag."""
    return f"./{name}" if name.startswith("-") else name


def _label(gap: NamedGap, rate: int) -> Label:
    """Its times are moved onto its samples, since rounding others to six decimals may cross one."""
    samples = samples_of(gap, rate)
    channel = gap[2] if len(gap) > 2 else None
    return samples.start / rate, samples.stop / rate, channel, "named", True


@dataclass(frozen=True)
class Order:
    """What a client asks to have done to a file."""

    tasks: Sequence[Task]
    options: Options
    subtype: str | None
    bitrate: int | None
    format: str | None
    flag_words: Texts

    @classmethod
    def of(cls, form: Form) -> "Order":
        """Raises InputError for a field that is unknown, repeated or wrong."""
        _check_names(form)
        texts = _texts(form)
        task_values = _task_values(form, texts)
        tasks = choose_tasks(texts.get("task"), task_values)
        subtype = texts["subtype"][0] if "subtype" in texts else None
        bitrate = bits_per_second(texts["bitrate"][0]) if "bitrate" in texts else None
        extension = texts["format"][0] if "format" in texts else None
        if extension is not None and extension not in _FORMATS:
            raise InputError(f"{as_field('format')} is unknown: choose {', '.join(_FORMATS)}")
        words = _flag_words(texts, task_values)
        return cls(tasks, _options(texts), subtype, bitrate, extension, words)

    def unchecked_name(self, source: HeldFile) -> str:
        """The name that the command would give the result."""
        name = fitting_name(Path(source.name), source.path, self.options.difference)
        if self.format:
            return f"{Path(name).stem}.{self.format}"
        return name

    def result_name(self, source: HeldFile) -> str:
        """Raises InputError if a file of that name cannot have the format that is asked for."""
        name = self.unchecked_name(source)
        check_format(name, self.subtype, self.bitrate)
        return name

    @property
    def flags(self) -> list[str]:
        return _flags(self.flag_words)

    def labels(self, rate: int) -> str | None:
        """The text of a label file with its gaps, or None if it leaves them to be found."""
        for task in self.tasks:
            if isinstance(task, Inpainting) and task.gaps is not None:
                return "".join(label_lines(_label(gap, rate) for gap in task.gaps))
        return None

    def command(
        self, source: HeldFile, model_flags: Sequence[str], labels_name: str | None = None
    ) -> str:
        """The command line that gives the same result. It may take its gaps from a label file."""
        flags = self.flags
        if labels_name:
            flags = _flags({**self.flag_words, "gap": [], "gaps": [_as_file(labels_name)]})
        words = ["a2sb-trt", "restore", _as_file(source.typed)]
        name = self.result_name(source)  # which refuses a command that could not run
        if self.format:
            words += ["-o", _as_file(name)]
        words += flags
        words += model_flags
        return " ".join(map(shell_word, words))
