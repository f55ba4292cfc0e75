"""The prior inside a gap: a blend of the window's known frames, which bring their partials."""

import torch
from torch import Tensor, nn

from a2sb_trt.sampler.bridge import WINDOW
from a2sb_trt_export.networks.blocks import per_frame
from a2sb_trt_export.networks.lite.trunk import TemporalNetwork, interpolation
from a2sb_trt_kernels.interface import ROWS

_PAIRS = WINDOW // 2  # frames go in pairs
_HEARD_BANDS, _KNOTS = 24, 8
_HEADS, _KEY_CHANNELS = 3, 12
_SOFT_ROOT = 0.03


def new_trunk() -> TemporalNetwork:
    outputs = _HEADS * (2 * _KEY_CHANNELS + 2) + _KNOTS + 1
    return TemporalNetwork(_HEARD_BANDS + 3, 64, (1, 2, 4, 8, 16, 32), outputs)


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

    def _recall(self, said: Tensor, known: Tensor) -> Tensor:
        """(batch, from, to): each pair's share in each other."""
        query, key, worth, trust = said.reshape(-1, _HEADS, 2 * _KEY_CHANNELS + 2, _PAIRS).split(
            [_KEY_CHANNELS, _KEY_CHANNELS, 1, 1], dim=2
        )
        lags = self.places - self.places[:, None]
        back, ahead = self.fading.exp()[:, :, None, None].unbind(dim=1)
        distance = back * lags.relu().sqrt() + ahead * (-lags).relu().sqrt()
        scores = key.transpose(2, 3) @ (query + self.first_query) - distance
        scores = scores + (worth + 80 * (known[:, None] - 1)).transpose(2, 3)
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
        job = torch.cat([usual.mean(dim=1, keepdim=True), 2 * t - 1], dim=1).expand(-1, -1, _PAIRS)
        said = trunk(torch.cat([changes, 2 * known - 1, job], dim=1))
        heads, gain, spread = said.split([said.shape[1] - _KNOTS - 1, _KNOTS, 1], dim=1)
        mean = (seen @ self._recall(heads, known)).relu() * (self.knots @ (1 + 0.3 * gain.tanh()))
        return per_frame(mean), per_frame(0.7 * torch.sigmoid(spread - 1))
