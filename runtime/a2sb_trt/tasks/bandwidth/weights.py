"""The weights of this task's small models. The scripts in training/ fit them."""

from functools import cache
from pathlib import Path

import numpy as np

from a2sb_trt_kernels.interface import Floats

FOLDER = Path(__file__).parent

Layer = tuple[Floats, Floats]  # its weight and bias


@cache
def layers_of(model: str) -> list[Layer]:
    with np.load(FOLDER / f"{model}.npz") as stored:
        arrays = [stored[name].astype(np.float32) for name in stored.files]
    return list(zip(arrays[::2], arrays[1::2], strict=True))
