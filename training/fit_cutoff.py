"""Fits the network that finds a cutoff, on made damage.

python -m training.fit_cutoff MUSIC cutoff.npz
"""

import sys
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import soxr
import torch
from numpy.typing import NDArray
from scipy import signal
from torch import Tensor, nn
from torch.nn import functional as F

from a2sb_trt.tasks.bandwidth import cutoff
from a2sb_trt.tasks.bandwidth.spectrum import FramePowers, MeanSpectrum, Powers
from a2sb_trt_kernels.interface import FFT, RATE, Floats
from a2sb_trt_tools.train.encoding import encoded, knee_row
from a2sb_trt_tools.train.excerpts import Excerpts
from a2sb_trt_tools.train.tracks import find_tracks
from training.fitting import fit, full_band_excerpts, mono_or_stereo, save

EXCERPTS = 1200
FILTERINGS = 14  # of each excerpt, which is also encoded once
STEPS = 8000
BATCH = 32
WIDTH = 40
_LEARNING_RATE = 4e-3
_ENCODED_WEIGHT = 4  # in the drawing of a batch, as they are dear to make
_CURVES = 5
_MOST_FRAMES = 120
_ENCODED_SECONDS = 6
_KBITS = 16, 16, 24, 32, 32, 48, 48, 64, 80, 96  # for each channel
_GENTLE_ORDERS = 4, 4, 4, 5, 6, 8, 8, 8, 12, 16
_LOBE_BINS = 4  # of the analysis window's main lobe, on each side
HZ = np.fft.rfftfreq(FFT, 1 / RATE)
_LOBE = np.abs(np.fft.fft(np.kaiser(FFT, 12))[np.arange(-_LOBE_BINS, _LOBE_BINS + 1)]) ** 2
_HAS_BFLOAT16 = bool(torch.cpu.get_capabilities().get("avx512_bf16"))


class Example(NamedTuple):
    curves: Floats | None
    knee_hz: float
    marked: bool  # by an encoder; for the network that looks under noise, by noise


class Batch(NamedTuple):
    """Examples, along the first axis."""

    curves: Floats
    knees_hz: Floats
    marked: NDArray[np.bool_]


def steep_gain(hz: float, rng: np.random.Generator) -> Powers:
    """A steep filter's gain in power, with the width that the analysis window gives it."""
    kind = rng.uniform()
    if kind < 0.3:  # elliptic
        order = rng.integers(6, 14)
        stop_db = rng.uniform(60, 110)
        design = signal.ellip(order, 0.2, stop_db, hz, fs=RATE, output="zpk")
        _, response = signal.freqz_zpk(*design, HZ, fs=RATE)
        gain = np.abs(response)
    elif kind < 0.6:  # a resampler, which is no mark of an encoder
        impulse = signal.unit_impulse(FFT, "mid")
        response = soxr.resample(soxr.resample(impulse, RATE, 2 * hz), 2 * hz, RATE)
        gain = np.abs(np.fft.rfft(response, FFT))
    elif kind < 0.92:  # a windowed sinc
        taps = 2 * int(2 ** rng.uniform(6, 10)) + 1
        window = ("kaiser", rng.uniform(6, 16))
        response = signal.firwin(taps, hz, window=window, fs=RATE)
        gain = np.abs(np.fft.rfft(response, FFT))
    else:  # a brick wall
        gain = np.where(hz > HZ, 1.0, 0.0)
    return np.convolve(np.pad(gain**2, _LOBE_BINS, "edge"), _LOBE / _LOBE.sum(), "valid")


def gentle_gain(hz: float, rng: np.random.Generator) -> Powers:
    """A Butterworth filter's gain in power."""
    if rng.uniform() < 0.25:  # an analogue one
        ratio = HZ / hz
    else:
        ratio = np.tan(np.pi * HZ / (RATE + 1)) / np.tan(np.pi * hz / RATE)
    order = rng.choice(_GENTLE_ORDERS)
    return np.asarray(1 / (1 + ratio ** (2 * order)))


def _noise(like: Powers, channels: int, rng: np.random.Generator) -> Powers:
    """From loud hiss to dither, white or tilted."""
    slope = rng.uniform(-1, 0.5)
    is_tilted = rng.uniform() < 0.3
    if not is_tilted:
        slope = 0
    tilt = (np.maximum(HZ, 500) / 5000) ** slope
    level = like.mean() * 10 ** rng.uniform(-9, -3.5) * tilt
    return np.asarray(level * rng.standard_gamma(channels, like.shape) / channels)


def _splatter(power: Powers, rng: np.random.Generator) -> Powers:
    """What clipping, clicks and cuts spread over the band, in some of the frames."""
    hit = rng.uniform(size=(len(power), 1)) < 0.6 * rng.uniform() ** 2
    sizes = 10 ** (rng.uniform(-8, -4.5) + rng.normal(0, 0.6, hit.shape))
    slope = 1 / (1 + HZ / 3000) ** rng.uniform(1.5, 5)
    level = np.where(hit, sizes, 0) * power.sum(axis=1, keepdims=True) * slope
    return np.asarray(level * rng.standard_exponential(power.shape))


def knee_of(gain: Powers) -> float:
    return float(HZ[np.flatnonzero(gain > 0.5)[-1]])


def curves_of_frames(power: Powers) -> Floats | None:
    spectrum = MeanSpectrum(RATE)
    spectrum.add_frames(power)
    return cutoff.curves_of(spectrum)


def _with_noise(power: Powers, channels: int, rng: np.random.Generator) -> Powers:
    noise = _noise(power, channels, rng)
    if rng.uniform() < 0.15:  # a lead-in of hiss alone
        lead_in = np.arange(len(power))[:, None] < rng.uniform(0.1, 0.6) * len(power)
        power = np.where(lead_in, 0, power)
        hiss_goes_on = rng.uniform() < 0.5
        if not hiss_goes_on:
            noise = np.where(lead_in, noise, 0)
    return power + noise


def _filtered(power: Powers, channels: int, rng: np.random.Generator) -> Example:
    """Frames' powers after a steep filter, a gentle one or none, and what else befalls a copy."""
    hz = 1900 * 9.5 ** rng.uniform()  # even in octaves, up to 18 kHz
    kind = rng.uniform()
    is_steep = kind < 0.35
    gain: Powers = np.ones(len(HZ))
    if is_steep:
        gain = steep_gain(hz, rng)
    elif kind < 0.7:
        gain = gentle_gain(hz, rng)
    knee_hz = knee_of(gain)
    if kind > 0.9:  # one dull instrument or channel beside others is no damage
        dull = np.roll(power, rng.integers(len(power)), axis=0) * 10 ** rng.uniform(-0.5, 0.8)
        power = power + dull * steep_gain(hz, rng)
    leakage = power.sum(axis=1, keepdims=True) * 10 ** rng.uniform(-17, -12) / (1 + HZ / 1000) ** 2
    power = power * gain + leakage * rng.standard_exponential(power.shape)
    if is_steep and rng.uniform() < 0.25:
        power = power + _splatter(power, rng)
    if rng.uniform() < 0.4:
        power = _with_noise(power, channels, rng)
    if rng.uniform() < 0.25:  # the edge of a later copy, which does not hide the music's own
        lowest_hz = np.clip(1.3 * knee_hz, 11_000, 15_000)
        gain = steep_gain(rng.uniform(lowest_hz, 21_500), rng)
        power = power * gain + leakage / 10
        knee_hz = min(knee_hz, knee_of(gain))
    return Example(curves_of_frames(power), knee_hz, marked=False)


def _mean_power_of_sum(stereo: Floats) -> Powers:
    [frames] = FramePowers(RATE).of(stereo.sum(axis=1)[None])
    return np.asarray(frames.mean(axis=0))


def _encoded(audio: Floats, rng: np.random.Generator) -> Example:
    clean = audio[: _ENCODED_SECONDS * RATE]
    damaged = encoded(clean, rng, _KBITS)
    knee = knee_row(_mean_power_of_sum(clean), _mean_power_of_sum(damaged))
    if rng.uniform() < 0.3:  # decoded to 16 bits
        damaged = (np.rint(damaged * 2**15) / 2**15).astype(np.float32)
    channels = rng.integers(1, 3)
    power = FramePowers(RATE).of(damaged.T[:channels]).sum(axis=0)
    return Example(curves_of_frames(power), float(HZ[min(knee, len(HZ) - 1)]), marked=True)


def examples(excerpts: Excerpts, count: int) -> Iterator[Example]:
    for audio, power, rng in full_band_excerpts(excerpts, count, _MOST_FRAMES):
        for clean, channels in mono_or_stereo(power, FILTERINGS, rng):
            yield _filtered(clean, channels, rng)
        yield _encoded(audio, rng)


class _Convolution(nn.Conv1d):
    """On (batch, channels, 1, cells) with the channels last, which is twice as quick on a CPU."""

    def __init__(self, inputs: int, outputs: int, taps: int, dilation: int = 1) -> None:
        super().__init__(inputs, outputs, taps, dilation=dilation)
        self.reach = dilation * (taps // 2)

    def forward(self, input: Tensor) -> Tensor:
        weight = self.weight.unsqueeze(2)
        dilation = 1, self.dilation[0]
        return F.conv2d(input, weight, self.bias, padding=(0, self.reach), dilation=dilation)


class CutoffNetwork(nn.Module):
    def __init__(self, inputs: int, width: int) -> None:
        super().__init__()
        self.stem = _Convolution(inputs, width, 3)
        self.blocks = nn.ModuleList(
            nn.Sequential(
                _Convolution(width, width, 3, dilation), nn.ReLU(), _Convolution(width, width, 1)
            )
            for dilation in cutoff.DILATIONS
        )
        self.head = _Convolution(width, 2, 1)

    def forward(self, features: Tensor) -> Tensor:
        hidden = self.stem(features.unsqueeze(2).contiguous(memory_format=torch.channels_last))
        for block in self.blocks:
            with torch.autocast("cpu", torch.bfloat16, enabled=_HAS_BFLOAT16):
                change = block(hidden)
            hidden = hidden + change
        logits: Tensor = self.head(hidden)
        return logits.squeeze(2)


def equalised(curves: Floats, rng: np.random.Generator) -> Floats:
    """With a random tilt and broad bells, since other music has other spectra."""
    octaves = np.log2(cutoff.CELLS_HZ / 1000)
    count = (len(curves), 1, 1)  # one draw for each example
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
    weights = np.hstack([np.where(none, 0, near), none])
    return torch.from_numpy(weights / weights.sum(axis=1, keepdims=True)).float()


def batches(made: Iterable[Example], marked_weight: float = 1) -> Iterator[Batch]:
    """Without end, drawn from a fixed set of examples."""
    rng = np.random.default_rng(0)
    usable = [each for each in made if each.curves is not None and each.knee_hz >= cutoff.LOWEST_HZ]
    curves = np.array([each.curves for each in usable])
    knees_hz = np.array([each.knee_hz for each in usable])
    marked = np.array([each.marked for each in usable])
    shares = np.where(marked, marked_weight, 1.0)
    while True:
        chosen = rng.choice(len(curves), BATCH, p=shares / shares.sum())
        yield Batch(equalised(curves[chosen], rng), knees_hz[chosen], marked[chosen])


def fitted(
    drawn: Iterator[Batch], features_of: Callable[[Floats], Floats], *, width: int, steps: int
) -> CutoffNetwork:
    """A network that gives each example's knee, and whether it is marked."""
    torch.manual_seed(0)
    flat = np.zeros((_CURVES, len(cutoff.CELLS_HZ)), np.float32)
    network = CutoffNetwork(len(features_of(flat)), width)

    def loss_of_a_batch() -> Tensor:
        batch = next(drawn)
        knees, marks = network(torch.from_numpy(features_of(batch.curves))).unbind(dim=1)
        truth = torch.from_numpy(batch.marked).float()
        # The padding is the logit of there being no knee.
        knee_loss = F.cross_entropy(F.pad(knees, (0, 1)), _targets(batch.knees_hz))
        marks_loss = F.binary_cross_entropy_with_logits(marks.mean(dim=1), truth)
        return knee_loss + 0.5 * marks_loss

    fit(network, loss_of_a_batch, steps, _LEARNING_RATE)
    return network


def main(music: Path, output: Path) -> None:
    training, _ = find_tracks(music)
    drawn = batches(examples(Excerpts(training), EXCERPTS), _ENCODED_WEIGHT)
    save(fitted(drawn, cutoff.cutoff_features, width=WIDTH, steps=STEPS), output)


if __name__ == "__main__":
    main(Path(sys.argv[1]), Path(sys.argv[2]))
