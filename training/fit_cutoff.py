"""Fits the network that finds a cutoff, on made damage.

python -m training.fit_cutoff MUSIC cutoff.npz
"""

import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import soxr
import torch
from scipy import signal
from torch import Tensor, nn
from torch.nn import functional as F

from a2sb_trt.tasks.bandwidth import cutoff
from a2sb_trt.tasks.bandwidth.spectrum import FramePowers, MeanSpectrum, Powers
from a2sb_trt_kernels.interface import FFT, RATE, Floats
from a2sb_trt_tools.train.encoding import encoded, knee_row
from a2sb_trt_tools.train.excerpts import Excerpts
from a2sb_trt_tools.train.tracks import find_tracks
from training.fitting import fit, save

EXCERPTS, FILTERINGS = 1200, 14  # each excerpt is also encoded once
STEPS, BATCH, WIDTH = 8000, 32, 40
_ENCODED_WEIGHT = 4  # in the drawing of a batch, as they are dear to make
_MOST_FRAMES, _ENCODED_SECONDS = 120, 6
_KBITS = 16, 16, 24, 32, 32, 48, 48, 64, 80, 96  # for each channel
_HZ = np.fft.rfftfreq(FFT, 1 / RATE)
_NO_KNEE = RATE / 2

Example = tuple[Floats | None, float, bool]  # curves, the knee, and whether it was encoded


def _steep(hz: float, rng: np.random.Generator) -> Powers:
    """A filter's gain in power, with the width that the analysis window gives it."""
    if (kind := rng.uniform()) < 0.3:
        design = signal.ellip(
            rng.integers(6, 14), 0.2, rng.uniform(60, 110), hz, fs=RATE, output="sos"
        )
        gain = np.abs(signal.sosfreqz(design, _HZ, fs=RATE)[1])
    elif kind < 0.6:  # a resampler, which is no mark of an encoder
        impulse = signal.unit_impulse(FFT, "mid")
        response = soxr.resample(soxr.resample(impulse, RATE, 2 * hz), 2 * hz, RATE)
        gain = np.abs(np.fft.rfft(response, FFT))
    elif kind < 0.92:
        taps, window = 2 * int(2 ** rng.uniform(6, 10)) + 1, ("kaiser", rng.uniform(6, 16))
        gain = np.abs(np.fft.rfft(signal.firwin(taps, hz, window=window, fs=RATE), FFT))
    else:
        gain = 1.0 * (hz > _HZ)
    lobe = np.abs(np.fft.fftshift(np.fft.fft(np.kaiser(FFT, 12)))[FFT // 2 - 4 : FFT // 2 + 5]) ** 2
    return np.convolve(np.pad(gain**2, 4, "edge"), lobe / lobe.sum(), "valid")


def _gentle(hz: float, rng: np.random.Generator) -> Powers:
    ratio = np.tan(np.pi * _HZ / (RATE + 1)) / np.tan(np.pi * hz / RATE)
    ratio = _HZ / hz if rng.uniform() < 0.25 else ratio  # as a circuit has it
    return np.asarray(1 / (1 + ratio ** (2 * rng.choice([4, 4, 4, 5, 6, 8, 8, 8, 12, 16]))))


def _noise(like: Powers, channels: int, rng: np.random.Generator) -> Powers:
    """From loud hiss to dither, white or tilted."""
    tilt = (np.maximum(_HZ, 500) / 5000) ** (rng.uniform(-1, 0.5) * (rng.uniform() < 0.3))
    level = like.mean() * 10 ** rng.uniform(-9, -3.5) * tilt
    return np.asarray(level * rng.standard_gamma(channels, like.shape) / channels)


def _splatter(power: Powers, rng: np.random.Generator) -> Powers:
    """What clipping, clicks and cuts spread over the band, in some of the frames."""
    hit = rng.uniform(size=(len(power), 1)) < 0.6 * rng.uniform() ** 2
    sizes = 10 ** (rng.uniform(-8, -4.5) + rng.normal(0, 0.6, hit.shape))
    slope = 1 / (1 + _HZ / 3000) ** rng.uniform(1.5, 5)
    level = hit * sizes * power.sum(axis=1, keepdims=True) * slope
    return np.asarray(level * rng.standard_exponential(power.shape))


def _knee_hz(gain: Powers) -> float:
    return float(_HZ[np.flatnonzero(gain > 0.5)[-1]])


def _curves(power: Powers) -> Floats | None:
    spectrum = MeanSpectrum(RATE)
    spectrum.add_frames(power)
    return cutoff.curves_of(spectrum)


def _filtered(power: Powers, channels: int, rng: np.random.Generator) -> Example:
    hz, kind, gain = 1900 * 9.5 ** rng.uniform(), rng.uniform(), np.ones(len(_HZ))
    if kind < 0.35:
        gain = _steep(hz, rng)
    elif kind < 0.7:
        gain = _gentle(hz, rng)
    knee_hz = _knee_hz(gain)
    if kind > 0.9:  # one dull instrument or channel beside others is no damage
        dull = np.roll(power, rng.integers(len(power)), axis=0) * 10 ** rng.uniform(-0.5, 0.8)
        power = power + dull * _steep(hz, rng)
    leakage = power.sum(axis=1, keepdims=True) * 10 ** rng.uniform(-17, -12) / (1 + _HZ / 1000) ** 2
    power = power * gain + leakage * rng.standard_exponential(power.shape)
    if kind < 0.35 and rng.uniform() < 0.25:
        power = power + _splatter(power, rng)
    if rng.uniform() < 0.4:
        noise = _noise(power, channels, rng)
        if rng.uniform() < 0.15:  # a lead-in of hiss, which may end with it
            lead_in = np.arange(len(power))[:, None] < rng.uniform(0.1, 0.6) * len(power)
            power, noise = power * ~lead_in, noise * (lead_in | (rng.uniform() < 0.5))
        power = power + noise
    if rng.uniform() < 0.25:  # the edge of a later copy, which does not hide the music's own
        gain = _steep(rng.uniform(max(11_000, min(1.3 * knee_hz, 15_000)), 21_500), rng)
        power, knee_hz = power * gain + leakage / 10, min(knee_hz, _knee_hz(gain))
    return _curves(power), knee_hz, False


def _encoded(audio: Floats, rng: np.random.Generator) -> Example:
    clean = audio[: _ENCODED_SECONDS * RATE]
    damaged = encoded(clean, rng, _KBITS)
    sums = (
        FramePowers(RATE).of(each.sum(axis=1)[None])[0].mean(axis=0) for each in (clean, damaged)
    )
    if rng.uniform() < 0.3:
        damaged = (np.rint(damaged * 2**15) / 2**15).astype(np.float32)
    power = FramePowers(RATE).of(damaged.T[: rng.integers(1, 3)]).sum(axis=0)
    return _curves(power), float(_HZ[min(knee_row(*sums), len(_HZ) - 1)]), True


def examples(excerpts: Excerpts, count: int) -> Iterator[Example]:
    for number in range(count):
        rng, top_hz = np.random.default_rng(number), 0.0
        while top_hz < 19_000:
            audio, top_hz = excerpts.draw(rng, True, int(RATE * 4 * 6 ** rng.uniform()))
        audio = audio[: np.flatnonzero(audio.any(axis=1)).max(initial=0)]  # a short track is padded
        if len(audio) < RATE:
            continue
        frames = audio[: len(audio) // FFT * FFT].reshape(-1, FFT, 2)
        some = frames[np.sort(rng.permutation(len(frames))[:_MOST_FRAMES])].reshape(-1, 2)
        power = FramePowers(RATE).of(some.T)
        for channels in rng.integers(1, 3, FILTERINGS):
            yield _filtered(power[:channels].sum(axis=0), channels, rng)
        yield _encoded(audio, rng)


class CutoffNetwork(nn.Module):
    def __init__(self, inputs: int) -> None:
        super().__init__()
        self.stem = nn.Conv1d(inputs, WIDTH, 3, padding=1)
        self.blocks = nn.ModuleList(
            nn.Sequential(
                nn.Conv1d(WIDTH, WIDTH, 3, padding=dilation, dilation=dilation),
                nn.ReLU(),
                nn.Conv1d(WIDTH, WIDTH, 1),
            )
            for dilation in cutoff.DILATIONS
        )
        self.head = nn.Conv1d(WIDTH, 2, 1)

    def forward(self, features: Tensor) -> Tensor:
        hidden = self.stem(features)
        for block in self.blocks:
            hidden = hidden + block(hidden)
        logits: Tensor = self.head(hidden)
        return logits


def _equalised(curves: Floats, rng: np.random.Generator) -> Floats:
    """With a random tilt and broad bells, since other music has other spectra."""
    octaves, count = np.log2(cutoff.CELLS_HZ / 1000), (len(curves), 1, 1)
    db = rng.normal(0, 1.5, count) * octaves + rng.normal(0, 4, count)
    for _ in range(2):
        distances = (octaves - rng.uniform(0, 4.5, count)) / rng.uniform(0.2, 1, count)
        db = db + rng.normal(0, 2, count) * np.exp(-0.5 * distances**2)
    above_floor = np.clip((curves + cutoff.RANGE_DB) / 15, 0, 1)
    return np.asarray(np.maximum(curves + db * above_floor, -cutoff.RANGE_DB), np.float32)


def _targets(knees_hz: Floats) -> Tensor:
    """Probabilities for each cell, and last for there being no knee."""
    near = np.exp(-0.5 * (np.log(cutoff.CELLS_HZ / knees_hz[:, None]) / cutoff.STEP) ** 2)
    none = knees_hz[:, None] >= 1.03 * cutoff.FULL_BAND_HZ
    weights = np.hstack([near * ~none, none])
    return torch.from_numpy(weights / weights.sum(axis=1, keepdims=True)).float()


def main(music: Path, output: Path) -> None:
    torch.manual_seed(0)
    rng, made = np.random.default_rng(0), examples(Excerpts(find_tracks(music)[0]), EXCERPTS)
    usable = [each for each in made if each[0] is not None and each[1] >= cutoff.LOWEST_HZ]
    curves, knees_hz, lossy = map(np.array, zip(*usable, strict=True))
    shares = np.where(lossy, _ENCODED_WEIGHT, 1.0)
    network = CutoffNetwork(len(cutoff.cutoff_features(curves[0])))

    def loss_of_a_batch() -> Tensor:
        chosen = rng.choice(len(curves), BATCH, p=shares / shares.sum())
        features = cutoff.cutoff_features(_equalised(curves[chosen], rng))
        knees, encoder = network(torch.from_numpy(features)).unbind(dim=1)
        truth = torch.from_numpy(lossy[chosen]).float()
        place = F.cross_entropy(F.pad(knees, (0, 1)), _targets(knees_hz[chosen]))
        return place + 0.5 * F.binary_cross_entropy_with_logits(encoder.mean(dim=1), truth)

    fit(network, loss_of_a_batch, STEPS, 4e-3)
    save(network, output)


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:3]))
