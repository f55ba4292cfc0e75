"""One file in, one file out."""

import logging
from pathlib import Path

from a2sb_trt import atomic
from a2sb_trt.audio.formats import Format, check_output, choose_format, restored_name
from a2sb_trt.audio.reading import AudioFile
from a2sb_trt.audio.writing import Encoder
from a2sb_trt.errors import A2SBError, InputError, first_line
from a2sb_trt.plan import Plan
from a2sb_trt.work import Work

_log = logging.getLogger(__name__)


def check_destination(source: Path, output: Path, overwrite: bool) -> None:
    if output.exists():
        if source.exists() and output.samefile(source):
            raise InputError("an input is never overwritten: name another output")
        if not output.is_file():
            raise InputError(f"{output} exists and is not a file: name another output")
        if not overwrite:
            raise InputError(f"{output} exists: use --overwrite to replace it")


class FileJob:
    def __init__(
        self, source: Path, output: Path | None, subtype: str | None, overwrite: bool
    ) -> None:
        self.audio = AudioFile(source)
        self.output = output or source.with_name(restored_name(source))
        self._subtype = subtype
        check_output(self.output, subtype)
        check_destination(source, self.output, overwrite)

    def write(self, plan: Plan, work: Work) -> int:
        """Gives the number of samples that were clipped."""
        result, (start, stop) = plan.result(work), plan.stretch()
        like = Format(self.audio.container, self.audio.subtype, result.rate, result.channels)
        form = choose_format(self.output, self._subtype, like, stop - start)
        try:
            with atomic.new_file(self.output) as draft, Encoder(draft, form) as encoder:
                for block in result.blocks(start, stop):
                    encoder.write(block)
                encoder.finish()
        except OSError as error:
            raise A2SBError(f"{self.output} cannot be written: {first_line(error)}") from error
        if encoder.clipped:
            _log.warning(
                "%d samples were clipped at full scale: a .wav with --subtype FLOAT keeps them",
                encoder.clipped,
            )
        return encoder.clipped
