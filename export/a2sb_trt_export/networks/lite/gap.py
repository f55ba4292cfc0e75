"""The prior inside a gap: a blend of the window's known frames, which bring their partials."""

import torch
from torch import Tensor, nn

from a2sb_trt.sampler.bridge import WINDOW
from a2sb_trt_export.networks.blocks import per_frame
from a2sb_trt_export.networks.lite.trunk import TemporalNetwork, interpolation
from a2sb_trt_kernels.interface import ROWS

_PAIRS = WINDOW // 2  # frames go in pairs
_HEARD_BANDS = 24
_OTHER_FEATURES = 3  # whether the pair is known, the loudness and t
_KNOTS = 8  # of a gain along the rows
_LARGEST_GAIN_CHANGE = 0.3
_HEADS = 3
_KEY_CHANNELS = 12
# For each pair, a head gives a query, a key, its worth as a source, and its trust in this head.
_HEAD_OUTPUTS = [_KEY_CHANNELS, _KEY_CHANNELS, 1, 1]
_OUTPUTS = [_HEADS * sum(_HEAD_OUTPUTS), _KNOTS, 1]  # the heads, the gain and the spread
_UNKNOWN_PENALTY = 80  # in nats; it keeps a pair in the gap from being a source
_SOFT_ROOT = 0.03  # is added before a logarithm, so that silence has one
_LARGEST_SPREAD = 0.7  # as a share of the mean


def new_trunk() -> TemporalNetwork:
    inputs = _HEARD_BANDS + _OTHER_FEATURES
    return TemporalNetwork(inputs, width=64, dilations=(1, 2, 4, 8, 16, 32), outputs=sum(_OUTPUTS))


def _bands(count: int) -> Tensor:
    """Triangles over the rows, which widen with the frequency."""
    places = torch.arange(8.0, ROWS + 8).log()[:, None]
    return interpolation(places, torch.linspace(float(places[0]), float(places[-1]), count))


class GapPrior(nn.Module):
    heard: Tensor
    knots: Tensor
    places: Tensor

    def __init__(self) -> None:
        super().__init__()
        heard = _bands(_HEARD_BANDS)
        self.register_buffer("heard", (heard / heard.sum(dim=0)).T.contiguous(), persistent=False)
        self.register_buffer("knots", _bands(_KNOTS), persistent=False)
        self.register_buffer("places", torch.arange(float(_PAIRS)), persistent=False)
        # The heads start as: just before, just after, and anywhere.
        self.fading = nn.Parameter(torch.tensor([[2, 6], [6, 2], [0.2, 0.2]]).log())
        self.first_query = nn.Parameter(0.3 * torch.randn(_HEADS, _KEY_CHANNELS, 1))

    def _recall(self, heads: Tensor, known: Tensor) -> Tensor:
        """(batch, from, to): each pair's share in each other, by attention that fades with time."""
        heads = heads.reshape(-1, _HEADS, sum(_HEAD_OUTPUTS), _PAIRS)
        query, key, worth, trust = heads.split(_HEAD_OUTPUTS, dim=2)
        lags = self.places - self.places[:, None]
        back, ahead = self.fading.exp()[:, :, None, None].unbind(dim=1)
        distance = back * lags.relu().sqrt() + ahead * (-lags).relu().sqrt()
        scores = key.transpose(2, 3) @ (query + self.first_query) - distance
        scores = scores + (worth + _UNKNOWN_PENALTY * (known[:, None] - 1)).transpose(2, 3)
        shares: Tensor = (scores.softmax(dim=2) * trust.softmax(dim=1)).sum(dim=1)
        return shares

    def forward(
        self, trunk: nn.Module, root: Tensor, frames: Tensor, t: Tensor
    ) -> tuple[Tensor, Tensor]:
        """Each cell's mean, and each frame's spread as a share of it."""
        known = frames[..., 0::2] * frames[..., 1::2]
        seen = (root[..., 0::2] + root[..., 1::2]) * (0.5 * known)
        bands = (self.heard @ seen).relu()
        usual = bands.sum(dim=2, keepdim=True) / (known.sum(dim=2, keepdim=True) + 1e-3)
        changes = 6 * known * torch.log((bands + _SOFT_ROOT) / (usual + _SOFT_ROOT))
        loudness = usual.mean(dim=1, keepdim=True)
        conditions = torch.cat([loudness, 2 * t - 1], dim=1).expand(-1, -1, _PAIRS)
        outputs = trunk(torch.cat([changes, 2 * known - 1, conditions], dim=1))
        heads, gain, spread = outputs.split(_OUTPUTS, dim=1)

        recalled = (seen @ self._recall(heads, known)).relu()
        mean = recalled * (self.knots @ (1 + _LARGEST_GAIN_CHANGE * gain.tanh()))
        return per_frame(mean), per_frame(_LARGEST_SPREAD * torch.sigmoid(spread - 1))
