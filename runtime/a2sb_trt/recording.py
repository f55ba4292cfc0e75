"""The Recording: a file that has been read once, so that any stretch can be heard at once."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path
from threading import Event
from typing import NamedTuple, Self

import numpy as np

from a2sb_trt.audio.decoded import DecodedCopy
from a2sb_trt.audio.formats import Format, gets_floats, in_floats
from a2sb_trt.audio.metadata import with_speakers
from a2sb_trt.audio.reading import AudioFile
from a2sb_trt.audio.resample import RateChange
from a2sb_trt.audio.signal import UNKNOWN_LENGTH, Samples
from a2sb_trt.audio.speakers import as_played, lfe_channels
from a2sb_trt.common.forks import ProcessLocal
from a2sb_trt.common.monitor import Monitor
from a2sb_trt.common.notes import argument, collecting_notes
from a2sb_trt.errors import A2SBError, InputError, about, first_line
from a2sb_trt.options import Options
from a2sb_trt.pipeline.plan import make_plan
from a2sb_trt.pipeline.renderer import LoadedModel
from a2sb_trt.pipeline.survey import Survey, survey_recording
from a2sb_trt.report import OnProgress
from a2sb_trt.tasks import TASKS, Task

_DEFAULTS = Options()


class _Contents(NamedTuple):
    """What reading a file gave to one process."""

    copy: DecodedCopy
    survey: Survey
    form: Format  # the file's

    @property
    def lfe(self) -> Sequence[int]:
        return lfe_channels(self.form.speakers)

    def fingerprint(self) -> tuple[int | None, ...]:
        """What tells whether another reading gave the same audio."""
        return self.copy.rate, self.copy.channels, self.copy.length, self.survey.checksum


def _read_contents(
    path: Path,
    track: int | None,
    folder: Path | None,
    progress: Callable[[float], None] | None,
    monitor: Monitor,
) -> _Contents:
    """Decode a file into a copy, and look for all kinds of damage on the way."""
    source = AudioFile(path, track)
    form = with_speakers(path, source.form)

    def copied_blocks(copy: DecodedCopy) -> Iterator[Samples]:
        for block in copy.keeping(source.blocks(0, UNKNOWN_LENGTH)):
            if progress:
                progress(copy.length / source.rate)
            yield block

    with ExitStack() as on_failure:
        try:
            copy = DecodedCopy(source.form, folder)
            on_failure.callback(copy.close)
            all_tasks = [kind() for kind in TASKS]
            survey = survey_recording(copy, all_tasks, monitor, copied_blocks(copy))
        except OSError as error:
            raise A2SBError(f"its copy cannot be written: {first_line(error)}") from error
        on_failure.pop_all()
    return _Contents(copy, survey.decoded_from(source), form)


class Recording:
    """A file that `Restorer.open_recording` has decoded and searched for damage.

    It holds a decoded copy on the disk, at 4 or 8 bytes a sample, until it is closed. Use it as a
    context manager, or close it. Threads may share one. A process that inherits or unpickles it
    reads the file again, into a copy of its own, and raises an InputError if the audio has changed.

    Args:
        path: The file. This and the rest are given by `open_recording`, which is how to get one.
        loaded: The Restorer's model.
        folder: Where the copy is kept.
        progress: Called with the seconds of audio read so far.
        monitor: What can cancel the reading.
        track: The sound track to read, or None for the default.

    Attributes:
        rate: Its sample rate in Hz.
        channels: The number of its channels.
        length: The number of samples in each.
        speakers: Each channel's speaker by FFmpeg's name, such as "FL" or "LFE", or "" for a
            channel that has none. It is None for ambisonics, and for more than two channels if the
            file neither states nor implies a layout.
        track: The sound track that was read, counted from 1.
        damage: What was found in it, as `Restorer.estimate` gives it for all tasks.
    """

    def __init__(
        self,
        path: Path,
        loaded: LoadedModel,
        folder: Path | None,
        progress: Callable[[float], None] | None,
        monitor: Monitor,
        track: int | None = None,
    ) -> None:
        self._loaded = loaded
        self._path = path.absolute()
        self._folder = folder.absolute() if folder else None
        self._closed = False
        with about(path), collecting_notes() as notes, ExitStack() as on_failure:
            contents = _read_contents(path, track, folder, progress, monitor)
            on_failure.callback(contents.copy.close)
            plan = make_plan(contents.survey, _DEFAULTS, loaded.setup.model, contents.lfe)
            on_failure.pop_all()
        self._contents = ProcessLocal(contents)
        self._fingerprint = contents.fingerprint()
        self.rate = contents.copy.rate
        self.channels = contents.copy.channels
        self.length = contents.copy.length
        self.speakers = as_played(contents.form.speakers, self.channels)
        self.track = contents.form.track
        self._form = contents.form
        start, stop = plan.stretch()
        windows = plan.cost(start, stop).windows
        seconds = loaded.seconds_for(windows, plan.effort(start, stop))
        self.damage = plan.findings.estimate(windows, seconds, notes)

    def _read_again(self) -> _Contents:
        if self._closed:
            raise InputError("the Recording is closed: open it again")
        with about(self._path):
            contents = _read_contents(self._path, self.track, self._folder, None, Monitor())
            if contents.fingerprint() != self._fingerprint:
                contents.copy.close()
                raise InputError("its audio has changed since it was opened: open it again")
        return contents

    def read(self, start: int, stop: int) -> Samples:
        """Give some of its samples.

        Args:
            start: The number of the first, from 0.
            stop: The number after the last.

        Returns:
            Floats as (samples, channels), with zeros beyond either end of the recording.

        Raises:
            InputError: It is closed.
        """
        copy = self._contents.get(self._read_again).copy
        return copy.read(start, max(start, stop))

    def preview(
        self,
        task: Task | Sequence[Task],
        options: Options = _DEFAULTS,
        *,
        progress: OnProgress | None = None,
        cancel: Event | None = None,
    ) -> tuple[Samples, Samples, int]:
        """Restore a stretch in memory. It takes as long wherever the stretch lies.

        Args:
            task: As for `Restorer.restore_file`.
            options: As for `Restorer.restore_file`. Its `start` and `end` are the stretch.
                Its `track`, if it has one, must be the recording's.
            progress: As for `Restorer.restore_file`.
            cancel: As for `Restorer.restore_file`.

        Returns:
            The original, the restored audio and their rate. Both are (samples, channels), in step.
            The restored samples are those of the whole result, before its format rounds them.
            With `difference` in the options, they are what the result adds to the original.

        Raises:
            InputError: An argument does not fit the recording, or it is closed.
            CancelledError: `cancel` was set.
            A2SBError: The network failed.
        """
        if options.track not in (None, self.track):
            remedy = f"open it again with {argument('track', options.track)}"
            raise InputError(f"the recording holds sound track {self.track}: {remedy}")
        contents = self._contents.get(self._read_again)
        plan = make_plan(contents.survey.of(task), options, self._loaded.setup.model, contents.lfe)
        start, stop = plan.stretch()
        blocks = self._loaded.render(plan, start, stop, Monitor(progress, cancel))
        original = RateChange(self.rate, plan.rate).of(contents.copy.read)(start, stop)
        return original, np.concatenate(list(blocks)), plan.rate

    def clips_at_full_scale(
        self,
        output: str | os.PathLike[str],
        options: Options = _DEFAULTS,
        *,
        subtype: str | None = None,
    ) -> bool:
        """Tell whether a file of its result would clip a preview's samples that lie beyond ±1.

        Args:
            output: The result's name, whose extension chooses the container.
            options: As for `Restorer.restore_file`. Only its `difference` matters.
            subtype: As for `Restorer.restore_file`.

        Returns:
            True for integers, and for lossy formats, which players clip. False for floats.

        Raises:
            InputError: The extension is unknown.
        """
        like = in_floats(self._form) if options.difference else self._form
        return not gets_floats(Path(output), subtype, like)

    def close(self) -> None:
        """Delete this process's decoded copy."""
        self._closed = True
        contents = self._contents.made()
        if contents:
            contents.copy.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
