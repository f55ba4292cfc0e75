"""A form's fields as a job's tasks and options, and as the command that does the same."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from a2sb_trt import InputError, Options
from a2sb_trt.audio.formats import CONTAINERS, check_output
from a2sb_trt.common.system import shell_word
from a2sb_trt.options import PRESETS, STEREO_MODES
from a2sb_trt.tasks import TASKS, Task
from a2sb_trt.tasks.inpainting import FILLS
from a2sb_trt_tools.cli import values
from a2sb_trt_tools.cli.labels import parse_gaps
from a2sb_trt_tools.cli.tasks import choose_tasks
from a2sb_trt_tools.naming.names import fitting_name
from a2sb_trt_tools.serve.source import HeldFile


def _text(description: str, **more: object) -> dict[str, Any]:
    return {"type": "string", "description": description, **more}


def _each(item: dict[str, Any]) -> dict[str, Any]:
    return {"type": "array", "items": item}


# As JSON schemas. All but `format` are restore's flags.
FIELDS = {
    "task": _each(_text("What to mend; by default, all.", enum=[kind.name for kind in TASKS])),
    "cutoff": _text("The start of the lost band: 4000, 4k or auto."),
    "gap": _each(_text("A gap to fill: 83.5:84, or 83.5:84@2 in one channel.")),
    "gaps": _text("The content of a label file: Audacity labels or CSV."),
    "fill": _text("How gaps are filled.", enum=FILLS),
    "steps": {"type": "integer", "description": "The sampler's step count."},
    "seed": {"type": "integer", "description": "The same seed gives the same audio."},
    "preset": _text("How much work is done.", enum=PRESETS),
    "start": _text("The time at which the result begins: 83.5 or 1:23.5."),
    "end": _text("The time at which it ends."),
    "stereo": _text("Restore mid and side, or left and right.", enum=STEREO_MODES),
    "subtype": _text("The result's sample format: PCM_16, PCM_24, FLOAT..."),
    "format": _text("The result's extension.", enum=[suffix[1:] for suffix in CONTAINERS]),
}


def as_field(name: str, advised: tuple[object, ...]) -> str:
    """Spell an argument of the API as the field that sets it."""
    field = {"cutoff_hz": "cutoff", "gaps": "gap"}.get(name, name)
    return f"{field}={' or '.join(map(str, advised))}" if advised else f"“{field}”"


def _whole(name: str, text: str) -> int:
    if not (text.isascii() and text.isdigit() and len(text) <= 20):
        raise InputError(f"{name} is {text[:40]}: give a whole number")
    return int(text)


def _as_file(name: str) -> str:
    return f"./{name}" if name.startswith("-") else name


@dataclass(frozen=True)
class Order:
    """What a client asks to have done to a file."""

    tasks: Sequence[Task]
    options: Options
    subtype: str | None
    format: str | None
    flags: Sequence[str]

    @classmethod
    def of(cls, fields: Mapping[str, Sequence[bytes]]) -> "Order":
        """Raises InputError for a field that is unknown, repeated or wrong."""
        for name, given in fields.items():
            if name not in FIELDS:
                raise InputError(f"there is no field {name[:40]}: choose from {', '.join(FIELDS)}")
            if len(given) > 1 and FIELDS[name]["type"] != "array":
                raise InputError(f"{name} is given {len(given)} times: give it once")
        texts = {
            name: [each.decode("utf-8", "replace").strip() for each in given]
            for name, given in fields.items()
            if name != "gaps"
        }
        one = {name: given[0] for name, given in texts.items()}
        gaps = [*map(values.gap, texts.get("gap", ()))]
        gaps += [gap for content in fields.get("gaps", ()) for gap in parse_gaps(content)]
        named = gaps if fields.keys() & {"gap", "gaps"} else None
        tasks = choose_tasks(texts.get("task"), one.get("cutoff"), named, one.get("fill"))
        chosen: dict[str, Any] = {name: one[name] for name in one.keys() & {"preset", "stereo"}}
        chosen |= {name: _whole(name, one[name]) for name in one.keys() & {"steps", "seed"}}
        chosen |= {name: values.seconds(one[name]) for name in one.keys() & {"start", "end"}}
        if "format" in one and one["format"] not in FIELDS["format"]["enum"]:
            raise InputError(f"format is unknown: choose {', '.join(FIELDS['format']['enum'])}")
        texts["gap"] = [f"{gap[0]}:{gap[1]}" + "".join(f"@{c}" for c in gap[2:]) for gap in gaps]
        flags = [
            word
            for name in FIELDS
            for text in texts.get(name, ())
            if name != "format"
            for word in (f"--{name}", text)
        ]
        return cls(tasks, Options(**chosen), one.get("subtype"), one.get("format"), flags)

    def result_name(self, source: HeldFile) -> str:
        """The name that the command would give the result. Raises InputError if it cannot be."""
        if self.format:
            name = f"{Path(source.name).stem}.restored.{self.format}"
        else:
            name = fitting_name(Path(source.name), source.path)
        check_output(Path(name), self.subtype)
        return name

    def command(self, source: HeldFile, model_flags: Sequence[str]) -> str:
        output = ["-o", _as_file(self.result_name(source))] if self.format else []
        words = ["a2sb-trt", "restore", _as_file(source.typed), *output, *self.flags, *model_flags]
        return " ".join(map(shell_word, words))
