"""Shares out the names in one output folder.

An output or a draft stays with the input that it was made from. The ledger says which that is, and
failing that its audio does. The other inputs take the first name that is free.
"""

import filecmp
import os
from collections import defaultdict
from collections.abc import Iterable, Sequence
from contextlib import suppress
from functools import cache, partial
from itertools import islice
from pathlib import Path

from a2sb_trt.output.slots import hidden
from a2sb_trt_tools.folders import AUDIO, is_media
from a2sb_trt_tools.naming.ledger import Origin, fingerprint, path_from, read_ledger
from a2sb_trt_tools.naming.likeness import likely_sources
from a2sb_trt_tools.naming.names import is_result, numbered_name, spare_names, usual_name

_SPARE_NAMES_TRIED = 2  # of each input, when looking for its output
# An input's number moved when another input came, went, or had a number in its own name.
_NUMBER_SHIFTS = 0, 1, -1, 2


def path_key(path: Path) -> str:
    return os.path.realpath(path).casefold()  # many disks ignore case


def _listing(folder: Path) -> list[Path]:
    with suppress(OSError):
        return sorted(folder.iterdir())
    return []


def _tag(draft: Path) -> str:
    """The part of a hidden file's name that stands for its output."""
    return draft.name.split(".")[1]


def _neighbours(sources: Sequence[Path], difference: bool) -> list[Path]:
    """Recordings beside the sources that have the usual name of one, and are not to be restored."""
    names = {usual_name(source, difference).casefold() for source in sources}
    own = set(map(os.path.realpath, sources))
    neighbours = []
    for folder in dict.fromkeys(source.parent for source in sources):
        for path in filter(is_media, _listing(folder)):
            is_rival = usual_name(path, difference).casefold() in names
            if is_rival and os.path.realpath(path) not in own:
                neighbours.append(path)
    return neighbours


def _claimants(
    inputs: Sequence[Path], origins: Iterable[Origin], difference: bool
) -> dict[str, list[Path]]:
    """The inputs that each name may have been given to, the likeliest first."""
    claimants: defaultdict[str, list[Path]] = defaultdict(list)  # by an output's name
    rivals: defaultdict[str, list[Path]] = defaultdict(list)  # by the name that they all want
    namesakes: defaultdict[str, list[Path]] = defaultdict(list)  # by their own name
    for source in inputs:
        usual = usual_name(source, difference)
        claimants[usual].append(source)
        if not difference:  # which never had a numbered name
            rivals[usual.casefold()].append(source)
        namesakes[source.name].append(source)
        for name in islice(spare_names(source, difference), _SPARE_NAMES_TRIED):
            claimants[name].append(source)
    for shift in _NUMBER_SHIFTS:
        for group in rivals.values():
            for number, source in enumerate(group, 1 + shift):
                if number > 1 and len(group) > 1:
                    claimants[numbered_name(source, number)].append(source)
    for origin in origins:
        output = Path(origin.output)
        if output.name == origin.output and is_result(output, difference):
            claimants[output.name] += namesakes[Path(origin.input).name]
    return {name: list(dict.fromkeys(sources)) for name, sources in claimants.items()}


class OutputFolder:
    """The outputs of `sources` in `folder`. Making one reads the folder, and changes nothing.

    Args:
        taken: The `path_key` of each path that no output may have. Those given out are added.
        start: The second of its input at which an output begins.
        overwrite: Whether to reuse a name whose input is neither a source nor beside one.
        skips: Whether an input whose output exists will be taken as done.
        difference: Whether the outputs hold only what changed.

    Attributes:
        outputs: The output of each source.
        origins: The ledger's line for each source that has an output or a draft by that line.
    """

    def __init__(
        self,
        folder: Path,
        sources: Sequence[Path],
        taken: set[str],
        *,
        start: float,
        overwrite: bool,
        skips: bool,
        difference: bool,
    ) -> None:
        self._folder = folder
        self._taken = taken
        self._start = start
        self._overwrite = overwrite
        self._skips = skips
        self._difference = difference
        self._drafts = {
            _tag(path): path
            for path in _listing(folder)
            if path.name.startswith(".a2sb-") and path.suffix == ".part"
        }
        self._path_of = cache(partial(path_from, folder))
        self._fingerprint_of = cache(fingerprint)
        self.outputs: dict[Path, Path] = {}
        self.origins: dict[Path, Origin] = {}
        # A video does not take the name of a sound file.
        sources = sorted(sources, key=lambda source: source.suffix.lower() not in AUDIO)
        self._keep_names([*sources, *_neighbours(sources, difference)])
        for source in sources:
            self._give(source, usual_name(source, difference))
        for source in sources:
            names = spare_names(source, difference)
            while source not in self.outputs:
                self._give(source, next(names))

    def _give(self, source: Path, name: str) -> None:
        """Give the name to the source, unless the source has one or the name is taken."""
        if source in self.outputs:
            return
        output = self._folder / name
        if path_key(output) not in self._taken:
            self.outputs[source] = output
            self._taken.add(path_key(output))

    def _work(self, name: str) -> Path | None:
        """The output of that name, or else its draft."""
        output = self._folder / name
        if os.path.exists(output):
            return output
        return self._drafts.get(_tag(hidden(output, "part")))

    def _keep_names(self, inputs: Sequence[Path]) -> None:
        """Give each existing output and draft to its input, or else put its name out of use."""
        ledger = read_ledger(self._folder)
        origins = {name: line for name, line in ledger.items() if _holds(line, self._folder / name)}
        claimants = _claimants(inputs, origins.values(), self._difference)
        ledgers_first = sorted(claimants, key=lambda name: name not in origins)
        for name in ledgers_first:
            work = self._work(name)
            if work is None:
                continue
            origin = origins.get(name)
            owners = self._owners(name, work, origin, claimants[name])
            unnamed = [each for each in owners if each not in self.outputs]
            if unnamed:
                owner = unnamed[0]
                self._give(owner, name)
                if origin and owner in self.outputs:
                    self.origins[owner] = origin
            if owners or not self._overwrite:
                self._taken.add(path_key(self._folder / name))

    def _owners(
        self, name: str, work: Path, origin: Origin | None, claimants: list[Path]
    ) -> list[Path]:
        """The claimants that `work` may have been made from."""
        if origin:
            in_place = [each for each in claimants if self._path_of(each) == origin.input]
            return in_place or [each for each in claimants if self._is_copy(each, origin)]
        is_undisputed = len(claimants) == 1 and usual_name(claimants[0], self._difference) == name
        if self._difference:  # its audio is unlike any input's, so only its name can tell
            return claimants if is_undisputed else []
        if is_undisputed and (self._overwrite or not self._skips):
            return claimants  # it will be replaced or refused, whatever it holds
        return likely_sources(work, claimants, self._start)

    def _is_copy(self, source: Path, origin: Origin) -> bool:
        if self._fingerprint_of(source) != origin.fingerprint:
            return False
        try:
            return filecmp.cmp(source, self._folder / origin.input)
        except OSError:  # the input was moved
            return True


def _holds(origin: Origin, output: Path) -> bool:
    """False if the output has been removed since, or written by something else."""
    if origin.output_bytes is None:
        return True
    return os.path.isfile(output) and output.stat().st_size == origin.output_bytes
