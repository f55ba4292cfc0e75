"""Trains a small true bridge network, on which samplers can be compared.

    python -m benchmarks.bridge_network CORPUS FOLDER        (needs the export extra)

`lite` cannot tell samplers apart, because its prior is Gaussian and its phases are computed. This
network learns every feature with the bridge's own loss, as the published ones did. It takes minutes
on one core and restores badly, but its result depends on the sampler as theirs does. CORPUS is the
folder that training/fetch-corpus.sh fills, and FOLDER becomes a model folder.
"""

import math
import sys
from pathlib import Path

import numpy as np
import soundfile
import torch
from torch import Tensor, nn
from torch.nn import functional

from a2sb_trt.models.manifest import Expert, Model, write_manifest
from a2sb_trt.sampler.bridge import FILL_LEVEL, LAST_T
from a2sb_trt_export.checkpoint import Checkpoint
from a2sb_trt_export.graph import save_graph
from a2sb_trt_export.published import sha256
from a2sb_trt_kernels.interface import RATE, ROWS
from a2sb_trt_kernels.spectral.host import HostKernels
from a2sb_trt_tools.corpus import list_corpus

_PAPER_STEPS = 25
_WIDTH = 16
_DILATIONS = 1, 2, 4
_DATA_SPREAD = 0.7  # of a feature
_ROW_PERIOD = 4  # a steady tone's phase advances alike in rows this far apart
_LOW_ROWS = 64  # below every cutoff, so only a gap masks them

_STEPS = 3000
_BATCH = 16
_CROP_ROWS = 64
_CROP_FRAMES = 32
_LEARNING_RATE = 5e-3
_EXCERPTS_A_TRACK = 3
_EXCERPT_SECONDS = 2
_LEAST_TOP_HZ = 18_000


class Bridge:
    """The marginal of a cell at t: alpha * x0 + sigma * Z if it is masked."""

    def __init__(self, t: Tensor) -> None:
        t = t.reshape(-1, 1, 1, 1)
        self.s = self._sigma_squared(t)
        self.alpha = 12 * self._sigma_squared(1 - t)
        self.known_variance = self.alpha * self.s
        self.sigma = ((12 * self.s * FILL_LEVEL) ** 2 + self.known_variance).sqrt()

    @staticmethod
    def _sigma_squared(t: Tensor) -> Tensor:
        return torch.where(t <= 0.5, t**3 / 3, 1 / 12 - (1 - t) ** 3 / 3)


class SmallBridge(nn.Module):
    """A few convolutions, preconditioned as by Karras et al. (arXiv 2206.00364)."""

    def __init__(self) -> None:
        super().__init__()
        self.stem = nn.Conv2d(7, _WIDTH, 3, padding=1)
        self.rows = nn.Conv2d(2 + _ROW_PERIOD, _WIDTH, 1)
        self.time = nn.Sequential(nn.Conv2d(3, 32, 1), nn.SiLU(), nn.Conv2d(32, 2 * _WIDTH, 1))
        blocks = (nn.Conv2d(_WIDTH, _WIDTH, 3, padding=n, dilation=n) for n in _DILATIONS)
        self.blocks = nn.ModuleList(blocks)
        self.head = nn.Conv2d(_WIDTH, 3, 1)

    def forward(self, x: Tensor, t: Tensor) -> Tensor:
        """A model's interface gives no mask, so it is read from the phases' lengths."""
        bridge = Bridge(t)
        known_length = 1 + 2 * bridge.known_variance
        masked_length = bridge.alpha**2 + 2 * bridge.sigma**2
        shrunk = (known_length - x[:, 1:2] ** 2 - x[:, 2:] ** 2) / (known_length - masked_length)
        by_row = shrunk.mean(dim=3, keepdim=True)
        by_frame = shrunk[:, :, :_LOW_ROWS].mean(dim=2, keepdim=True)
        mask = (torch.maximum(by_row, by_frame) > 0.5).float()
        return self.eps(x, bridge, mask, torch.arange(ROWS).reshape(1, 1, ROWS, 1))

    def eps(self, x: Tensor, bridge: Bridge, mask: Tensor, rows: Tensor) -> Tensor:
        time = torch.cat([bridge.alpha, 2 * bridge.sigma, bridge.sigma.log() / 2 + 1], dim=1)
        scale, shift = self.time(time).chunk(2, dim=1)
        places = [(rows % _ROW_PERIOD == n).float() for n in range(_ROW_PERIOD)]
        places += [2 * rows / ROWS - 1, torch.log(rows + 1.0) / 2 - 3]
        shift = shift + self.rows(torch.cat(places, dim=1))

        hidden = self.stem(self._inputs(x, bridge, mask)) * (1 + scale) + shift
        for block in self.blocks:
            hidden = hidden + block(functional.silu(hidden))
        variance = (bridge.alpha * _DATA_SPREAD) ** 2 + bridge.sigma**2
        linear_guess = x * (bridge.alpha * _DATA_SPREAD**2 / variance)
        spread_left = _DATA_SPREAD * bridge.sigma / variance.sqrt()
        x0: Tensor = linear_guess + spread_left * self.head(hidden)
        return (x - x0) / bridge.s.sqrt()

    @staticmethod
    def _inputs(x: Tensor, bridge: Bridge, mask: Tensor) -> Tensor:
        """Late noise is too faint for a small network to see, so two signs of it are enlarged."""
        root = x[:, :1]
        phase = x[:, 1:]
        length = (x[:, 1:2] ** 2 + x[:, 2:] ** 2 + 1e-8).sqrt()
        off_circle = phase * ((length - bridge.alpha) / (bridge.sigma * length))
        roughness = (root - functional.avg_pool2d(root, 3, 1, 1)) / bridge.sigma
        parts = [2 * x, off_circle.clamp(-4, 4), (roughness / 2).tanh(), mask * (1 - bridge.alpha)]
        return torch.cat(parts, dim=1)


def _excerpts(corpus: Path, random: np.random.Generator) -> list[Tensor]:
    """The features of some stretches of each full-band training track."""
    kernels = HostKernels()
    length = _EXCERPT_SECONDS * RATE
    excerpts = []
    for entry in list_corpus(corpus):
        info = soundfile.info(entry.path)
        if entry.held_out or info.samplerate != RATE or (entry.top_hz or 0) < _LEAST_TOP_HZ:
            continue
        for start in random.integers(0, info.frames - length, _EXCERPTS_A_TRACK):
            audio, _ = soundfile.read(entry.path, length, start, dtype="float32", always_2d=True)
            excerpts.append(torch.from_numpy(kernels.analyse(audio.mean(axis=1))))
    return excerpts


def _crop(excerpts: list[Tensor], random: np.random.Generator) -> tuple[Tensor, Tensor, Tensor]:
    """Clean features, their mask and their rows."""
    features = excerpts[random.integers(len(excerpts))]
    row = int(random.integers(ROWS - _CROP_ROWS + 1))
    frame = random.integers(features.shape[2] - _CROP_FRAMES)
    mask = torch.ones(1, _CROP_ROWS, _CROP_FRAMES)
    kind = random.choice(["inside", "a cutoff", "a gap's start", "a gap's end"])
    edge = random.integers(1, _CROP_FRAMES)
    if kind == "a cutoff":
        mask[:, :edge] = 0
    elif kind == "a gap's start":
        mask[:, :, :edge] = 0
    elif kind == "a gap's end":
        mask[:, :, edge:] = 0
    x0 = features[:, row : row + _CROP_ROWS, frame : frame + _CROP_FRAMES]
    return x0, mask, torch.arange(row, row + _CROP_ROWS).reshape(1, -1, 1)


def _loss(network: SmallBridge, x0: Tensor, mask: Tensor, rows: Tensor) -> Tensor:
    bridge = Bridge(torch.empty(len(x0)).uniform_(LAST_T, 1))
    noise = torch.randn_like(x0)
    masked = bridge.alpha * x0 + bridge.sigma * noise
    x = torch.where(mask > 0, masked, x0 + bridge.known_variance.sqrt() * noise)
    errors = (network.eps(x, bridge, mask, rows) - (x - x0) / bridge.s.sqrt()) ** 2
    return (errors * mask).mean() / mask.mean()


def train(corpus: Path) -> SmallBridge:
    torch.manual_seed(0)
    random = np.random.default_rng(0)
    excerpts = _excerpts(corpus, random)
    network = SmallBridge()
    optimiser = torch.optim.Adam(network.parameters(), _LEARNING_RATE)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, _LEARNING_RATE, total_steps=_STEPS)
    losses = []
    for step in range(1, _STEPS + 1):
        crops = [_crop(excerpts, random) for _ in range(_BATCH)]
        loss = _loss(network, *(torch.stack(part) for part in zip(*crops, strict=True)))
        optimiser.zero_grad()
        loss.backward()
        nn.utils.clip_grad_norm_(network.parameters(), 1)
        optimiser.step()
        schedule.step()
        losses.append(loss.item())
        if step % (_STEPS // 10) == 0:
            print(f"step {step}: loss {math.fsum(losses) / len(losses):.3f}", flush=True)
            losses.clear()
    return network.eval()


def write_model(network: SmallBridge, folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    graph = folder / "expert-0.onnx"
    weights = graph.with_suffix(".weights")
    rest = graph.with_suffix(".rest")
    save_graph(network, Checkpoint("small bridge", network.state_dict()), graph, rest)
    files = {path.name: path.stat().st_size for path in (graph, weights, rest)}
    expert = Expert(graph.name, rest.name, files, sha256(graph, weights), sha256(rest), 0)
    write_manifest(Model(folder, "small bridge", "MIT", "fp32", _PAPER_STEPS, (expert,), (0,)))


if __name__ == "__main__":
    torch.set_num_threads(1)
    write_model(train(Path(sys.argv[1])), Path(sys.argv[2]))
