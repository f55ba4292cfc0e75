"""Which files a restore command reads, and where each result goes."""

import os
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from a2sb_trt import OUTPUT_EXTENSIONS
from a2sb_trt.common import destinations
from a2sb_trt.errors import InputError, first_line
from a2sb_trt_tools.folders import AUDIO, walk
from a2sb_trt_tools.naming.folder import OutputFolder, path_key
from a2sb_trt_tools.naming.ledger import Origin

PIPE = Path("-")  # known by its identity, since ./- is an equal path


def _takes_stream(path: Path) -> bool:
    return path.suffix.lower() in ("", ".wav") and destinations.is_stream(path)


class FilePair(NamedTuple):
    source: Path
    output: Path

    def is_streamed(self) -> bool:
        """Whether the result goes to a pipe or a device, as WAV."""
        return self.output is PIPE or _takes_stream(self.output)


@dataclass
class JobList:
    """What a command's inputs come to.

    Attributes:
        pairs: The files to restore.
        batch: Whether a folder or several files were named.
        named_output: Whether the user chose the output's name.
        origins: What a ledger says of the existing output or draft of a source.
        doubtful: Sources found in a folder that may be no recording, by their extension.
        left_out: The other entries of the folders, each with the reason.
        failed: Folders that cannot be read, or that hold no recording.
    """

    pairs: list[FilePair] = field(default_factory=list)
    batch: bool = False
    named_output: bool = False
    origins: dict[Path, Origin] = field(default_factory=dict)
    doubtful: set[Path] = field(default_factory=set)
    left_out: dict[Path, str] = field(default_factory=dict)
    failed: dict[Path, InputError] = field(default_factory=dict)


def _search(folder: Path, results: Path | None, jobs: JobList) -> Iterator[Path]:
    """Give the folder's recordings, and account for its other entries in `jobs`."""
    found = False
    for path, reason in walk(folder, results):
        if isinstance(reason, OSError):
            cause = f"the folder cannot be read: {first_line(reason)}"
            if path.name == "lost+found":  # a disk's own, which only root may read
                jobs.left_out[path] = cause
            else:
                jobs.failed[path] = InputError(f"{path}: {cause}")
        elif reason or path.stem.endswith(".restored"):
            jobs.left_out[path] = reason or "an earlier result"
        else:
            found = True
            if path.suffix.lower() not in AUDIO:
                jobs.doubtful.add(path)
            yield path
    if not found:
        jobs.failed.setdefault(folder, InputError(f"{folder} holds no audio files"))


def _piped(names: Sequence[str], output: str | None) -> FilePair:
    if len(names) > 1 or (names[0] != "-" and os.path.isdir(names[0])):
        raise InputError("a pipe carries one recording: give one input")
    source = PIPE if names[0] == "-" else Path(names[0])
    return FilePair(source, PIPE if output in (None, "-") else Path(str(output)))


def _places(inputs: Sequence[Path], target: Path | None, jobs: JobList) -> dict[Path, Path]:
    """The folder that each source's output goes to. A file with several names is taken once."""
    places, seen = dict[Path, Path](), set[str]()
    for given in inputs:
        folder = os.path.isdir(given)
        for source in _search(given, target, jobs) if folder else [given]:
            if (real := os.path.realpath(source)) in seen:
                jobs.left_out[source] = "another name of an input"
                continue
            seen.add(real)
            inner = source.parent.relative_to(given) if folder else Path()
            places[source] = target / inner if target else source.parent
    for path in (*places, *inputs):  # to name an entry is to take it in
        if path in places or os.path.isdir(path):
            jobs.left_out.pop(path, None)
    jobs.doubtful -= set(inputs)
    return places


def list_jobs(names: Sequence[str], output: str | None, start: float, overwrite: bool) -> JobList:
    """A folder's structure is repeated under an output folder. No two outputs are the same."""
    if "-" in (*names, output) or (output and _takes_stream(Path(output))):
        return JobList([_piped(names, output)], named_output=True)
    inputs = [Path(name) for name in names]
    jobs = JobList(batch=len(set(inputs)) > 1 or os.path.isdir(inputs[0]))
    target = None if output is None else Path(output)
    if output is not None and target is not None:
        named_as_file = not output.endswith(("/", os.sep)) and not os.path.isdir(target)
        if named_as_file and len(inputs) == 1 and not jobs.batch and target.suffix:
            return JobList([FilePair(inputs[0], target)], named_output=True)
        if os.path.isfile(target) or (named_as_file and target.suffix.lower() in OUTPUT_EXTENSIONS):
            raise InputError(f"-o {output} names a file: several inputs need a folder")
    places, sharing = _places(inputs, target, jobs), defaultdict[str, list[Path]](list)
    for source, place in places.items():
        sharing[os.path.realpath(place)].append(source)
    taken, outputs = set(map(path_key, places)), dict[Path, Path]()
    for sources in sharing.values():
        folder = OutputFolder(
            places[sources[0]], sources, taken, start=start, overwrite=overwrite, skips=jobs.batch
        )
        outputs |= folder.outputs
        jobs.origins |= folder.origins
    jobs.pairs = [FilePair(source, outputs[source]) for source in places]
    return jobs
