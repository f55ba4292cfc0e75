"""A caller's arrays and tensors, which may have their channels first, last or not at all."""

from collections.abc import Iterable, Iterator
from itertools import chain
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from a2sb_trt.audio.signal import Samples
from a2sb_trt.common import limits
from a2sb_trt.errors import InputError


class ArrayLike(Protocol):
    """A numpy array, a torch tensor, or anything else that numpy can convert."""

    def __array__(self) -> NDArray[Any]: ...


def as_array(audio: ArrayLike) -> Samples:
    """A tensor is known by its methods, so that torch is never imported."""
    given: Any = audio
    if hasattr(given, "detach") and hasattr(given, "is_floating_point"):
        if given.is_floating_point() and given.element_size() < np.float32().itemsize:
            given = given.float()  # numpy has no bfloat16
        given = given.detach().cpu()
    array = np.asarray(given)
    if array.dtype.kind != "f":
        raise InputError(f"audio is {array.dtype}: give floats, with full scale at 1")
    if array.ndim not in (1, 2):
        shapes = "(samples,), (samples, channels) or (channels, samples)"
        raise InputError(f"audio has shape {array.shape}: give {shapes}")
    return array


class ArrayLayout(NamedTuple):
    """How a caller's array differs from our (samples, channels)."""

    is_flat: bool  # whether it has no axis for its one channel
    channels_first: bool

    @classmethod
    def of(cls, array: Samples, channels_first: bool | None) -> "ArrayLayout":
        """Unless it is stated, channels are first only if the last axis is too long for them."""
        if array.ndim == 1:
            return cls(is_flat=True, channels_first=bool(channels_first))
        if channels_first is None:
            rows, columns = array.shape
            channels_first = rows <= limits.CHANNELS < columns
        return cls(is_flat=False, channels_first=channels_first)

    def as_ours(self, array: Samples) -> Samples:
        return array.T if self.channels_first else array

    def as_theirs(self, samples: Samples) -> Samples:
        if self.is_flat:
            return samples[:, 0]
        return np.ascontiguousarray(samples.T) if self.channels_first else samples


def stream_in_our_layout(
    blocks: Iterable[ArrayLike], channels_first: bool | None
) -> tuple[ArrayLayout, Iterator[Samples]]:
    """Give the layout of a stream's first block, and all its blocks converted from that."""
    arrays = map(as_array, blocks)
    first = next(arrays, None)
    if first is None:
        raise InputError("the stream holds no audio")
    layout = ArrayLayout.of(first, channels_first)
    return layout, map(layout.as_ours, chain([first], arrays))
