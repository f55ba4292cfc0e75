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
from a2sb_trt.output.identity import JobIdentity
from a2sb_trt.output.journal import Journal, read_journal
from a2sb_trt.output.provenance import is_made_from
from a2sb_trt.output.slots import DraftSlot, slots_in_use

_BIG_ENDIAN = "AIFF", "AU", "CAF"
_SYSTEM_ERROR = 2  # SF_ERR_SYSTEM


class ResumableJob(NamedTuple):
    """A job on a file, as far as choosing its draft needs it."""

    identity: JobIdentity
    automatic: frozenset[str]  # of "back end" and "precision", those that were left to auto
    recording: Signal
    stretch: range  # of the result


class StoredDraft(NamedTuple):
    slot: DraftSlot
    journal: Journal

    def blocks(self, form: Format) -> Iterator[Samples]:
        """Its finished audio, or as much as is not damaged. A disk's fault raises OSError."""
        path, left = self.slot.part(self.journal.draft), self.journal.samples
        try:
            if form.container == "FLAC":
                with sound_file(path) as sound:
                    left *= (sound.samplerate, sound.channels) == (form.rate, form.channels)
                    while left and len(block := sound.read(min(CHUNK, left), "float32", True)):
                        left -= len(block)
                        yield block
                return
            with path.open("rb") as file:
                file.seek(self.journal.offset)
                endian = "BIG" if form.container in _BIG_ENDIAN else "LITTLE"
                yield from riff.raw_blocks(file, form, form.bytes_for(left), endian)
        except FileNotFoundError:
            return
        except soundfile.SoundFileError as error:
            if getattr(error, "code", None) == _SYSTEM_ERROR:
                raise OSError("Input/output error") from error


def _chosen_anew(stored: JobIdentity, job: ResumableJob) -> frozenset[str]:
    """Those choices of `auto` that may differ from a draft's, and the job still carries it on.

    Waiting for the old choice would be of no use: with another model the audio changes anyway, and
    another release may never again choose the precision that it had.
    """
    changed = job.identity.differences(stored)
    if "model" in changed:
        return job.automatic
    if "release" in changed and "back end" not in changed:
        return job.automatic & {"precision"}
    return frozenset()


def _conflicts(draft: StoredDraft, job: ResumableJob, form: Format) -> list[str]:
    stored, samples = draft.journal.job, draft.journal.samples
    excused = _chosen_anew(stored, job)
    names = [name for name in job.identity.conflicts(stored) if name not in excused]
    if samples > len(job.stretch):
        return names or ["end"]
    decoder = job.identity.values.get("decoder")
    redecoded = "input" in names and decoder not in (None, stored.values.get("decoder"))
    if redecoded and {*names} <= {"input", *job.automatic}:
        with suppress(ValueError):  # its channels or its length are not the recording's
            if is_made_from(draft.blocks(form), form, job.recording, job.stretch[:samples]):
                names.remove("input")
    return names


def _to_discard(slot: DraftSlot) -> str:
    names = " and ".join(path.name for path in slot.files())
    return f"delete {names} beside the output to discard it"


def _as_word(value: str) -> str:
    """A journal's value, made safe for a command that the user is advised to type."""
    return re.sub(r"[^\w.-]", "_", value[:32])


def _fell_back(draft: StoredDraft, job: JobIdentity) -> A2SBError:
    began, now = (
        [_as_word(each.values.get(name, "")) for name in ("back end", "precision")]
        for each in (draft.journal.job, job)
    )
    old, new = (f"{argument('backend', a)} {argument('precision', b)}" for a, b in (began, now))
    return A2SBError(
        f"its unfinished job began on {' in '.join(began)}, and auto now chose {' in '.join(now)}. "
        f"The draft is kept: resume it with {old} when that can run, start another with {new}, "
        f"or {_to_discard(draft.slot)}"
    )


def find_drafts(
    output: Path, form: Format, job: ResumableJob | None
) -> tuple[list[StoredDraft], DraftSlot]:
    """The drafts of this job, with the longest first, and a free slot. A note names each other one.

    Raises:
        A2SBError: A draft would be this job's, but `auto` chose another back end or precision.
        InputError: A later release wrote a journal.
    """
    own, stranded, taken, notes = list[StoredDraft](), list[StoredDraft](), set[int](), []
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
        if not (names := _conflicts(draft, job, form) if job else ["input"]):
            own.append(draft)
            continue
        if job and {*names} <= job.automatic:
            stranded.append(draft)
        notes.append(
            f"keeping the draft of an unfinished job that had another {journal.job.shown(names)}: "
            f"repeat that job to resume it, with {argument('overwrite', True)} once the output "
            f"exists, or {_to_discard(slot)}"
        )
    if job and stranded and not own:
        raise _fell_back(stranded[0], job.identity)
    for text in notes:
        note(text)
    free = DraftSlot(output, next(number for number in count() if number not in taken))
    return sorted(own, key=lambda draft: -draft.journal.samples), free
