"""Which files a restore command reads, and where each result goes."""

import os
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from a2sb_trt import OUTPUT_EXTENSIONS, Options
from a2sb_trt.common import destinations
from a2sb_trt.errors import InputError, first_line
from a2sb_trt_tools.folders import AUDIO, walk
from a2sb_trt_tools.naming.folder import OutputFolder, path_key
from a2sb_trt_tools.naming.ledger import Origin
from a2sb_trt_tools.naming.names import is_result

PIPE = Path("-")  # compare with `is`, since the file ./- is an equal path


def _takes_stream(path: Path) -> bool:
    """Whether it is a device or a named pipe, with a name that asks for no format but WAV."""
    return path.suffix.lower() in ("", ".wav") and destinations.is_stream(path)


class FilePair(NamedTuple):
    """A recording, and where its result goes."""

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
        elif reason:
            jobs.left_out[path] = reason
        elif is_result(path, difference=False) or is_result(path, difference=True):
            jobs.left_out[path] = "an earlier result"
        else:
            found = True
            if path.suffix.lower() not in AUDIO:
                jobs.doubtful.add(path)
            yield path
    if not found:
        jobs.failed.setdefault(folder, InputError(f"{folder} holds no audio files"))


def _piped(names: Sequence[str], output: str | None) -> FilePair:
    name = names[0]
    if len(names) > 1 or (name != "-" and os.path.isdir(name)):
        raise InputError("a pipe carries one recording: give one input")
    source = PIPE if name == "-" else Path(name)
    if output is None or output == "-":
        return FilePair(source, PIPE)
    return FilePair(source, Path(output))


def _output_folders(inputs: Sequence[Path], target: Path | None, jobs: JobList) -> dict[Path, Path]:
    """The folder that each source's output goes to. A file with several names is taken once."""
    folders: dict[Path, Path] = {}
    seen: set[str] = set()
    for given in inputs:
        is_folder = os.path.isdir(given)
        sources = _search(given, target, jobs) if is_folder else [given]
        for source in sources:
            real_path = os.path.realpath(source)
            if real_path in seen:
                jobs.left_out[source] = "another name of an input"
                continue
            seen.add(real_path)
            if target is None:
                folders[source] = source.parent
            elif is_folder:
                folders[source] = target / source.parent.relative_to(given)
            else:
                folders[source] = target

    # What the user named is taken in, though the search of a folder around it left it out.
    named_folders = [given for given in inputs if os.path.isdir(given)]
    for path in [*folders, *named_folders]:
        jobs.left_out.pop(path, None)
    jobs.doubtful -= set(inputs)
    return folders


def _names_one_file(output: str, several_inputs: bool) -> bool:
    """Whether -o is the result's own name, and not a folder. Raises InputError if it is neither."""
    target = Path(output)
    may_be_file = not output.endswith(("/", os.sep)) and not os.path.isdir(target)
    if may_be_file and target.suffix and not several_inputs:
        return True
    if os.path.isfile(target) or (may_be_file and target.suffix.lower() in OUTPUT_EXTENSIONS):
        raise InputError(f"-o {output} names a file: several inputs need a folder")
    return False


def list_jobs(
    names: Sequence[str], output: str | None, options: Options, overwrite: bool
) -> JobList:
    """A folder's structure is repeated under an output folder. No two outputs are the same."""
    target = None if output is None else Path(output)
    if "-" in names or output == "-" or (target and _takes_stream(target)):
        return JobList([_piped(names, output)], named_output=True)

    inputs = [Path(name) for name in names]
    jobs = JobList(batch=len(set(inputs)) > 1 or os.path.isdir(inputs[0]))
    if output is not None and _names_one_file(output, jobs.batch or len(inputs) > 1):
        return JobList([FilePair(inputs[0], Path(output))], named_output=True)

    folders = _output_folders(inputs, target, jobs)
    sources_by_folder = defaultdict[str, list[Path]](list)
    for source, folder in folders.items():
        sources_by_folder[os.path.realpath(folder)].append(source)

    taken = {path_key(source) for source in folders}  # no output may have an input's name
    outputs: dict[Path, Path] = {}
    for sources in sources_by_folder.values():
        named = OutputFolder(
            folders[sources[0]],
            sources,
            taken,
            start=options.start,
            overwrite=overwrite,
            skips=jobs.batch,
            difference=options.difference,
        )
        outputs |= named.outputs
        jobs.origins |= named.origins
    jobs.pairs = [FilePair(source, outputs[source]) for source in folders]
    return jobs
