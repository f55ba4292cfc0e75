"""Where the next partials lie: the fine structure of the band above a cutoff.

The cosine transform of a whitened spectrum is an autocorrelation, with a peak at each note's
period. Made sharper and transformed back, the peaks give combs that go on past the cutoff. A
nonlinearity on the waveform does the same with its sum frequencies, but adds noise of its own.
Each known partial is also repeated at simple ratios, which needs no series to be audible.
"""

import math
from typing import ClassVar, NamedTuple

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from a2sb_trt.sampler.bridge import WINDOW
from a2sb_trt_export.networks.lite.trunk import interpolation
from a2sb_trt_kernels.interface import ROWS

_HEARD_ROWS = 384  # up to 8.3 kHz
_MADE_ROWS = 768  # up to 16.5 kHz
_FADE_ROWS = 128  # at the top of those
_PAIRS = WINDOW // 2  # frames go in pairs, which halves the cost
_LAGS = 576  # of 4/3 samples each, so the lowest note is at 57 Hz
_FADE_LAGS = 128
_LAG_BANDS = 6  # octaves of pitch, whose strengths the trunk hears
_WHITENING_ROWS = 16  # between the knots of the envelope that is divided out
_SILENT_MAGNITUDE = 1e-4
# In octaves under the cutoff. A filter's roll-off would look like a partial, and become a tone.
_UNHEARD_OCTAVES = 0.1
_FADE_OCTAVES = 0.08
_TREBLE_WEIGHT = 0.25  # in nats for an octave: high partials give a period more exactly
_CORRELATION_GAIN = 4  # brings a clear note's peak to about 1
_WEAK_PEAKS = 0.02  # is added to the peaks' size before they are divided by it
_RATIOS = 2, 3, 3 / 2, 4 / 3  # of a new partial's frequency to a known one's
_HELD_PAIRS = 16  # over which a held partial is averaged
_SHARE_KNOTS = 0, 0.4, 1, 2, 3  # in octaves above the cutoff
_LARGEST_RELIEF = 0.75  # of the root's logarithm: 26 dB
# The trunk's settings: the combs' share at each knot, the repeats' share at each, the strength of
# each ratio, and how much a held partial counts.
_SETTINGS = [len(_SHARE_KNOTS), len(_SHARE_KNOTS), len(_RATIOS), 1]


class HeardPartials(NamedTuple):
    features: list[Tensor]  # for the trunk, each (batch, some, WINDOW)
    patterns: list[Tensor]  # from which the relief is made


class PartialsPrior(nn.Module):
    """What `BandPrior` asks for the band's fine structure."""

    features: ClassVar[int]  # that it gives the trunk
    settings: ClassVar[int]  # that it takes from the trunk
    product_dtype = torch.float32  # of its large matrix products

    def hear(self, root: Tensor, known: Tensor, octaves: Tensor) -> HeardPartials:
        raise NotImplementedError

    def add_relief(
        self, logarithm: Tensor, patterns: list[Tensor], settings: Tensor, octaves: Tensor
    ) -> Tensor:
        """The logarithm of each cell's mean, from that of the envelope."""
        raise NotImplementedError


def _triangles(places: Tensor, centres: Tensor, reach: float) -> Tensor:
    """(places, centres): weights that fall to zero at `reach`, and add up to 1 for each centre."""
    weights = (reach - (places[:, None] - centres).abs()).relu()
    return weights / weights.sum(dim=0)


class Combs(PartialsPrior):
    features = _LAG_BANDS + 1
    settings = sum(_SETTINGS)

    bins: Tensor
    odd_numbers: Tensor
    fade: Tensor
    lag_fade: Tensor
    lag_bands: Tensor
    envelope: Tensor
    share_knots: Tensor
    to_pairs: Tensor
    to_frames: Tensor
    held: Tensor

    def __init__(self) -> None:
        super().__init__()
        bins = torch.arange(1.0, _MADE_ROWS + 1)[:, None]
        lags = torch.arange(0.5, _LAGS)
        frames = torch.arange(float(WINDOW))
        pair_centres = torch.arange(0.5, WINDOW, 2)
        lag_knots = math.log2(_LAGS) - torch.arange(_LAG_BANDS - 0.5, 0, -1)
        envelope_knots = torch.arange(0.0, _HEARD_ROWS + 1, _WHITENING_ROWS)
        constants = {
            "bins": bins,
            "odd_numbers": 2 * lags,
            "fade": ((_MADE_ROWS - bins) / _FADE_ROWS).clamp(max=1),
            "lag_fade": ((_LAGS - lags[:, None]) / _FADE_LAGS).clamp(max=1),
            "lag_bands": _triangles(lags.log2(), lag_knots, reach=1).T.contiguous(),
            "envelope": interpolation(bins[:_HEARD_ROWS], envelope_knots),
            "share_knots": torch.tensor(_SHARE_KNOTS),
            "to_pairs": _triangles(frames, pair_centres, reach=2),
            "to_frames": _triangles(pair_centres, frames, reach=2),
            "held": _triangles(pair_centres, pair_centres, reach=2 * _HELD_PAIRS),
        }
        for name, value in constants.items():
            self.register_buffer(name, value, persistent=False)

    def _product(self, left: Tensor, right: Tensor) -> Tensor:
        return (left.to(self.product_dtype) @ right.to(self.product_dtype)).float()

    def _cosines(self) -> Tensor:
        """(rows, lags). Engines compute it once as they load; stored, it would double a model."""
        period = 4 * _MADE_ROWS
        steps = (self.bins * self.odd_numbers) % period  # whole numbers, so this is exact
        return torch.cos(steps * (2 * math.pi / period))

    def _whitened(self, root: Tensor, weights: Tensor) -> Tensor:
        """Each magnitude over the mean of the heard rows around it, less 1."""
        magnitude = self._product(root, self.to_pairs).square().square() + _SILENT_MAGNITUDE
        around = self.envelope.T * weights.transpose(1, 2)
        means = (around @ magnitude) / (around.sum(dim=2, keepdim=True) + 1e-6)
        ratios = magnitude / (self.envelope @ means + _SILENT_MAGNITUDE)
        return ratios.clamp(max=_WHITENING_ROWS) - 1

    def hear(self, root: Tensor, known: Tensor, octaves: Tensor) -> HeardPartials:
        octaves = octaves[:, :_HEARD_ROWS]
        under_roll_off = ((-octaves - _UNHEARD_OCTAVES) / _FADE_OCTAVES).clamp(0, 1)
        heard = known[:, :_HEARD_ROWS] * under_roll_off
        whitened = self._whitened(root[:, :_HEARD_ROWS], heard)

        cosines = self._cosines()
        weights = heard * (_TREBLE_WEIGHT * octaves).exp()
        gain = _CORRELATION_GAIN / (weights.sum(dim=1, keepdim=True) + 1)
        correlation = gain * self._product(cosines[:_HEARD_ROWS].T, whitened * weights)
        squares = correlation.square()
        peaks = (correlation.relu().square() + 0.5 * squares * correlation) * self.lag_fade
        size = (peaks.square().mean(dim=1, keepdim=True) + _WEAK_PEAKS**2).sqrt()
        combs = self._product(cosines, peaks / size) * (2 / _LAGS) ** 0.5

        strengths = torch.cat([self.lag_bands @ squares, size], dim=1)
        features = ((strengths + _WEAK_PEAKS).log() + 2) @ self.to_frames  # centred
        # The root of a ratio keeps one strong partial from outweighing all others.
        known_relief = ((whitened + 1.1).sqrt() - 1) * heard
        return HeardPartials([features], [combs, known_relief])

    def _moved_up(self, relief: Tensor, ratio: float) -> Tensor:
        """The relief at `ratio` times its frequency, interpolated between rows."""
        places = (self.bins / ratio - 1).clamp(0, _HEARD_ROWS - 1)
        below = places.floor().clamp(max=_HEARD_ROWS - 2)
        rows = below[:, 0].long()
        inside = (_HEARD_ROWS - 1 - places).clamp(max=1)
        upper_share = (places - below) * inside
        lower = relief.index_select(1, rows)
        upper = relief.index_select(1, rows + 1)
        return lower * (inside - upper_share) + upper * upper_share

    def add_relief(
        self, logarithm: Tensor, patterns: list[Tensor], settings: Tensor, octaves: Tensor
    ) -> Tensor:
        combs, known_relief = patterns
        settings = settings @ self.to_pairs
        comb_shares, repeat_shares, strengths, hold = settings.split(_SETTINGS, dim=1)

        # The offsets are where training starts, and the factors keep its steps small.
        source = known_relief + (1 + hold) * self._product(known_relief, self.held)
        repeats = []
        for index, ratio in enumerate(_RATIOS):
            strength = 0.5 * strengths[:, index : index + 1] + 1 / (index + 1)
            repeats.append(strength * self._moved_up(source, ratio))
        by_row = interpolation(octaves[:, :_MADE_ROWS], self.share_knots) * self.fade
        relief = combs * (by_row @ (0.02 * comb_shares + 0.02))
        relief = relief + sum(repeats) * (by_row @ (0.04 * repeat_shares + 0.02))
        relief = _LARGEST_RELIEF * torch.tanh(relief / _LARGEST_RELIEF)
        relief = self._product(relief, self.to_frames)
        return logarithm + F.pad(relief, (0, 0, 0, ROWS - _MADE_ROWS))
