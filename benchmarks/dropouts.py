"""How many planted dropouts are found, what is found in undamaged music, and how fast.

python -m benchmarks.fetch_test_music test-music
python -m benchmarks.dropouts planted|mutes|undamaged test-music [SEED]
python -m benchmarks.dropouts speed
"""

import sys
import time
from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import soundfile

from a2sb_trt.audio.signal import Samples
from a2sb_trt.tasks.inpainting.dropouts import Dropout, DropoutFinder
from benchmarks.common import ROOT
from benchmarks.dropout_cases import (
    KINDS,
    MUTE_KINDS,
    UNDAMAGED_KINDS,
    Case,
    Kind,
    excerpt,
    planted_cases,
    tracks,
)

BLOCK = 65_536  # samples
LEAST_COVERED = 0.8  # of a planted dropout, for it to count as found
MOST_BESIDES = 441  # samples that a finding may cover besides: 10 ms


def find(audio: Samples, rate: int) -> list[Dropout]:
    finder = DropoutFinder(rate, audio.shape[1])
    for first in range(0, len(audio), BLOCK):
        finder.add(np.ascontiguousarray(audio[first : first + BLOCK].T))
    return finder.finish()


def overlap(found: Dropout, gap: range) -> int:
    return min(found.stop, gap.stop) - max(found.start, gap.start)


def match(found: list[Dropout], gap: range, channel: int) -> Dropout | None:
    """The finding that covers most of the gap, and little else."""
    for each in found:
        common = overlap(each, gap)
        besides = each.stop - each.start - common
        fits = common >= LEAST_COVERED * len(gap) and besides <= MOST_BESIDES
        if each.channel == channel and fits:
            return each
    return None


def is_stray(found: Dropout, case: Case) -> bool:
    """Whether it would be filled, though nothing was planted there."""
    touches = any(overlap(found, gap) > 0 for gap in case.gaps)
    return found.certain and not (touches and found.channel in case.channels)


@dataclass
class Score:
    """Counts of one kind's planted dropouts."""

    planted: int = 0
    reported: int = 0  # found in every channel that has them
    certain: int = 0
    covered: int = 0  # to their last sample
    strays: int = 0
    edge_errors: list[int] = field(default_factory=list)  # in samples

    def add(self, case: Case, found: list[Dropout]) -> None:
        self.planted += len(case.gaps)
        self.strays += sum(is_stray(each, case) for each in found)
        for gap in case.gaps:
            options = [match(found, gap, channel) for channel in case.channels]
            matches = [each for each in options if each is not None]
            if len(matches) < len(case.channels):
                continue
            self.reported += 1
            self.certain += all(each.certain for each in matches)
            self.covered += all(overlap(each, gap) == len(gap) for each in matches)
            for each in matches:
                self.edge_errors.append(abs(each.start - gap.start))
                self.edge_errors.append(abs(each.stop - gap.stop))

    def cells(self) -> list[str]:
        edge_error = "none"
        if self.edge_errors:
            median, high = np.percentile(self.edge_errors, [50, 95])
            edge_error = f"{median:.0f}, {high:.0f}"
        return [
            str(self.planted),
            f"{self.certain / self.planted:.1%}",
            f"{self.reported / self.planted:.1%}",
            f"{self.covered / max(self.reported, 1):.1%}",
            edge_error,
            str(self.strays),
        ]


def planted(folder: Path, seed: int = 0, kinds: dict[str, Kind] = KINDS) -> None:
    scores = defaultdict[str, Score](Score)
    for case in planted_cases(folder, seed, kinds):
        scores[case.name].add(case, find(case.audio, case.rate))
    print("| kind | channels | planted | certain | reported | covered | edge error | strays |")
    print("|---|---|--:|--:|--:|--:|--:|--:|")
    for name, score in scores.items():
        print("|", " | ".join([name, *score.cells()]), "|")


def mutes(folder: Path, seed: int = 0) -> None:
    planted(folder, seed, MUTE_KINDS)


def tally(title: str, audio: Samples, rate: int) -> Counter[str]:
    """Count the findings in undamaged audio, and print each one that would be filled."""
    counts = Counter[str]()
    for each in find(audio, rate):
        if each.certain:
            counts["filled"] += 1
            place = f"{each.start / rate:.4f}:{each.stop / rate:.4f}@{each.channel + 1}"
            print(f"{title}: {each.kind} at {place}")
        else:
            counts[each.kind] += 1
    return counts


def undamaged(folder: Path, seed: int = 0) -> None:
    """Each whole track as it is, and an excerpt of it for each undamaged kind."""
    rng = np.random.default_rng(seed)
    counts = defaultdict[str, Counter[str]](Counter)
    for title, track, rate in tracks(folder):
        counts["whole tracks"] += tally(title, track, rate)
        for name, process in UNDAMAGED_KINDS.items():
            audio = process(excerpt(track, rate, rng), rate, rng)
            counts[name] += tally(f"{title}, {name}", audio, rate)
    print("| kind | filled, counting each channel | only reported |")
    print("|---|--:|---|")
    for name, count in counts.items():
        filled = count.pop("filled", 0)
        print(f"| {name} | {filled} | {dict(count)} |")


def speed() -> None:
    """An hour of stereo with 10,000 dropouts of 2 ms: 100 times a stretch with 100."""
    path = ROOT / "demo" / "clip.flac"
    clip, rate = soundfile.read(path, frames=4 * 44_100, start=2000, dtype="float32")
    there_and_back = np.concatenate([clip, clip[::-1]])
    length = round(0.002 * rate)
    for name in ("zeros", "dither"):
        rng = np.random.default_rng(0)
        audio = np.tile(there_and_back, (5, 1))[: 36 * rate]
        for start in range(5000, len(audio), len(audio) // 100):
            lost = audio[start - 1 : start + length]
            audio[start : start + length] = KINDS[name].spoil(lost, rng)
        blocks = [np.ascontiguousarray(block.T) for block in np.array_split(audio, 24)]
        finder = DropoutFinder(rate, 2)
        began = time.process_time()
        for block in 100 * blocks:
            finder.add(block)
        found = sum(each.certain for each in finder.finish())
        print(f"{name}: {found} of 20000 found in {time.process_time() - began:.1f} s of CPU")


if __name__ == "__main__":
    if sys.argv[1] == "speed":
        speed()
    else:
        benchmarks: dict[str, Callable[..., None]] = {
            "planted": planted,
            "mutes": mutes,
            "undamaged": undamaged,
        }
        benchmarks[sys.argv[1]](Path(sys.argv[2]), *map(int, sys.argv[3:]))
