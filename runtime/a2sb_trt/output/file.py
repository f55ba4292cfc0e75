"""Writing a result to a file, which appears under its name only when whole."""

import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO, NamedTuple

from a2sb_trt.audio.formats import Format
from a2sb_trt.audio.metadata import Metadata
from a2sb_trt.audio.signal import UNKNOWN_LENGTH, Samples
from a2sb_trt.audio.writing import write_stream
from a2sb_trt.common import destinations
from a2sb_trt.errors import A2SBError, OutputExistsError, first_line
from a2sb_trt.output import finishing
from a2sb_trt.output.draft import Draft
from a2sb_trt.output.hashing import HashedStream
from a2sb_trt.output.lock import locked
from a2sb_trt.output.meter import ChangeMeter
from a2sb_trt.output.slots import hidden, slots_in_use
from a2sb_trt.output.unfinished import ResumableJob


def check_destination(source: Path | None, output: Path, overwrite: bool) -> None:
    """Raise InputError unless a result may have that name. No earlier one is replaced unasked."""
    paths = destinations.Destinations(overwrite)
    if source:
        paths.reads([source])
    paths.check_unused(str(output), output)
    try:
        destinations.check_replaceable(str(output), output, overwrite)
    except OutputExistsError as error:
        with suppress(OSError):
            if any(slot.has_audio() for slot in slots_in_use(output)):
                error.args = (f"{error}, as the unfinished job beside it must in order to resume",)
        raise


def _check_space(output: Path, samples: int, metadata: Metadata) -> None:
    if samples >= UNKNOWN_LENGTH:
        return
    needed = finishing.space_for(metadata, samples)
    free = shutil.disk_usage(output.parent).free
    if free < needed:
        raise A2SBError(
            f"{output} needs about {needed / 1e6:.1f} MB, and its disk has {free / 1e6:.1f} MB "
            "free: make room, or name another output"
        )


class PipeWriter(NamedTuple):
    """Writes WAV to a binary stream, which cannot be resumed."""

    stream: HashedStream
    form: Format
    samples: int
    meter: ChangeMeter | None
    resume_point: int = 0

    def write(self, blocks: Iterable[Samples]) -> int:
        """Write all the audio, and give the number of samples that were clipped."""
        try:
            return write_stream(self.stream.file, self.form, self.samples, self._measured(blocks))
        except OSError as error:
            raise A2SBError(f"the stream broke off: {first_line(error)}") from error

    def sha256(self) -> str:
        """Of all that was written."""
        return self.stream.sha256()

    def _measured(self, blocks: Iterable[Samples]) -> Iterator[Samples]:
        for block in blocks:
            yield block
            if self.meter:
                self.meter.add(block)


@contextmanager
def open_output(
    output: Path | BinaryIO,
    form: Format,
    samples: int,
    metadata: Metadata,
    job: ResumableJob | None,
    overwrite: bool,
    meter: ChangeMeter | None = None,
) -> Iterator[Draft | PipeWriter]:
    """Give a writer that holds any audio of earlier runs of `job`, and has a `resume_point`.

    A file gets its name when the block succeeds. Otherwise its draft is kept, if it has a `job`.
    It is marked as having generated audio if the `meter` finds a change.
    """
    if not isinstance(output, Path):
        yield PipeWriter(HashedStream(output), form, samples, meter)
        return
    try:
        output.parent.mkdir(parents=True, exist_ok=True)
        with locked(hidden(output, "lock"), output):
            check_destination(None, output, overwrite)  # another job may just have finished it
            draft = Draft(output, finishing.draft_format(form), job, meter)
            _check_space(output, samples, metadata.marked())
            may_shrink = samples >= UNKNOWN_LENGTH and output.suffix.lower() != ".rf64"
            try:
                with draft.open():
                    yield draft
                if meter and meter.changed:
                    metadata = metadata.marked()
                finishing.finish(draft.path, output, metadata, may_shrink=may_shrink)
            except BaseException:
                draft.abandon()
                raise
            draft.remove()
    except OSError as error:
        raise A2SBError(f"{output} cannot be written: {first_line(error)}") from error
