"""The method in its plainest form: whole arrays, one sweep for each step, SciPy's own STFT.

It shares no code with the product.
"""

import warnings

import numpy as np
from scipy import integrate, optimize, signal

from tests.reference import synthetic

STFT = {"window": "hann", "nperseg": 2048, "noverlap": 1536}  # whose scale is 1 / 1024
C = 2 ** (-4 / 3)


def s(t):
    return t**3 / 3 if t <= 0.5 else 1 / 12 - (1 - t) ** 3 / 3


def stft(audio):
    return (
        1024
        * signal.stft(
            np.pad(audio.astype(float), 1024, "reflect"), boundary=None, padded=False, **STFT
        )[2]
    )


def istft(spectrum):
    """All the samples that its frames reach, from the middle of the first on."""
    with warnings.catch_warnings(action="ignore"):  # the very first sample has no weight
        return signal.istft(spectrum / 1024, boundary=False, **STFT)[1][1024:]


def features(spectrum):
    size, angle = abs(spectrum[1:]), np.angle(spectrum[1:] + 0.0)
    return np.stack([size**1.25 / (size + 1e-9), np.cos(angle), np.sin(angle)])


def spectrum_of(x):
    rows = np.sign(x[0]) * x[0] ** 4 * np.exp(1j * np.arctan2(x[2], x[1]))
    return np.pad(rows, ((1, 0), (0, 0)))


def v(t):
    return s(t) * s(1 - t) / (s(t) + s(1 - t))


def alpha(t):
    return 12 * s(1 - t)


def sigma(t):
    return np.sqrt((1 - alpha(t)) ** 2 / 4 + v(t))


def lam(t):
    return np.log(alpha(t) / sigma(t))


def grid_of(solver, steps):
    """The t of each pass. For dpm++ this holds up to 25 steps."""
    if solver == "ddpm":
        return np.linspace(1, 0.05, steps)[:-1]
    ratios = np.geomspace(np.exp(-lam(np.linspace(1, 0.05, 25)[-2])), 2.5, steps - 2)[::-1]
    return [1, *(optimize.brentq(lambda t, r=r: lam(t) + np.log(r), 0.01, 0.99) for r in ratios)]


def dpm_move(x, p, p_before, before, t, u):
    """The probability-flow ODE, integrated numerically with p as a straight line in lambda."""
    if t == 1:
        return sigma(u) / sigma(t) * x + alpha(u) * p
    slope = 0 if before == 1 else (p - p_before) / (lam(t) - lam(before))
    level, _ = integrate.quad(np.exp, lam(t), lam(u))
    rise, _ = integrate.quad(lambda each: np.exp(each) * (each - lam(t)), lam(t), lam(u))
    return sigma(u) * (x / sigma(t) + level * p + rise * slope)


def noisy_dpm_move(x, p, p_before, before, t, u, z):
    """The stochastic form, as Lu et al. give it."""
    h = lam(u) - lam(t)
    q = p if before == 1 else p + (p - p_before) * h / (2 * (lam(t) - lam(before)))
    d = np.exp(-h)
    return (
        sigma(u) / sigma(t) * d * x + alpha(u) * (1 - d**2) * q + sigma(u) * np.sqrt(1 - d**2) * z
    )


def sweep(x1, mask, first_frame, experts, steps, seed, stream, fast, solver):
    frames = x1.shape[-1]
    boundaries = {1: [], 2: [0.5], 4: [C, 0.5, 1 - C]}[len(experts)]
    grid = grid_of(solver, steps)
    x = x1
    p = None
    for i, t in enumerate(grid):
        network = experts[sum(b <= t for b in boundaries)]
        eps, count = np.zeros_like(x), np.zeros(frames)
        starts = range(0, frames - 255, 128)
        for start in [*starts[i % 2 :: 2], 0, starts[-1]] if fast else starts:
            part = np.s_[..., start : start + 256]
            assert mask[part].any()
            weight = count[part] == 0 if fast else 1  # the ends only fill what is left
            eps[part] += weight * network(x[None][part].astype(np.float32), np.float32([t]))[0]
            count[part] += weight
        p_before = p
        p = np.where(mask, x - np.sqrt(s(t)) * eps / count, x1)
        if i < steps - 2:
            u = grid[i + 1]
            z = synthetic.noise(seed, i + 1, first_frame, frames, stream)
            if solver == "ddpm":
                k = s(u) / s(t)
                generated = (1 - k) * p + k * x + np.sqrt(s(u) * (1 - k)) * z
            elif i and len(grid) >= 8:
                generated = noisy_dpm_move(x, p, p_before, grid[i - 1], t, u, z)
            else:
                generated = dpm_move(x, p, p_before, grid[i - 1], t, u)
            x = np.where(mask, generated, x1 + np.sqrt(v(u)) * z)
    return p


def span_length(frames):
    return 256 + 128 * max(0, -(-(frames - 256) // 128))


def _restore(audio, make_mask, sample):
    padded = np.pad(audio, (0, max(0, 1025 - len(audio))))
    spectrum = stft(padded)
    mask = make_mask(np.arange(1024)[:, None], np.arange(spectrum.shape[1])[None])
    restored = sample(features(spectrum), mask)
    change = np.pad(mask, ((1, 0), (0, 0))) * (spectrum_of(restored) - spectrum)
    return audio + istft(change)[: len(audio)]


def extend(audio, cutoff_hz, experts, steps, seed, stream=0, fast=False, solver="ddpm"):
    def sample(clean, mask):
        frames = clean.shape[-1]
        x1 = np.where(mask, 0.5 * synthetic.noise(seed, 0, 0, frames, stream), clean)
        copies = np.arange(span_length(frames)) % frames
        return sweep(
            x1[..., copies], mask[:, copies], 0, experts, steps, seed, stream, fast, solver
        )[..., :frames]

    return _restore(audio, lambda r, j: (r >= int(2048 * cutoff_hz / 44100)) & (j >= 0), sample)


def gap_groups(gap_frames, frames):
    """[(first masked frame, last, span start, span length)]"""

    def group(a, b):
        n = span_length(b + 1 - a)
        return a, b, max(0, min(max((a + b) // 2 - n // 2, b + 1 - n), frames - n)), n

    groups = [group(*pair) for pair in sorted(gap_frames)]
    i = 0
    while i + 1 < len(groups):
        (a, b, start, n), (c, d, later_start, _) = groups[i : i + 2]
        if c < start + n or later_start <= b:
            groups[i : i + 2], i = [group(a, max(b, d))], 0
        else:
            i += 1
    return groups


def inpaint(audio, gaps, experts, steps, seed, stream=0, fast=False, solver="ddpm"):
    """`gaps` are pairs of samples."""
    audio = audio.copy()
    for a, b in gaps:
        audio[a:b] = 0

    def meets(j, a, b):
        return (512 * j - 1024 < b) & (512 * j + 1024 > a)

    def sample(clean, mask):
        frames, restored = clean.shape[-1], clean.copy()
        hit = [np.flatnonzero(meets(np.arange(frames), *gap))[[0, -1]].tolist() for gap in gaps]
        for _, _, start, n in gap_groups(hit, frames):
            index = start + np.arange(n)
            real, own = index[index < frames], mask[:, index % frames] & (index < frames)
            fill = 0.5 * synthetic.noise(seed, 0, start, n, stream)
            x1 = np.where(own, fill, clean[..., index % frames])
            p = sweep(x1, own, start, experts, steps, seed, stream, fast, solver)
            restored[..., real] = np.where(mask[:, real], p[..., : len(real)], restored[..., real])
        return restored

    return _restore(audio, lambda r, j: sum(meets(j, *gap) for gap in gaps) * (r + 1) > 0, sample)
