"""How often --cutoff auto lands between 10% below the true knee and the knee itself.

python -m benchmarks.fetch_test_music music && python -m benchmarks.cutoff music [SEED]
"""

import sys
from collections import defaultdict
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import soundfile
import soxr

from a2sb_trt.audio.signal import ArraySignal, Samples
from a2sb_trt.tasks.bandwidth.cutoff import FULL_BAND_HZ
from a2sb_trt.tasks.bandwidth.sections import SectionFinder, sections_of
from a2sb_trt_tools.corpus import list_corpus
from a2sb_trt_tools.train.tracks import Track, read_track
from benchmarks import damage
from benchmarks.damage import RATE, Addition, Damage

CASES_OF_A_KIND = 24
SECONDS = 30
UNDAMAGED = "undamaged"
ONLY_NOISY = "undamaged, with hiss, hum and a whistle"

Kind = Callable[[Samples, np.random.Generator], tuple[Samples, float]]  # the audio, and its knee


def _lost(lose: Damage, add_noise: Addition | None = None) -> Kind:
    def kind(clean: Samples, rng: np.random.Generator) -> tuple[Samples, float]:
        damaged = lose(clean, rng)
        knee_hz = damage.true_knee_hz(clean, damaged)
        return add_noise(damaged, knee_hz, rng) if add_noise else damaged, knee_hz

    return kind


def _mirrored(linear: bool) -> Kind:
    """Images hide the loss, so the knee is that of careful resampling from the same rate."""

    def kind(clean: Samples, rng: np.random.Generator) -> tuple[Samples, float]:
        rate = rng.choice(damage.LOW_RATES)
        knee_hz = damage.true_knee_hz(clean, damage.resampled_at(clean, rate))
        return damage.crudely_resampled(clean, rate, linear), knee_hz

    return kind


def _only_noisy(clean: Samples, rng: np.random.Generator) -> tuple[Samples, float]:
    return damage.faint_video_tape(clean, RATE / 2, rng), RATE / 2


KINDS: dict[str, Kind] = {
    "steep filter": _lost(damage.steep),
    "steep filter, 16-bit dither": _lost(damage.steep, damage.dither),
    "steep filter, hiss": _lost(damage.steep, damage.hiss),
    "Butterworth, 8th order": _lost(damage.gentle(8)),
    "Butterworth, 4th order": _lost(damage.gentle(4)),
    "resampling": _lost(damage.resampled),
    "resampling, 16-bit dither": _lost(damage.resampled, damage.dither),
    "MP3, 24 to 64 kbit/s": _lost(damage.encoded("libmp3lame", 24, 32, 48, 64)),
    "MP3, 96 to 192 kbit/s": _lost(damage.encoded("libmp3lame", 96, 128, 160, 192)),
    "Opus, 24 to 192 kbit/s": _lost(damage.encoded("libopus", 24, 32, 64, 96, 192)),
    "steep filter, loud hiss": _lost(damage.steep, damage.loud_hiss),
    "steep filter, hum and a whistle": _lost(damage.steep, damage.whistle),
    "Butterworth, 6th order, loud hiss, hum and a whistle": _lost(
        damage.gentle(6), damage.video_tape
    ),
    "an early disc's roll-off, record noise": _lost(damage.early_disc, damage.record_noise),
    "upsampling by held samples": _mirrored(linear=False),
    "upsampling by straight lines": _mirrored(linear=True),
    ONLY_NOISY: _only_noisy,
}


def _read(track: Track, start: int = 0, samples: int = -1) -> Samples:
    audio, _ = soundfile.read(track.path, samples, start, dtype="float32", always_2d=True)
    return np.asarray(soxr.resample(audio[:, [0, -1]], track.rate, RATE))


def cases(folder: Path, seed: int) -> Iterator[tuple[str, Track, Samples, float]]:
    """Each full-band track whole, and damaged stretches of 30 s from those that reach 19.9 kHz."""
    entries = [entry for entry in list_corpus(folder) if (entry.top_hz or 0) >= FULL_BAND_HZ]
    tracks = [*map(read_track, entries)]
    rng = np.random.default_rng(seed)
    for track in tracks:
        yield UNDAMAGED, track, _read(track), RATE / 2
    tracks = [track for track in tracks if track.top_hz >= 19_900]
    for kind, make in KINDS.items():
        for index in rng.permutation(len(tracks))[:CASES_OF_A_KIND]:
            track = tracks[index]
            start = int(rng.integers(max(track.length - SECONDS * track.rate, 1)))
            clean = _read(track, start, SECONDS * track.rate)
            yield kind, track, *make(clean, rng)


def found_cutoff_hz(audio: Samples) -> float | None:
    """That of the longest damaged section, as a report gives it."""
    recording = ArraySignal(audio, RATE)
    finder = SectionFinder(RATE, recording.channels)
    for block in recording.blocks(0, recording.length):
        finder.add(np.ascontiguousarray(block.T))
    sections = sections_of(finder.stretches(recording))
    return max(sections, key=lambda each: each.stop - each.start).cutoff_hz if sections else None


def verdict(kind: str, found_hz: float | None, knee_hz: float) -> str:
    if found_hz is None:
        return "right" if knee_hz >= FULL_BAND_HZ else "not found"
    if kind in (UNDAMAGED, ONLY_NOISY) or found_hz < 0.9 * knee_hz:
        return "too low"
    return "right" if found_hz <= knee_hz else "too high"


def main(folder: Path, seed: int) -> None:
    results: defaultdict[str, list[str]] = defaultdict(list)
    totals: defaultdict[str, list[str]] = defaultdict(list)
    for kind, _, audio, knee_hz in cases(folder, seed):
        found = verdict(kind, found_cutoff_hz(audio), knee_hz)
        results[kind].append(found)
        if kind not in (UNDAMAGED, ONLY_NOISY):
            totals["all damaged"].append(found)
    columns = "right", "too low", "too high", "not found"
    print("| damage | cases |", " | ".join(columns), "|\n|---|" + "--:|" * 5)
    for kind, each in (results | totals).items():
        counts = [str(each.count(column)) for column in columns]
        print(f"| {kind} | {len(each)} |", " | ".join(counts), "|")


if __name__ == "__main__":
    main(Path(sys.argv[1]), int(sys.argv[2]) if sys.argv[2:] else 0)
