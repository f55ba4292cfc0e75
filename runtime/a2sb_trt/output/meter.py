"""Measures what a job added: its output's samples, less its input's."""

import math
from typing import NamedTuple

import numpy as np

from a2sb_trt.audio.formats import Format
from a2sb_trt.audio.original import Original
from a2sb_trt.audio.signal import Samples
from a2sb_trt.audio.writing import as_stored

_DECIMALS = 2  # of a level in dB
_LEAST_POWER = 1e-40  # a smaller one is lost in float32


class AddedLevels(NamedTuple):
    """What was added, in dB. Each is None if nothing was."""

    rms_dbfs: float | None = None
    peak_dbfs: float | None = None
    relative_db: float | None = None  # to the input's power, and None if that is silent


def _energy(block: Samples) -> float:
    values = block.ravel()
    return float(np.einsum("i,i->", values, values))  # np.dot would wake the threads of BLAS


def _decibels(power: float) -> float:
    return round(10 * math.log10(max(power, _LEAST_POWER)), _DECIMALS)


class ChangeMeter:
    """Takes all of an output's samples in order, those that an earlier run finished included.

    Both sides are first rounded and clipped as `form` stores them, so a change of format alone
    counts as no change. An output that `is_difference` has had its input taken away already.
    """

    def __init__(self, original: Original, form: Format, is_difference: bool) -> None:
        self._original = original
        self._form = form
        self._is_difference = is_difference
        self._values = 0
        self._input_energy = 0.0
        self._added_energy = 0.0
        self._peak = 0.0

    @property
    def changed(self) -> bool:
        return self._peak > 0

    def add(self, block: Samples) -> None:
        if not len(block):
            return
        original = self._original.take(len(block))
        self._values += block.size
        self._input_energy += _energy(original)
        added = as_stored(block, self._form)
        if not self._is_difference:
            added = added - as_stored(original, self._form)
        self._added_energy += _energy(added)
        self._peak = max(self._peak, float(added.max()), -float(added.min()))

    def levels(self) -> AddedLevels:
        if not self.changed:
            return AddedLevels()
        relative_db = None
        if self._input_energy:
            relative_db = _decibels(self._added_energy / self._input_energy)
        rms_dbfs = _decibels(self._added_energy / self._values)
        return AddedLevels(rms_dbfs, _decibels(self._peak**2), relative_db)
