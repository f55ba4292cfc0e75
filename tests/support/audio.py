"""Test signals and ways to compare them."""

import functools
from pathlib import Path

import numpy as np
import soundfile
import soxr

ROOT = Path(__file__).parents[2]
REFERENCE = ROOT / "tests" / "reference"
GAP = slice(88200, 101430)


@functools.cache
def _clip(rate):
    clip, clip_rate = soundfile.read(ROOT / "demo" / "clip.flac", start=2000, stop=-20000)
    return soxr.resample(clip, clip_rate, rate).astype(np.float32)


def music(samples, rate=44100, channels=None):
    """Mono and flat unless `channels` is given. Further channels are delayed copies."""
    clip = _clip(rate)
    columns = [np.resize(clip[c // 2 * 999 :, c % 2], samples) for c in range(channels or 1)]
    return np.stack(columns, axis=1) if channels else columns[0]


def noise(samples, seed=0):
    return 0.2 * np.random.default_rng(seed).standard_normal(samples, np.float32)


def low_passed(audio, hz, rate=44100):
    from scipy import signal  # which is slow to import, and most users of this module need none

    taps = signal.firwin(511, hz, window=("kaiser", 10), fs=rate)
    along_time = taps.reshape(-1, *[1] * (audio.ndim - 1))
    return signal.oaconvolve(audio, along_time, "same", axes=0)


def db(reference, other):
    assert np.shape(reference) == np.shape(other)
    error = np.sum(abs(np.asarray(reference, complex) - other) ** 2)
    return 10 * np.log10(np.sum(abs(np.asarray(reference, complex)) ** 2) / max(error, 1e-300))


def spectra(audio):
    frames = np.lib.stride_tricks.sliding_window_view(audio.astype(float), 2048)[::512]
    return np.fft.rfft(frames * np.hanning(2049)[:-1])


def band(audio, low_hz, high_hz=np.inf, rate=44100):
    hz = np.fft.rfftfreq(2048, 1 / rate)
    return spectra(audio)[:, (hz > low_hz) & (hz < high_hz)]


def level_db(audio, low_hz, high_hz=np.inf, rate=44100):
    return 10 * np.log10(np.mean(abs(band(audio, low_hz, high_hz, rate)) ** 2) + 1e-30)


def bwe_vector_db(restored):
    expected = soundfile.read(REFERENCE / "bwe.flac")[0][:-2048]
    return db(band(expected, 4200), band(restored[: len(expected)], 4200))


def inpaint_vector_db(restored):
    return db(band(np.load(REFERENCE / "inpaint_gap.npy"), 100), band(restored[GAP], 100))


def eps_vector_db(size, eps):
    return db(np.load(REFERENCE / f"eps_{size}.npy"), np.asarray(eps)[0, :, ::11, ::5])


def write(path, audio, rate=44100, subtype=None, **options):
    channels = 1 if audio.ndim == 1 else audio.shape[1]
    with (
        path.open("wb") as file,
        soundfile.SoundFile(file, "w", rate, channels, subtype, **options) as f,
    ):
        for first in range(0, len(audio), 65536):
            f.write(audio[first : first + 65536])
    return path


def read(path, dtype="float64"):
    with path.open("rb") as file:
        return soundfile.read(file, dtype=dtype)[0]
