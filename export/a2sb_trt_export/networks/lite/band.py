"""The prior above a cutoff.

Frequencies are counted in octaves from the cutoff, and levels from that of the top known octave. So
every cutoff and every gain teaches the same weights, which matters with so little music.
"""

import torch
from torch import Tensor, nn

from a2sb_trt.sampler.bridge import WINDOW
from a2sb_trt_export.networks.lite.partials import PartialsPrior
from a2sb_trt_export.networks.lite.trunk import TemporalNetwork, interpolation
from a2sb_trt_kernels.interface import FFT, RATE, ROWS

# In octaves from the cutoff: the centres of the bands that are heard, and the knots of the result.
_HEARD = -0.02, -0.06, -0.11, -0.17, -0.25, -0.35, -0.48, -0.65, -0.85, -1.1, -1.5, -2, -2.7, -3.6
_TOP_OCTAVE = slice(3, 8)  # of those bands, without the ones that a filter's roll-off weakens
_KNOTS = 0, 0.06, 0.15, 0.3, 0.5, 0.75, 1, 1.4, 1.9, 2.5, 3.5
_FIXED_KNOTS_KHZ = 2, 4, 6, 8, 10, 12, 14, 16, 18, 20
_FALL = 0.2  # of the root's logarithm in an octave, at first: 7 dB
_SOFT_ROOT = 0.03  # is added before a logarithm, so that silence has one
_LARGEST_LOGARITHM = 3
_LARGEST_SPREAD = 0.7  # as a share of the mean
_SMOOTHED_FRAMES = 64
_SILENT_HZ = 20_800  # no recording teaches what lies above
_FADE_HZ = 800
_UNKNOWN_PENALTY = 30  # in nats; it keeps the rows above the cutoff out of every band
_FEATURES_PER_BAND = 6
_OTHER_FEATURES = 3  # the top octave's level, the cutoff and t


class BandPrior(nn.Module):
    octaves: Tensor
    heard: Tensor
    knots: Tensor
    fixed: Tensor
    fade: Tensor
    places: Tensor

    def __init__(self, partials: PartialsPrior) -> None:
        super().__init__()
        self.partials = partials
        # The trunk's outputs: an envelope that moves with the cutoff, one that is fixed in
        # frequency, the settings of the partials, and the spread.
        self._outputs = [len(_KNOTS), len(_FIXED_KNOTS_KHZ), partials.settings, 1]
        hz = torch.arange(1.0, ROWS + 1)[:, None] * RATE / FFT
        constants = {
            "octaves": torch.log2(hz * FFT / RATE),  # of each row, from the first
            "heard": torch.tensor(_HEARD)[:, None],
            "knots": torch.tensor(_KNOTS),
            "fixed": interpolation(hz / 1000, torch.tensor(_FIXED_KNOTS_KHZ)),
            "fade": ((_SILENT_HZ - hz) / _FADE_HZ).clamp(0, 1),
            "places": torch.arange(float(WINDOW)),
        }
        for name, value in constants.items():
            self.register_buffer(name, value, persistent=False)

    def new_trunk(self) -> TemporalNetwork:
        inputs = _FEATURES_PER_BAND * len(_HEARD) + _OTHER_FEATURES + self.partials.features
        outputs = sum(self._outputs)
        return TemporalNetwork(inputs, width=128, dilations=(1, 3, 9, 1), outputs=outputs)

    def _smoothed(self, levels: Tensor) -> Tensor:
        """A moving mean along time. The window's own mean would jump from block to block."""
        weights = (_SMOOTHED_FRAMES - (self.places - self.places[:, None]).abs()).relu()
        return levels @ (weights / weights.sum(dim=0))

    def _bands(self, known: Tensor, octaves: Tensor) -> Tensor:
        """(batch, bands, ROWS): bells over the known rows, which widen away from the cutoff."""
        offsets = octaves.transpose(1, 2) - self.heard
        widths = 0.012 - 0.13 * self.heard
        distances = offsets / widths
        penalties = _UNKNOWN_PENALTY * (known.transpose(1, 2) - 1)
        return (penalties - 0.5 * distances.square()).softmax(dim=-1)

    def _features(self, root: Tensor, known: Tensor, octaves: Tensor) -> tuple[Tensor, Tensor]:
        """What the trunk hears of the known rows, and each frame's level in the top octave."""
        bands = self._bands(known, octaves)
        mean = (bands @ root).relu() + _SOFT_ROOT
        peaks = (bands @ root.square().square()).sqrt().sqrt() + _SOFT_ROOT
        flux = bands @ (root[..., 2:] - root[..., :-2]).abs()
        flux = torch.cat([flux[..., :1], flux, flux[..., -1:]], dim=-1)
        measures = torch.cat([mean, peaks, flux + 0.2 * _SOFT_ROOT], dim=1)

        level, peaks, flux = measures.log().chunk(3, dim=1)
        usual_level, usual_peaks, usual_flux = self._smoothed(measures).log().chunk(3, dim=1)
        reference = usual_level[:, _TOP_OCTAVE].mean(dim=1, keepdim=True)
        # The factors and offsets bring the features to similar sizes.
        features = [
            3 * (usual_level - reference),  # the spectrum's shape
            8 * (level - usual_level),  # onsets and decays
            12 * (peaks - level),  # how tonal the band is now
            15 * (usual_peaks - usual_level) - 1,  # and usually
            2 * (flux - usual_flux),  # how fast it changes now
            2 * (usual_flux - usual_level) + 4,  # and usually
            2 * reference + 1,  # the loudness
        ]
        return torch.cat(features, dim=1), level[:, _TOP_OCTAVE].mean(dim=1, keepdim=True)

    def forward(
        self, trunk: nn.Module, root: Tensor, known: Tensor, t: Tensor
    ) -> tuple[Tensor, Tensor]:
        """Each cell's mean, and each frame's spread as a share of it."""
        cutoff = torch.log2(known.sum(dim=1, keepdim=True) + 1)  # in octaves from the first row
        octaves = self.octaves - cutoff
        features, level = self._features(root, known, octaves)
        conditions = torch.cat([cutoff - 8, 2 * t - 1], dim=1).expand(-1, -1, WINDOW)  # centred
        heard = self.partials.hear(root, known, octaves)
        outputs = trunk(torch.cat([features, conditions, *heard.features], dim=1))
        moving, fixed, settings, spread = outputs.split(self._outputs, dim=1)

        # The trunk corrects a straight slope from the top octave's level, in small steps.
        moving = 0.15 * moving + level - _FALL * self.knots[:, None]
        logarithm = interpolation(octaves, self.knots) @ moving + self.fixed @ (0.1 * fixed)
        logarithm = self.partials.add_relief(logarithm, heard.patterns, settings, octaves)
        mean = (logarithm.clamp(max=_LARGEST_LOGARITHM).exp() - _SOFT_ROOT).relu() * self.fade
        return mean, _LARGEST_SPREAD * torch.sigmoid(spread - 1) * self.fade
