"""Adds sung, bowed and blown solos to a training folder, made by a source and a filter.

python -m training.synthesise_solos FOLDER

A SoundFont's samples are looped, and most fade out well under 16 kHz. A close microphone hears
vibrato and breath, and a treble that falls slowly. These solos have those, and nothing else of a
real player.
"""

import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np
import soundfile
from numpy.typing import NDArray
from scipy import ndimage, signal

from training.render_scores import RATE, list_pieces

PIECES = 120
SECONDS = 10
TOP_KHZ = 20
_HIGHEST_PARTIAL_HZ = 21_000
_STFT = signal.ShortTimeFFT(signal.get_window("hann", 1024), hop=256, fs=RATE)
_FRAMES_PER_SECOND = 1 / _STFT.delta_t
_FRAMES = _STFT.p_num(SECONDS * RATE)
_HZ = np.maximum(_STFT.f, 50)[:, None]
_REST_SHARE = 0.15  # of the notes
_FORMANT_RANGES_HZ = (300, 900), (900, 2300), (2400, 3200), (3300, 4500)
_NOTCH_HZ = 4500, 6500

Curve = NDArray[np.float64]
Range = tuple[float, float]


class Family(NamedTuple):
    """Each piece draws its own values from these ranges."""

    middle_pitch: Range  # in MIDI's semitones
    vibrato: Range  # in semitones
    glide_seconds: float
    knee_hz: Range  # where the steep fall from the lowest partials ends
    knee_db: Range
    treble_db: Range  # in each octave, from the knee to the top
    top_hz: Range  # where the last fall begins
    noisy_hz: Range  # where breath or bow noise is as strong as the partials
    formant_db: float


_SUNG = Family(
    middle_pitch=(48, 72),
    vibrato=(0.05, 0.7),
    glide_seconds=0.05,
    knee_hz=(1500, 4500),
    knee_db=(-58, -30),
    treble_db=(-2, 7),
    top_hz=(9000, 14_000),
    noisy_hz=(2500, 9000),
    formant_db=14,
)
_BOWED = Family(
    middle_pitch=(45, 78),
    vibrato=(0, 0.3),
    glide_seconds=0.015,
    knee_hz=(3500, 6500),
    knee_db=(-48, -22),
    treble_db=(-8, 2),
    top_hz=(8000, 13_000),
    noisy_hz=(7000, 25_000),
    formant_db=0,
)
_BLOWN = Family(
    middle_pitch=(50, 78),
    vibrato=(0, 0.15),
    glide_seconds=0.01,
    knee_hz=(3000, 7000),
    knee_db=(-55, -25),
    treble_db=(-11, -1),
    top_hz=(10_000, 17_000),
    noisy_hz=(6000, 30_000),
    formant_db=3,
)
_FAMILIES = _SUNG, _BOWED, _SUNG, _BLOWN, _BOWED


def _wander(size: int, smoothness: float, rng: np.random.Generator) -> Curve:
    """A smooth random curve with a spread of 1."""
    curve: Curve = ndimage.gaussian_filter1d(rng.standard_normal(size), smoothness, mode="wrap")
    return np.asarray((curve - curve.mean()) / curve.std())


def _smoothed(by_frame: Curve, seconds: float) -> Curve:
    return np.asarray(ndimage.gaussian_filter1d(by_frame, seconds * _FRAMES_PER_SECOND))


def _note_numbers(rng: np.random.Generator) -> NDArray[np.intp]:
    """Which note each frame belongs to."""
    beat_frames = rng.uniform(0.15, 0.7) * _FRAMES_PER_SECOND
    ends = np.cumsum(beat_frames * rng.choice([1, 1, 2, 3, 4], _FRAMES))
    return np.searchsorted(ends, np.arange(_FRAMES))


def _pitch_hz(family: Family, notes: NDArray[np.intp], rng: np.random.Generator) -> Curve:
    """For each sample: a melody with glides, vibrato and drift."""
    melody = round(rng.uniform(*family.middle_pitch)) + rng.integers(-6, 7, notes[-1] + 1)
    semitones = _smoothed(melody[notes].astype(float), family.glide_seconds)
    seconds = np.arange(_FRAMES) / _FRAMES_PER_SECOND
    depth = rng.uniform(*family.vibrato) * (1 + 0.5 * _wander(_FRAMES, 60, rng))
    semitones += depth * np.sin(2 * np.pi * rng.uniform(4.5, 7) * seconds)
    semitones += rng.uniform(0.01, 0.06) * _wander(_FRAMES, 8, rng)
    by_sample = np.interp(np.arange(SECONDS * RATE) / RATE, seconds, semitones)
    return np.asarray(440 * 2 ** ((by_sample - 69) / 12))


def _pulses(pitch_hz: Curve) -> Curve:
    """Equal partials up to the top, with the power density of unit white noise."""
    half_phase = np.pi * (np.cumsum(pitch_hz / RATE) % 1) + 1e-9
    count = _HIGHEST_PARTIAL_HZ // pitch_hz
    dirichlet = np.sin((2 * count + 1) * half_phase) / np.sin(half_phase)
    return np.asarray((dirichlet - 1) * np.sqrt(pitch_hz / RATE))


def _body_db(family: Family, rng: np.random.Generator) -> Curve:
    """(bins, 1): the response that stays the same from note to note."""
    knee_hz = rng.uniform(*family.knee_hz)
    top_hz = rng.uniform(*family.top_hz)
    knee_db = rng.uniform(*family.knee_db)
    top_db = knee_db + rng.uniform(*family.treble_db) * np.log2(top_hz / knee_hz)
    last_db = top_db - rng.uniform(15, 45) * np.log2(RATE / 2 / top_hz)
    corners_hz = [knee_hz * rng.uniform(0.1, 0.45), knee_hz, top_hz, RATE / 2]
    slopes = np.interp(np.log(_HZ), np.log(corners_hz), [0, knee_db, top_db, last_db])
    resonances = rng.uniform(2, 5) * _wander(len(_HZ), rng.uniform(3, 12), rng)
    return np.asarray(slopes + resonances[:, None])


def _vowels_db(family: Family, notes: NDArray[np.intp], rng: np.random.Generator) -> Curve:
    """(bins, frames): formants that move with each note."""
    db = np.zeros((len(_HZ), _FRAMES))
    for limits in _FORMANT_RANGES_HZ:
        centre_hz = _smoothed(rng.uniform(*limits, notes[-1] + 1)[notes], 0.04)
        db += family.formant_db / (1 + ((_HZ - centre_hz) / 150) ** 2)
    # The throat's side cavities take a notch out of the treble.
    notch = (_HZ - rng.uniform(*_NOTCH_HZ)) / rng.uniform(300, 900)
    return np.asarray(db - family.formant_db / (1 + notch**2))


def _in_a_room(dry: Curve, rng: np.random.Generator) -> Curve:
    seconds = np.arange(RATE) / RATE
    tail = rng.standard_normal(RATE) * 10 ** (-3 * seconds / rng.uniform(0.2, 1.2))
    tail *= 10 ** (rng.uniform(-30, -3) / 20) / np.linalg.norm(tail)
    return np.asarray(dry + signal.fftconvolve(dry, tail)[: len(dry)])


def solo(family: Family, rng: np.random.Generator) -> Curve:
    notes = _note_numbers(rng)
    count = notes[-1] + 1
    loudness_db = _smoothed(rng.normal(0, 3, count)[notes], 0.03) + 2 * _wander(_FRAMES, 30, rng)
    is_played = rng.uniform(size=count) > _REST_SHARE
    gate = _smoothed(is_played[notes].astype(float), rng.uniform(0.008, 0.04))
    # A louder note is also brighter.
    brightening = 1 + rng.uniform(0, 0.3) * np.log2(np.maximum(_HZ / 500, 1))
    db = _body_db(family, rng) + _vowels_db(family, notes, rng) + loudness_db * brightening

    noise_to_partials = (_HZ / rng.uniform(*family.noisy_hz)) ** rng.uniform(1.2, 2.2)
    partials = _STFT.stft(_pulses(_pitch_hz(family, notes, rng)))
    breath = _STFT.stft(rng.standard_normal(SECONDS * RATE))
    source = (partials + noise_to_partials * breath) / np.hypot(1, noise_to_partials)
    dry = _STFT.istft(source * gate * 10 ** (db / 20), k1=SECONDS * RATE)
    audio = _in_a_room(dry, rng)
    audio *= 0.7 / np.abs(audio).max()
    microphone_noise = 10 ** (rng.uniform(-100, -80) / 20) * rng.standard_normal(len(audio))
    return np.asarray(audio + microphone_noise)


def main(folder: Path) -> None:
    (folder / "solos").mkdir(exist_ok=True)
    names = [f"solos/{number:03}.wav" for number in range(PIECES)]
    for number, name in enumerate(names):
        family = _FAMILIES[number % len(_FAMILIES)]
        audio = solo(family, np.random.default_rng(number))
        soundfile.write(folder / name, audio, RATE, "PCM_24")
    list_pieces(folder, "synthesised", names, SECONDS, TOP_KHZ)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
