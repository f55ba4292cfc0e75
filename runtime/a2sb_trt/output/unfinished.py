"""The drafts that lie beside an output: which of them a job carries on, and which it leaves."""

import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import count
from pathlib import Path
from typing import NamedTuple

import soundfile

from a2sb_trt.audio import riff
from a2sb_trt.audio.decoders import sound_file
from a2sb_trt.audio.formats import Format
from a2sb_trt.audio.signal import CHUNK, Samples, Signal
from a2sb_trt.common.notes import argument, note
from a2sb_trt.errors import A2SBError
from a2sb_trt.output.identity import (
    BACKEND,
    DECODER,
    END,
    FORMAT,
    INPUT,
    MODEL,
    PRECISION,
    RELEASE,
    JobIdentity,
)
from a2sb_trt.output.journal import Journal, read_journal
from a2sb_trt.output.provenance import is_made_from
from a2sb_trt.output.slots import DraftSlot, slots_in_use

_BIG_ENDIAN = ("AIFF", "AU", "CAF")
_SYSTEM_ERROR = 2  # libsndfile's SF_ERR_SYSTEM
_LONGEST_WORD = 32  # of a stored value in a message


class ResumableJob(NamedTuple):
    """A job on a file, as far as choosing its draft needs it."""

    identity: JobIdentity
    automatic: frozenset[str]  # of the keys BACKEND and PRECISION, those that were left to auto
    recording: Signal
    stretch: range  # of the result


class StoredDraft(NamedTuple):
    """A draft that an earlier run left, with what its resume file says."""

    slot: DraftSlot
    journal: Journal

    def blocks(self, form: Format) -> Iterator[Samples]:
        """Its finished audio, or as much as is not damaged. A disk's fault raises OSError."""
        path = self.slot.part(self.journal.draft)
        try:
            if form.container == "FLAC":
                yield from self._flac_blocks(path, form)
            else:
                yield from self._raw_blocks(path, form)
        except FileNotFoundError:
            return
        except soundfile.SoundFileError as error:
            if getattr(error, "code", None) == _SYSTEM_ERROR:
                raise OSError("Input/output error") from error

    def _flac_blocks(self, path: Path, form: Format) -> Iterator[Samples]:
        with sound_file(path) as sound:
            if sound.samplerate != form.rate or sound.channels != form.channels:
                return
            left = self.journal.samples
            while left:
                block = sound.read(min(CHUNK, left), dtype="float32", always_2d=True)
                if not len(block):
                    return
                left -= len(block)
                yield block

    def _raw_blocks(self, path: Path, form: Format) -> Iterator[Samples]:
        """Its header is not read, since a stopped job may not have finished it."""
        endian = "BIG" if form.container in _BIG_ENDIAN else "LITTLE"
        with path.open("rb") as file:
            file.seek(self.journal.offset)
            yield from riff.raw_blocks(file, form, form.bytes_for(self.journal.samples), endian)


def _chosen_anew(stored: JobIdentity, job: ResumableJob) -> frozenset[str]:
    """Those choices of `auto` that may differ from a draft's, and the job still carries it on.

    Waiting for the old choice would be of no use: with another model the audio changes anyway, and
    another release may never again choose the precision that it had.
    """
    changed = job.identity.differences(stored)
    if MODEL in changed:
        return job.automatic
    if RELEASE in changed and BACKEND not in changed:
        return job.automatic & {PRECISION}
    return frozenset()


def _has_same_input(draft: StoredDraft, job: ResumableJob, form: Format) -> bool:
    """Whether the draft is of this recording, although another decoder gave another checksum."""
    decoder = job.identity.values.get(DECODER)
    if decoder is None or decoder == draft.journal.job.values.get(DECODER):
        return False
    finished = job.stretch[: draft.journal.samples]
    try:
        return is_made_from(draft.blocks(form), form, job.recording, finished)
    except ValueError:  # its channels or its length are not the recording's
        return False


def _conflicts(draft: StoredDraft, job: ResumableJob | None, form: Format) -> list[str]:
    """The keys that make the draft another job's. There are none if it is this job's."""
    if job is None:  # a stream is never the input of a draft
        return [INPUT]
    stored = draft.journal.job
    excused = _chosen_anew(stored, job)
    keys = [key for key in job.identity.conflicts(stored) if key not in excused]
    if draft.journal.samples > len(job.stretch):
        return keys or [END]
    only_input_differs = set(keys) - job.automatic == {INPUT}
    if only_input_differs and _has_same_input(draft, job, form):
        keys.remove(INPUT)
    return keys


def _to_discard(slot: DraftSlot) -> str:
    names = " and ".join(path.name for path in slot.files())
    return f"delete {names} beside the output to discard it"


def _as_word(value: str) -> str:
    """A journal's value, made safe for a command that the user is advised to type."""
    return re.sub(r"[^\w.-]", "_", value[:_LONGEST_WORD])


def _setup_of(job: JobIdentity) -> tuple[str, str]:
    """A job's back end and precision: in words, and as the arguments that name them."""
    backend = _as_word(job.values.get(BACKEND, ""))
    precision = _as_word(job.values.get(PRECISION, ""))
    arguments = f"{argument('backend', backend)} {argument('precision', precision)}"
    return f"{backend} in {precision}", arguments


def _fell_back(draft: StoredDraft, job: JobIdentity) -> A2SBError:
    old_setup, old_arguments = _setup_of(draft.journal.job)
    new_setup, new_arguments = _setup_of(job)
    return A2SBError(
        f"its unfinished job began on {old_setup}, and auto now chose {new_setup}. "
        f"The draft is kept: resume it with {old_arguments} when that can run, "
        f"start another with {new_arguments}, or {_to_discard(draft.slot)}"
    )


def _about_other_job(draft: StoredDraft, conflicts: list[str]) -> str:
    differences = draft.journal.job.shown(conflicts)
    return (
        f"keeping the draft of an unfinished job that had another {differences}: "
        f"repeat that job to resume it, with {argument('overwrite', True)} once the output "
        f"exists, or {_to_discard(draft.slot)}"
    )


def began_in_8_bits(output: Path, job: JobIdentity) -> bool:
    """Whether a job has a draft of 8 bits. `job` need not say what runs it, or its format."""
    with suppress(A2SBError, OSError):  # `find_drafts` tells of any fault
        for slot in slots_in_use(output):
            journal = read_journal(slot.journal)
            if not journal or not journal.samples or not slot.has_audio():
                continue
            is_same_job = job.values.keys().isdisjoint(job.conflicts(journal.job))
            if is_same_job and journal.job.values.get(FORMAT, "").endswith(("PCM_U8", "PCM_S8")):
                return True
    return False


def find_drafts(
    output: Path, form: Format, job: ResumableJob | None
) -> tuple[list[StoredDraft], DraftSlot]:
    """The drafts of this job, with the longest first, and a free slot. A note names each other one.

    Raises:
        A2SBError: A draft would be this job's, but `auto` chose another back end or precision.
        InputError: A later release wrote a journal.
    """
    own: list[StoredDraft] = []
    stranded: list[StoredDraft] = []  # this job's, but for what `auto` chose
    taken: set[int] = set()
    notes: list[str] = []
    for slot in slots_in_use(output):
        journal = read_journal(slot.journal)
        if not slot.has_audio() or (journal and not journal.samples):
            continue
        taken.add(slot.number)
        if journal is None:
            notes.append(
                f"keeping a draft whose resume file is damaged or lost: {_to_discard(slot)}"
            )
            continue
        draft = StoredDraft(slot, journal)
        conflicts = _conflicts(draft, job, form)
        if not conflicts:
            own.append(draft)
            continue
        if job and job.automatic.issuperset(conflicts):
            stranded.append(draft)
        notes.append(_about_other_job(draft, conflicts))

    if job and stranded and not own:
        raise _fell_back(stranded[0], job.identity)
    for text in notes:
        note(text)
    own.sort(key=lambda draft: draft.journal.samples, reverse=True)
    free_number = next(number for number in count() if number not in taken)
    return own, DraftSlot(output, free_number)
