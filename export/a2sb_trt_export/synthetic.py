"""Models that cost what real ones do, for measuring without weights."""

from pathlib import Path

import torch
from torch import Tensor, nn

from a2sb_trt.backends import WINDOW_SHAPE
from a2sb_trt.models.manifest import Expert, Model
from a2sb_trt_export.checkpoint import Checkpoint, write_checkpoint
from a2sb_trt_export.graph import save_graph
from a2sb_trt_export.networks.loading import DTYPES
from a2sb_trt_export.networks.unet import PUBLISHED_SHAPE, UNet
from a2sb_trt_export.published import sha256

_WIDTH = 1024
_PRODUCTS = 32
_UNIT_VARIANCE_GAIN = 3**0.5  # torch's initial weights keep a third of a signal's variance
_QUERY_GAIN = 3


def write_random_checkpoint(path: Path) -> None:
    """Random weights of the published size, with activations near 1 and uneven attention."""
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(0)
        tensors = UNet(PUBLISHED_SHAPE).state_dict()
    for name, tensor in tensors.items():
        if tensor.ndim == 4:
            gain = _UNIT_VARIANCE_GAIN
            if name.endswith("q_proj.weight"):
                gain *= _QUERY_GAIN
            tensor *= gain
    write_checkpoint(path, Checkpoint("a2sb", tensors))


class _Products(nn.Module):
    def __init__(self, dtype: torch.dtype) -> None:
        super().__init__()
        normal = torch.randn(_WIDTH, _WIDTH, generator=torch.Generator().manual_seed(0))
        orthogonal = torch.linalg.qr(normal).Q  # so that the values neither grow nor shrink
        self.weight = nn.Parameter(orthogonal.to(dtype).contiguous(), requires_grad=False)

    def forward(self, x: Tensor, t: Tensor) -> Tensor:
        h = x.reshape(-1, _WIDTH).to(self.weight.dtype)
        for _ in range(_PRODUCTS):
            h = h @ self.weight
        return h.float().reshape(-1, *WINDOW_SHAPE) * t.reshape(-1, 1, 1, 1)


def matrix_products(folder: Path, precision: str) -> Model:
    """A chain of large products with a model's interface, so that any back end can run it."""
    return as_model(_Products(DTYPES[precision]).eval(), "matrix products", folder, precision)


def as_model(network: nn.Module, name: str, folder: Path, precision: str) -> Model:
    """Export a network into `folder`, as a model of one expert that has passed no check."""
    graph = folder / f"{precision}.onnx"
    rest = folder / f"{precision}.rest"
    save_graph(network, Checkpoint(name, {}), graph, rest)
    digest = sha256(graph, graph.with_suffix(".weights"))
    expert = Expert(
        graph.name, rest.name, files={}, graph_sha256=digest, source_sha256="", parity_db=0
    )
    return Model(
        folder,
        name=name,
        licence="MIT",
        precision=precision,
        default_steps=2,
        experts=(expert,),
        partitions=(0,),
    )
