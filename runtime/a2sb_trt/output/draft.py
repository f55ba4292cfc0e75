"""A draft: the output itself, under a hidden name, from which the same job resumes.

An encoder cannot be reopened, so resuming copies the old part's audio into a second one, and the
journal says which of the two counts. A draft that another release or model began is copied to a
new slot, and so stays as it is until the output is whole.
"""

import os
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np

from a2sb_trt.audio.formats import Format
from a2sb_trt.audio.signal import UNKNOWN_LENGTH, Samples
from a2sb_trt.audio.writing import Encoder
from a2sb_trt.common.notes import log, note
from a2sb_trt.common.overlap import consume_behind
from a2sb_trt.output import join
from a2sb_trt.output.hashing import file_sha256
from a2sb_trt.output.identity import INPUT, JobIdentity
from a2sb_trt.output.journal import Journal
from a2sb_trt.output.meter import ChangeMeter
from a2sb_trt.output.slots import discard
from a2sb_trt.output.unfinished import ResumableJob, StoredDraft, find_drafts

SECONDS_BETWEEN_COMMITS = 2.0
_HELD_BACK = 8192  # samples that may still be in the FLAC encoder, and not in the file


class Draft:
    """An output while it is written. `form` is lossless. Without a `job` it cannot be resumed.

    Making one changes no file. Its `meter` is given all the audio, whichever run made it.

    Attributes:
        path: The part that is written.
        resume_point: Once it is open, the sample of the output from which `write` takes audio.
    """

    def __init__(
        self, output: Path, form: Format, job: ResumableJob | None, meter: ChangeMeter | None
    ) -> None:
        self._output = output
        self._form = form
        self._meter = meter
        self._job = job.identity if job else JobIdentity()
        self._stored, self._slot = find_drafts(output, form, job)  # this job's, and a free slot
        self._saved = Journal(self._job)  # what the slot's journal says
        self._changes: list[str] = []  # in which this run differs from the one that it resumes
        if self._stored:
            old = self._stored[0]
            self._changes = self._job.differences(old.journal.job)
            if not self._changes:
                self._slot = old.slot
                self._saved = old.journal
        self._pending = self._saved  # what the journal will say after the next commit
        self._part = 1 - self._saved.draft  # the one that the journal does not name
        self._fewest_resumable = 1 if job else UNKNOWN_LENGTH  # samples
        self._overlap: Samples = np.zeros((0, form.channels))  # the end of audio to be joined
        self.path = self._slot.part(self._part)
        self._committed_at = 0.0
        self.resume_point = 0

    @contextmanager
    def open(self) -> Iterator[None]:
        """Begin the new part, with all the audio of the old one."""
        if not self._saved.samples:
            self._slot.remove()
            self._saved.save(self._slot.journal)  # after a kill, it tells that no work is here
        self.path.unlink(missing_ok=True)
        with Encoder(self.path, self._form) as self._encoder:
            if self._stored:
                self._resume(self._stored[0], self._encoder)
            yield
            self._commit()
            self._encoder.finish()

    def _resume(self, old: StoredDraft, encoder: Encoder) -> None:
        for block in old.blocks(self._form):
            encoder.write(block)
            if self._meter:
                self._meter.add(block)
            if self._changes:
                latest = np.concatenate([self._overlap, block[-join.OVERLAP :]])
                self._overlap = latest[-join.OVERLAP :]
        encoder.clipped = old.journal.clipped
        seconds = encoder.samples / self._form.rate
        self.resume_point = encoder.samples - len(self._overlap)
        if encoder.samples < old.journal.samples:
            note("the unfinished job's draft is damaged: redoing what it lacks")
        if encoder.samples:
            log.info("resuming after %.1f s of audio", seconds)
        if len(self._overlap):
            # Half a join could not be resumed.
            self._fewest_resumable = encoder.samples + join.FADE
            other = old.journal.job.shown([key for key in self._changes if key != INPUT])
            note(f"the first {seconds:.1f} s are kept from a run with another {other}")

    def write(self, blocks: Iterable[Samples]) -> int:
        """Take the audio from `resume_point` on, and give the number of samples clipped in all."""
        if len(self._overlap):
            blocks = join.joined(self._overlap, blocks, self._form)
        self._committed_at = time.monotonic()
        consume_behind(self._take, blocks)
        return self._encoder.clipped

    def _take(self, block: Samples) -> None:
        self._write_block(block)
        if self._meter:
            self._meter.add(block)
        if time.monotonic() - self._committed_at >= SECONDS_BETWEEN_COMMITS:
            self._commit()
            self._committed_at = time.monotonic()

    def _write_block(self, block: Samples) -> None:
        """Encode a block, and prepare a journal for as much of it as is surely in the file."""
        encoder = self._encoder
        is_flac = self._form.container == "FLAC"
        safe_length = max(len(block) - _HELD_BACK, 0) if is_flac else len(block)
        encoder.write(block[:safe_length])
        header_bytes = 0 if is_flac else encoder.size() - self._form.bytes_for(encoder.samples)
        journal = Journal(self._job, self._part, header_bytes, encoder.samples, encoder.clipped)
        encoder.write(block[safe_length:])
        if safe_length and journal.samples >= self._fewest_resumable:
            self._pending = journal

    def _commit(self) -> None:
        """Bring the audio to the disk, then the journal, and only then remove the old part."""
        if self._pending != self._saved:
            with self.path.open("rb+") as file:
                os.fsync(file.fileno())
            if self._pending.save(self._slot.journal):
                self._saved = self._pending
                discard(self._slot.part(1 - self._part))

    def abandon(self) -> None:
        """Keep all that can be resumed from, and nothing else."""
        with suppress(OSError):
            self._commit()
        if self._pending.draft != self._part:  # no journal can name the new part
            discard(self.path)
        if not self._saved.samples:
            self._slot.remove()
        if self._saved.samples or self._stored:
            log.info("the work so far is kept, and the same job resumes it")

    def sha256(self) -> str | None:
        """Of the output, once it is whole."""
        return file_sha256(self._output)

    def remove(self) -> None:
        """Remove this job's drafts, once its output is whole."""
        for draft in self._stored:
            draft.slot.remove()
        self._slot.remove()
