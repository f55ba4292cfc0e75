"""Excerpts with dropouts planted in them, and excerpts with silences that are not dropouts."""

import io
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

import av
import numpy as np
import soundfile
from scipy import ndimage, signal

from a2sb_trt.audio.signal import Samples
from a2sb_trt_tools.corpus import list_corpus

SECONDS = 20  # of each excerpt
PLANTED = 8  # in each excerpt
SHORTEST = 32  # samples
SHORTEST_SMEARED_SECONDS = 0.02
LONGEST_SECONDS = 0.5
CLICK_LENGTHS = (1, 8)  # samples
FADE_LENGTHS = (44, 220)  # samples
SHORTEST_MUTE_SECONDS = 0.025
GATE_DB = -30  # how far the sound falls before a gate closes
STEP = 2.0**-15  # of 16-bit audio

Random = np.random.Generator
Spoil = Callable[[Samples, Random], Samples]  # takes the last good sample and the lost ones
Process = Callable[[Samples, int, Random], Samples]  # takes an excerpt and its rate


class Kind(NamedTuple):
    spoil: Spoil
    afterwards: Process | None = None


class Case(NamedTuple):
    name: str
    audio: Samples
    rate: int
    gaps: list[range]  # where dropouts were planted
    channels: list[int]  # those that have them


def in_16_bits(audio: Samples) -> Samples:
    rounded = np.rint(audio / STEP) * STEP
    return np.asarray(rounded.clip(-1, 1 - STEP), np.float32)


def log_uniform(least: float, most: float, rng: Random) -> float:
    return float(np.exp(rng.uniform(np.log(least), np.log(most))))


def zeros(lost: Samples, rng: Random) -> Samples:
    return np.zeros_like(lost[1:])


def held(lost: Samples, rng: Random) -> Samples:
    return np.broadcast_to(lost[0], lost[1:].shape)


def full_scale(lost: Samples, rng: Random) -> Samples:
    return np.full_like(lost[1:], rng.choice([-1, 1]))


def dither(lost: Samples, rng: Random) -> Samples:
    return STEP * rng.integers(-1, 2, lost[1:].shape).astype(np.float32)


def dip(lost: Samples, rng: Random) -> Samples:
    return lost[1:] * 10 ** rng.uniform(-2, -1)


def faded_mute(lost: Samples, rng: Random) -> Samples:
    """Silence, with a linear fade of 1 to 5 ms inside each end."""
    fade = rng.integers(*FADE_LENGTHS)
    from_start = np.arange(len(lost) - 1)
    from_an_end = np.minimum(from_start, from_start[::-1])
    return np.asarray(lost[1:] * np.clip(1 - from_an_end / fade, 0, 1)[:, None], np.float32)


def click(lost: Samples, rng: Random) -> Samples:
    height = rng.choice([-1, 1]) * rng.uniform(0.1, 0.5)
    return lost[1:] + float(height)


def mp3(audio: Samples, rate: int, rng: Random, kbit: int) -> Samples:
    file = io.BytesIO()
    layout = "mono" if audio.shape[1] == 1 else "stereo"
    with av.open(file, "w", format="mp3") as container:
        stream = container.add_stream("libmp3lame", rate, layout=layout)
        assert isinstance(stream, av.AudioStream)
        stream.bit_rate = 1000 * kbit
        frame = av.AudioFrame.from_ndarray(audio.reshape(1, -1), "flt", layout)
        frame.sample_rate = rate
        frame.pts = 0
        container.mux(stream.encode(frame))
        container.mux(stream.encode(None))
    file.seek(0)
    decoded, _ = soundfile.read(file, dtype="float32", always_2d=True)
    return np.asarray(decoded)


def high_pass(audio: Samples, rate: int, rng: Random) -> Samples:
    sections = signal.butter(2, rng.uniform(10, 80), "high", fs=rate, output="sos")
    return in_16_bits(signal.sosfilt(sections, audio, axis=0))


KINDS = {
    "zeros": Kind(zeros),
    "held": Kind(held),
    "full scale": Kind(full_scale),
    "dither": Kind(dither),
    "dip": Kind(dip),
    "zeros, then MP3 at 192 kbit/s": Kind(zeros, partial(mp3, kbit=192)),
    "zeros, then MP3 at 128 kbit/s": Kind(zeros, partial(mp3, kbit=128)),
    "zeros, then a high-pass": Kind(zeros, high_pass),
    "click": Kind(click),
}
# These have a run of their own, `benchmarks.dropouts mutes`.
MUTE_KINDS = {"faded mute": Kind(faded_mute)}


def places(
    audio: Samples, rate: int, lengths: tuple[float, float], apart: int, rng: Random
) -> list[range]:
    """Stretches at random, where the 20 ms on each side is within 30 dB of the whole excerpt."""
    side = rate // 50
    floor = 1e-3 * np.square(audio).mean()

    def is_sounding(gap: range) -> bool:
        sides = np.stack([audio[gap.start - side : gap.start], audio[gap.stop : gap.stop + side]])
        return bool(np.square(sides).mean(axis=1).min() > floor)

    def are_apart(gap: range, other: range) -> bool:
        return gap.start > other.stop + apart or gap.stop < other.start - apart

    chosen: list[range] = []
    for _ in range(min(PLANTED, len(audio) // (2 * rate))):
        length = round(log_uniform(*lengths, rng))
        for start in rng.integers(apart, len(audio) - length - apart, 100).tolist():
            gap = range(start, start + length)
            if is_sounding(gap) and all(are_apart(gap, other) for other in chosen):
                chosen.append(gap)
                break
    return chosen


def gated_pauses(audio: Samples, rate: int, rng: Random, hold_seconds: float) -> Samples:
    """The music falls by 30 dB over 20 to 300 ms, stays there, and is zeroed for 30 ms to 1 s.

    The fall is linear in amplitude or in dB. The music returns in the same way, or at once.
    """
    gain = np.ones(len(audio), np.float32)
    for pause in places(audio, rate, (0.03 * rate, rate), rate, rng):
        # A note that starts during the fall would hold a gate open, so it is turned down further.
        second = audio[pause.start - rate : pause.start]
        swell = second[-rate // 100 :].std(axis=0) / second.std(axis=0)
        floor = 10 ** (GATE_DB / 20) / max(swell.max(), 1)
        curve = np.linspace if rng.random() < 0.5 else np.geomspace
        ramp = curve(1, floor, round(rate * log_uniform(0.02, 0.3, rng)))
        fall = np.append(ramp, np.full(round(hold_seconds * rate), floor))
        gain[pause.start - len(fall) : pause.start] = fall
        gain[pause.start : pause.stop] = 0
        if rng.random() < 0.5:
            gain[pause.stop : pause.stop + len(fall)] = fall[::-1]
    return in_16_bits(audio * gain[:, None])


def noise_gate(audio: Samples, rate: int, rng: Random) -> Samples:
    """Each channel is zeroed wherever it has stayed 30 dB below its loudest for 10 to 100 ms."""
    power = ndimage.uniform_filter1d(np.square(audio, dtype=float), rate // 100, axis=0)
    loud = power > power.max(axis=0) * 10 ** (GATE_DB / 10)
    hold = round(rate * log_uniform(0.01, 0.1, rng))
    is_open = ndimage.maximum_filter1d(loud, hold, axis=0, origin=(hold - 1) // 2)
    return np.where(is_open, audio, 0)


def crackle(audio: Samples, rate: int, rng: Random) -> Samples:
    """A silent lead-in and the music, under 10 to 300 bursts a second of 0.2 to 2 ms each."""
    worn = np.pad(audio, [(2 * rate, 0), (0, 0)])
    count = round(log_uniform(10, 300, rng) * len(worn) / rate)
    loudest = log_uniform(0.02, 0.2, rng)
    for start in rng.integers(0, len(worn) - rate // 100, count).tolist():
        length = round(rate * rng.uniform(0.0002, 0.002))
        envelope = loudest * rng.random() * np.geomspace(1, 0.2, length)
        burst = envelope * rng.standard_normal(length)
        worn[start : start + length] += burst[:, None]
    return in_16_bits(worn)


UNDAMAGED_KINDS: dict[str, Process] = {
    "gated pauses": partial(gated_pauses, hold_seconds=0.01),
    "gated pauses with no hold": partial(gated_pauses, hold_seconds=0),
    "noise gate": noise_gate,
    "crackle": crackle,
}


def tracks(folder: Path) -> Iterator[tuple[str, Samples, int]]:
    """Each track's name, its (samples, channels) and its rate."""
    for entry in list_corpus(folder):
        audio, rate = soundfile.read(entry.path, dtype="float32", always_2d=True)
        yield entry.path.name, audio, rate


def excerpt(track: Samples, rate: int, rng: Random) -> Samples:
    first = int(rng.integers(max(len(track) - SECONDS * rate, 1)))
    return in_16_bits(track[first : first + SECONDS * rate])


def _lengths(kind: Kind, rate: int) -> tuple[float, float]:
    if kind.spoil is click:
        return CLICK_LENGTHS
    if kind.spoil is faded_mute:
        return SHORTEST_MUTE_SECONDS * rate, LONGEST_SECONDS * rate
    if kind.afterwards:
        return SHORTEST_SMEARED_SECONDS * rate, LONGEST_SECONDS * rate
    return SHORTEST, LONGEST_SECONDS * rate


def planted_cases(folder: Path, seed: int, kinds: dict[str, Kind]) -> Iterator[Case]:
    """Two excerpts of each track for each kind: one damaged in all channels, and one in one."""
    rng = np.random.default_rng(seed)
    for _, track, rate in tracks(folder):
        every = list(range(track.shape[1]))
        for name, kind in kinds.items():
            choices = {"all": every, "one": [int(rng.choice(every))]}
            for which, channels in choices.items():
                audio = excerpt(track, rate, rng)
                gaps = places(audio[:, channels], rate, _lengths(kind, rate), rate // 4, rng)
                for gap in gaps:
                    lost = audio[gap.start - 1 : gap.stop, channels]
                    audio[gap.start : gap.stop, channels] = in_16_bits(kind.spoil(lost, rng))
                if kind.afterwards:
                    audio = kind.afterwards(audio, rate, rng)
                yield Case(f"{name} | {which}", audio, rate, gaps, channels)
