"""How alike two power spectrograms are in shape, whatever their levels.

Both measures take (batch, ROWS, WINDOW), and give a correlation for each window.
"""

import torch
from torch import Tensor

from a2sb_trt_export.networks.lite.trunk import interpolation
from a2sb_trt_kernels.interface import FFT, RATE, ROWS

_RELIEF_ROWS = 16  # among which a partial stands out
_RELIEF_FRAMES = 4
_SYNTHESIS_VARIANCE = 0.025  # of the mean log power of those frames, that lite's phases leave
_EAR_BANDS = 32
_EAR_CORNER_HZ = 229  # the ear's bands are even in the logarithm of the frequency plus this
_QUIET_BAND = 1e-4  # a power of about -100 dBFS
_FLAT_CONTOUR = 0.004  # in squared bels; two contours that are both this flat count as alike


def _patches(cells: Tensor) -> Tensor:
    """(batch, groups of rows, rows in a group, groups of frames): the mean over those frames."""
    by_frames = cells.unflatten(2, (-1, _RELIEF_FRAMES)).mean(dim=3)
    patches: Tensor = by_frames.unflatten(1, (-1, _RELIEF_ROWS))
    return patches


def _relief(power: Tensor) -> Tensor:
    """How far each row stands out from its group, in bels."""
    levels = _patches(power.log10())
    return levels - levels.mean(dim=2, keepdim=True)


def partials_agreement(found: Tensor, true: Tensor, scored: Tensor) -> Tensor:
    """Of their reliefs in the octave above the cutoff, as synthesis will leave it. 0 for a gap."""
    cutoff_rows = scored.amax(dim=2).argmax(dim=1)
    group_starts = torch.arange(0, ROWS, _RELIEF_ROWS, device=scored.device)
    in_octave = group_starts < 2 * cutoff_rows[:, None]
    counted = _patches(scored).amin(dim=2, keepdim=True) * in_octave[..., None, None]
    made = _relief(found)
    wanted = _relief(true)

    def total(cells: Tensor) -> Tensor:
        return (cells * counted).sum(dim=(1, 2, 3))

    variances = total(made.square() + _SYNTHESIS_VARIANCE) * total(wanted.square())
    return total(made * wanted) * (variances + 1).rsqrt()


def _in_ear_bands(cells: Tensor) -> Tensor:
    """The sums in bands as wide as the ear's, over six frames at every second frame."""
    hz = torch.arange(1.0, ROWS + 1, device=cells.device)[:, None] * RATE / FFT
    places = torch.log(hz + _EAR_CORNER_HZ)
    places = (places - places[0]) / (places[-1] - places[0])
    bands = interpolation(places, torch.linspace(0, 1, _EAR_BANDS, device=cells.device))
    pairs: Tensor = (bands.T @ cells).unflatten(2, (-1, 2)).mean(dim=3)
    return 0.5 * pairs[..., 1:-1] + 0.25 * (pairs[..., :-2] + pairs[..., 2:])


def _contour(power: Tensor) -> Tensor:
    """(4, batch, bands, times): the step in bels from each inner level to its four neighbours."""
    levels = torch.log10(_in_ear_bands(power) + _QUIET_BAND)
    neighbours = [
        levels[:, :-2, 1:-1],
        levels[:, 2:, 1:-1],
        levels[:, 1:-1, :-2],
        levels[:, 1:-1, 2:],
    ]
    return torch.stack(neighbours) - levels[:, 1:-1, 1:-1]


def contour_agreement(found: Tensor, true: Tensor, scored: Tensor) -> Tensor:
    """Of how their levels rise and fall from each band and moment to the next."""
    made = _contour(torch.lerp(true, found, scored))
    wanted = _contour(true)
    sizes = (made.square().sum(dim=0) * wanted.square().sum(dim=0) + 1e-8).sqrt()
    agreement = ((made * wanted).sum(dim=0) + _FLAT_CONTOUR) / (sizes + _FLAT_CONTOUR)
    scored_shares = _in_ear_bands(scored) / _in_ear_bands(torch.ones_like(scored[:1]))
    counted = scored_shares[:, 1:-1, 1:-1]
    return (agreement * counted).sum(dim=(1, 2)) / (counted.sum(dim=(1, 2)) + 1)
