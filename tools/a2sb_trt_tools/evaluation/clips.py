"""The audio of an evaluation on the disk: references, damaged copies, and other tools' outputs."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from pathlib import Path

import numpy as np
import soundfile
import soxr

from a2sb_trt.audio.reading import AudioFile
from a2sb_trt.common import atomic
from a2sb_trt.common.destinations import Destinations
from a2sb_trt.common.notes import note
from a2sb_trt.errors import InputError, about
from a2sb_trt_kernels.interface import FFT, RATE, Floats
from a2sb_trt_tools.corpus import list_corpus, split_corpus
from a2sb_trt_tools.evaluation.cases import Case, Hiss, fit
from a2sb_trt_tools.folders import audio_in

_SLACK_SECONDS = 0.25  # by which a tool's framing may shorten its output
_SEPARATORS = "._- "  # between a name and the ending that a tool adds


def read_clip(path: Path, seconds: float, stereo: bool = False) -> Floats:
    """At 44.1 kHz: the mean of the channels, or with `stereo` the first two as columns."""
    with about(path):
        audio = AudioFile(path)
        left_and_right = [0, min(audio.channels - 1, 1)]  # mono gives its one channel twice
        blocks = [
            block[:, left_and_right] if stereo else block.mean(axis=1)
            for block in audio.blocks(0, round(seconds * audio.rate))
        ]
        if not blocks:
            raise InputError("it holds no audio")
    clip = np.concatenate(blocks)
    return clip if audio.rate == RATE else soxr.resample(clip, audio.rate, RATE)


@dataclass(frozen=True)
class Reference:
    path: Path
    name: str  # its place in the folder, without the suffix
    seconds: float  # the most that is used
    top_hz: float | None = None  # above which it holds nothing true

    def read(self, stereo: bool = False) -> Floats:
        return read_clip(self.path, self.seconds, stereo)

    def clean(self, case: Case) -> Floats:
        """What the case damages, and what a result is scored against."""
        clip = self.read(case.stereo)
        return case.with_lead_in(clip) if isinstance(case, Hiss) else clip


def _name_in(folder: Path, path: Path) -> str:
    """A file's place in the folder without its suffix, or its stem if a listing leads outside."""
    is_inside = path.is_relative_to(folder) and ".." not in path.parts[len(folder.parts) :]
    place = path.relative_to(folder) if is_inside else Path(path.name)
    return place.with_suffix("").as_posix()


def find_references(folder: Path, seconds: float, held_out: bool = False) -> list[Reference]:
    """The recordings to score: all, or those that `train` holds out if asked or if listed."""
    entries = list_corpus(folder)
    if held_out:
        _, entries = split_corpus(folder)
    found: dict[str, Reference] = {}
    for entry in entries:
        if entry.held_out is False:
            continue
        reference = Reference(entry.path, _name_in(folder, entry.path), seconds, entry.top_hz)
        if reference.name in found:
            other = found[reference.name]
            raise InputError(f"{other.path} and {entry.path} share a name: rename one")
        audio = reference.read()
        if len(audio) >= FFT and audio.any():
            found[reference.name] = reference
        else:
            note(f"leaving out {entry.path}, which is silent or too short to score")
    if not found:
        raise InputError(f"{folder} holds no audio to score")
    return list(found.values())


def write_damaged(
    references: Sequence[Reference], cases: Sequence[Case], folder: Path, destinations: Destinations
) -> None:
    """Write each damaged recording as FOLDER/CASE/NAME.wav."""
    paths = {
        (reference, case): folder / case.name / f"{reference.name}.wav"
        for reference, case in product(references, cases)
    }
    for path in paths.values():
        destinations.writes("--write-damaged", path)
    for (reference, case), path in paths.items():
        clean = reference.clean(case)
        if case.damaged_cells(len(clean)):
            with atomic.new_file(path) as draft, draft.open("wb") as file:
                soundfile.write(file, case.damage(clean), RATE, "FLOAT", format="WAV")


class Outputs:
    """Another tool's files: FOLDER/CASE/NAME*, or FOLDER/NAME* if there is only one case."""

    def __init__(
        self, folder: Path, references: Sequence[Reference], cases: Sequence[Case]
    ) -> None:
        if not folder.is_dir():
            raise InputError(f"{folder} is not a folder: name the folder of a tool's outputs")
        self.name = str(folder)
        self._places = {case: folder / case.name for case in cases if (folder / case.name).is_dir()}
        if not self._places:
            if len(cases) > 1:
                raise InputError(
                    f"{folder} has no folder named after a case, such as {cases[0].name}: "
                    "say with one --cutoff, --codec or --gap-ms what its files were mended from"
                )
            self._places = {cases[0]: folder}
        self._files = {case: _match(place, references) for case, place in self._places.items()}

    def covers(self, case: Case) -> bool:
        return case in self._places

    def read(self, reference: Reference, case: Case, length: int) -> Floats:
        paths = self._files[case][reference.name]
        if len(paths) != 1:
            many = f"both {paths[0].name} and {paths[1].name}" if paths else "no output"
            raise InputError(f"{self._places[case]} holds {many} for {reference.path}: give one")
        audio = read_clip(paths[0], reference.seconds, case.stereo)
        if len(audio) < length - _SLACK_SECONDS * RATE:
            raise InputError(
                f"{paths[0]} lasts {len(audio) / RATE:.1f} s, and its reference "
                f"{length / RATE:.1f} s: score less of both with --seconds"
            )
        return fit(audio, length)


def _match(folder: Path, references: Sequence[Reference]) -> dict[str, list[Path]]:
    """Tools add endings to names, so a file belongs to the longest name that it begins with."""
    files: dict[str, list[Path]] = {reference.name: [] for reference in references}
    for path in audio_in(folder):
        text = path.relative_to(folder).as_posix()
        for end in reversed(range(1, len(text))):
            if text[end] in _SEPARATORS and text[:end] in files:
                files[text[:end]].append(path)
                break
    return files
