"""Runs of consecutive samples that share a property."""

import numpy as np
from numpy.typing import NDArray


def runs_of(flags: NDArray[np.bool_], shortest: int) -> NDArray[np.intp]:
    """Give the start and stop of each run of true values that is long enough, as (runs, 2)."""
    closed = np.concatenate(([False], flags, [False]))
    edges = np.flatnonzero(closed[1:] != closed[:-1]).reshape(-1, 2)
    lengths = edges[:, 1] - edges[:, 0]
    long_enough: NDArray[np.intp] = edges[lengths >= shortest]
    return long_enough
