"""The survey: one pass over a whole recording, before any of it is restored."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from a2sb_trt.audio.channels import ChannelLevels
from a2sb_trt.audio.clipping import HEAVY_SHARE, Clipping
from a2sb_trt.audio.reading import AudioFile
from a2sb_trt.audio.signal import UNKNOWN_LENGTH, Samples, Signal, StreamSignal
from a2sb_trt.common import limits
from a2sb_trt.common.monitor import Monitor
from a2sb_trt.common.notes import argument, note
from a2sb_trt.errors import InputError
from a2sb_trt.tasks import TASKS, Task
from a2sb_trt.tasks.protocol import Context, Finder


@dataclass(frozen=True)
class Survey:
    """What is known of a recording. A stream is read once, so it has no levels or checksum."""

    recording: Signal
    finders: list[tuple[Task, Finder | None]]  # in the order in which the tasks run
    levels: ChannelLevels | None = None
    checksum: int | None = None  # CRC-32 of a file's decoded samples
    lost: Sequence[range] = ()  # the samples of frames that could not be decoded
    pauses: Sequence[range] = ()  # the silences that the file's container states
    _found: dict[str, Any] = field(default_factory=dict)  # each finder's damage, by its task's name

    def damage(self, task: Task, finder: Finder | None, context: Context) -> Any:
        """What the task is to mend. A finder is asked once, since it may read everything again."""
        if not finder or _is_named(task):
            return task.find(context, finder)
        if task.name not in self._found:
            self._found[task.name] = task.find(context, finder)
        return self._found[task.name]

    def decoded_from(self, file: AudioFile) -> "Survey":
        """With what the file's decoder found, once it has been read through."""
        return replace(self, checksum=file.checksum, lost=file.lost, pauses=file.pauses)

    def of(self, tasks: Task | Sequence[Task]) -> "Survey":
        """From a survey that looked for all damage, the one that other tasks would have made."""
        finders = {task.name: finder for task, finder in self.finders}
        own: list[tuple[Task, Finder | None]] = []
        for task in _in_order(tasks):
            needs_none = _is_named(task) and not task.finder(self.recording)
            own.append((task, None if needs_none else finders[task.name]))
        return replace(self, finders=own)


def _is_named(task: Task) -> bool:
    """Whether the user has named its damage. It may still have a finder, to learn more of it."""
    return getattr(task, task.damage_argument) is not None


def _in_order(tasks: Task | Sequence[Task]) -> list[Task]:
    """The tasks in the order of the registry, which is the order in which they run."""
    given = list(tasks) if isinstance(tasks, Sequence) else [tasks]
    ordered = []
    for kind in TASKS:
        of_this_kind = [task for task in given if isinstance(task, kind)]
        if of_this_kind:
            ordered.append(of_this_kind[-1])
    if not given or len(ordered) != len(given):
        kinds = ", ".join(kind.__name__ for kind in TASKS)
        raise InputError(f"give a task, or a list with at most one of each kind: {kinds}")
    return ordered


def _check_damage_is_named(finders: Sequence[tuple[Task, Finder | None]]) -> None:
    unnamed = [argument(task.damage_argument) for task, finder in finders if finder]
    if unnamed:
        cause = "a stream is read only once, so its damage cannot be found"
        raise InputError(f"{cause}: give {' and '.join(unnamed)}")


def survey_recording(
    recording: Signal,
    tasks: Task | Sequence[Task],
    monitor: Monitor,
    blocks: Iterable[Samples] | None = None,
) -> Survey:
    """Read it through. Afterwards its true length is known, and any fault in it has been raised.

    `blocks` are its samples, if it is only being written as they are read.
    """
    limits.check_audio(recording.rate, recording.channels)
    finders = [(task, task.finder(recording)) for task in _in_order(tasks)]
    if isinstance(recording, StreamSignal):
        _check_damage_is_named(finders)
        return Survey(recording, finders)

    levels = ChannelLevels(recording.channels)
    clipping = Clipping(recording.channels)
    listeners: list[Finder] = [levels, clipping]
    listeners += [finder for _, finder in finders if finder]
    samples = 0
    for block in blocks or recording.blocks(0, UNKNOWN_LENGTH):
        monitor.check()
        columns = np.ascontiguousarray(block.T)
        for listener in listeners:
            listener.add(columns)
        samples += len(block)
        if samples > limits.SECONDS * recording.rate:
            raise InputError(f"it is longer than {limits.SECONDS // 3600} hours: split it")
    if not recording.length:
        raise InputError("it holds no audio")
    if clipping.share >= HEAVY_SHARE:
        cause = f"{clipping.share:.0%} of the samples are clipped, and clipping is not repaired"
        note(f"{cause}: use a declipper first")
    survey = Survey(recording, finders, levels)
    return survey.decoded_from(recording) if isinstance(recording, AudioFile) else survey
