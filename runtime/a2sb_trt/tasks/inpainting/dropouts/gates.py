"""Gates. One closes where the sound has died away, so the whole recording bears on each silence.

A dropout in a note's tail looks much like a gate's pause. But a gate leaves nothing below its
threshold for long, it closes again and again, often in all channels at once, and it never cuts into
loud music.
"""

import bisect
import math
from collections.abc import Iterable

import numpy as np

from a2sb_trt.tasks.inpainting.dropouts.excerpt import QUIET_KINDS, Candidate, Scale, in_rows
from a2sb_trt.tasks.inpainting.dropouts.thresholds import THRESHOLDS, power_ratio
from a2sb_trt_kernels.interface import Floats

_CELLS_IN_STEP = 2  # coarse cells: the meter is read every 3 ms
_STEPS_IN_READING = 4  # each reading is the power of the last 12 ms
# How many readings a gate may wait below its threshold before it closes: from 3 ms to 0.5 s.
_HOLDS = np.array([1, 2, 3, 4, 6, 8, 11, 14, 18, 23, 29, 36, 45, 57, 72, 90, 112, 140, 175])
# Sound that outlasts each hold, with room for the holds between these and for other meters.
_OUTLASTING = _HOLDS + np.maximum(_HOLDS // 3, 3)


class Meter:
    """An excerpt's level, as a gate would measure it."""

    def __init__(self, energy: Floats, scale: Scale) -> None:
        self._step = _CELLS_IN_STEP * scale.coarse
        cells = in_rows(energy, _CELLS_IN_STEP)
        window = np.ones(_STEPS_IN_READING)
        sums = np.convolve(cells[:, 0] + cells[:, 1], window)
        silences = np.convolve(np.minimum(cells[:, 0], cells[:, 1]) == 0, window)
        whole = slice(_STEPS_IN_READING - 1, len(cells))
        self._readings = sums[whole] / (_STEPS_IN_READING * self._step)
        self._has_silence = silences[whole] > 0

    def floors(self) -> list[float]:
        """For each hold, the lowest level that unbroken sound stays under for longer than it."""
        highest = np.where(self._has_silence, math.inf, self._readings)
        width = 1  # each of `highest` covers this many readings
        floors = []
        for wanted in _OUTLASTING.tolist():
            while width < wanted:
                more = min(width, wanted - width)
                highest = np.maximum(highest[:-more], highest[more:])
                width += more
            floors.append(float(highest.min(initial=math.inf)))
        return floors

    def thresholds(self, cut: int, return_power: float) -> tuple[float, ...]:
        """For each hold, the lowest threshold at which a gate would have closed at `cut`.

        Those at which the returning sound would not have opened it again are left out.
        """
        count = cut // self._step - _STEPS_IN_READING + 1
        backwards = self._readings[:count][::-1][: _HOLDS[-1]]
        highest = np.maximum.accumulate(backwards)
        lowest = highest[_HOLDS[len(highest) >= _HOLDS] - 1]
        opens = return_power > power_ratio(THRESHOLDS.opening_db) * lowest
        return tuple(lowest[opens].tolist())


def _count_near(places: list[int], place: int, reach: float) -> int:
    return bisect.bisect(places, place + reach) - bisect.bisect(places, place - reach)


def _follows_a_fall(silence: Candidate, decibels: float, scale: Scale) -> bool:
    is_long = silence.length >= THRESHOLDS.lone_pause_seconds * scale.rate
    return is_long and silence.ending.share < power_ratio(decibels)


class GateEvidence:
    """What one whole channel says about gates. Its size does not grow with the recording."""

    def __init__(self) -> None:
        self._loudest = 0.0
        self._floors = np.full(len(_HOLDS), math.inf)

    def add(self, meter: Meter, loudest: float) -> None:
        """Take an excerpt's meter and its highest power."""
        self._loudest = max(self._loudest, loudest)
        self._floors = np.minimum(self._floors, meter.floors())

    def pauses(self, candidates: list[Candidate], scale: Scale) -> list[Candidate]:
        """Those of the channel's candidates, which are in order, that a gate has made."""
        signs = [each.start for each in candidates if self._is_a_sign(each)]
        cuts = [each.start for each in candidates if self._is_a_clean_cut(each)]
        reach = THRESHOLDS.gate_reach_seconds * scale.rate
        pauses = []
        for each in candidates:
            sign_count = _count_near(signs, each.start, reach)
            cut_count = _count_near(cuts, each.start, reach)
            if self._is_a_pause(each, sign_count, cut_count, scale):
                pauses.append(each)
        return pauses

    def _is_a_pause(self, silence: Candidate, signs: int, cuts: int, scale: Scale) -> bool:
        """`signs` and `cuts` count those nearby, with the silence itself."""
        other_signs = signs - 1 if self._is_a_sign(silence) else signs
        has_company = other_signs >= THRESHOLDS.other_signs
        if has_company and signs > cuts:
            is_blurred = silence.kind in ("dip", "smeared") and silence.length >= scale.brief
            return is_blurred or self._ends_softly(silence)
        if not has_company and cuts >= THRESHOLDS.many_cuts:
            return _follows_a_fall(silence, THRESHOLDS.surely_died_away_db, scale)
        is_faint = silence.ending.power < power_ratio(THRESHOLDS.faint_db) * self._loudest
        fall = THRESHOLDS.fading_db if is_faint else THRESHOLDS.died_away_db
        return _follows_a_fall(silence, fall, scale) or self._is_at_the_floor(silence)

    def _is_low(self, power: float) -> bool:
        """Whether a gate's threshold may be this high."""
        return power < power_ratio(THRESHOLDS.gate_db) * self._loudest

    def _is_at_the_floor(self, silence: Candidate) -> bool:
        """Whether some gate would close here, and would leave all the sound that is there."""
        tolerance = power_ratio(THRESHOLDS.floor_tolerance_db)
        return any(
            self._is_low(threshold) and threshold < tolerance * floor
            for threshold, floor in zip(silence.ending.thresholds, self._floors, strict=False)
        )

    def _is_a_sign(self, silence: Candidate) -> bool:
        """Whether it suggests that a gate is at work."""
        ending = silence.ending
        has_fallen = ending.share < power_ratio(THRESHOLDS.fallen_db)
        in_trough = ending.in_trough and self._is_low(ending.power)
        return has_fallen or in_trough or self._is_at_the_floor(silence)

    def _ends_softly(self, silence: Candidate) -> bool:
        """Whether the sound before it is fading or low."""
        is_fading = silence.ending.share < power_ratio(THRESHOLDS.fading_db)
        return is_fading or self._is_low(silence.ending.power)

    def _is_a_clean_cut(self, candidate: Candidate) -> bool:
        """Whether it is a dropout in loud music, which no gate makes."""
        is_dropout = candidate.certain and not candidate.lacks_music
        return is_dropout and not self._ends_softly(candidate)


def shared_pauses(
    candidates: Iterable[Candidate], pauses: list[Candidate], scale: Scale
) -> set[int]:
    """The starts of those that begin and end with one of `pauses`: every channel's, in order."""
    starts = [each.start for each in pauses]
    shared = set()
    for own in candidates:
        slack = min(own.length // 2, scale.brief)
        first = bisect.bisect(starts, own.start - slack)
        last = bisect.bisect(starts, own.start + slack)
        ends_alike = any(abs(each.stop - own.stop) < slack for each in pauses[first:last])
        if ends_alike and own.kind in QUIET_KINDS:
            shared.add(own.start)
    return shared
