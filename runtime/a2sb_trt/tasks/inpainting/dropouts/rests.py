"""Rests: silences that look like dropouts one by one, but together show a gate or staccato."""

import bisect
import itertools

import numpy as np

from a2sb_trt.tasks.inpainting.dropouts.excerpt import REST, Candidate, Excerpt, Scale
from a2sb_trt.tasks.inpainting.dropouts.flat import FLAT_KINDS
from a2sb_trt.tasks.inpainting.dropouts.thresholds import THRESHOLDS

Row = list[Candidate]  # silences that follow one another


def _starts_a_note(excerpt: Excerpt, silence: Candidate) -> bool:
    """Whether the music after it is much louder than before it, or has other pitches."""
    window = np.hanning(2 * excerpt.scale.context)
    sides = np.stack(excerpt.outwards(silence.start, silence.stop, len(window)))
    before, after = np.abs(np.fft.rfft(sides * window))
    level_before = np.linalg.norm(before)
    level_after = np.linalg.norm(after)
    louder = level_after > THRESHOLDS.new_note_gain * level_before
    unlike = before @ after < THRESHOLDS.new_note_cosine * level_before * level_after
    return bool(louder or unlike)


def mark_new_notes(excerpt: Excerpt, candidates: list[Candidate]) -> list[Candidate]:
    marked = []
    for each in candidates:
        may_be_a_rest = each.length >= excerpt.scale.brief and each.kind != REST
        if may_be_a_rest and _starts_a_note(excerpt, each):
            each = each._replace(new_note=True)
        marked.append(each)
    return marked


def _rows(silences: Row, index: int, count: int) -> list[Row]:
    """Every `count` in a row that include the one at `index`."""
    earliest = max(index - count + 1, 0)
    latest = min(index, len(silences) - count)
    return [silences[first : first + count] for first in range(earliest, latest + 1)]


def _are_equally_long(row: Row, slack: float) -> bool:
    lengths = [each.length for each in row]
    return max(lengths) - min(lengths) <= slack


def _end_on_a_beat(row: Row, slack: float) -> bool:
    """Whether the times between the music's returns are small multiples of the shortest."""
    beat, *others = sorted(later.stop - earlier.stop for earlier, later in itertools.pairwise(row))
    multiples = [beats * beat for beats in range(1, THRESHOLDS.most_beats + 1)]
    return all(any(abs(other - each) <= slack for each in multiples) for other in others)


def _keep_time(row: Row, slack: float) -> bool:
    return _are_equally_long(row, slack) or _end_on_a_beat(row, slack)


def _are_dense(row: Row) -> bool:
    silent = sum(each.length for each in row[1:])
    return silent > THRESHOLDS.dense_share * (row[-1].stop - row[0].stop)


def _near(silences: Row, index: int, scale: Scale) -> Row:
    """The one at `index`, among its neighbours."""
    first = max(index - THRESHOLDS.neighbours, 0)
    last = index + THRESHOLDS.neighbours + 1
    reach = THRESHOLDS.near_seconds * scale.rate
    start = silences[index].start
    return [each for each in silences[first:last] if abs(each.start - start) <= reach]


def _is_rest(silences: Row, index: int, scale: Scale) -> bool:
    own = silences[index]
    near = _near(silences, index, scale)
    at = near.index(own)
    slack = THRESHOLDS.rhythm_seconds * scale.rate
    if any(_are_dense(row) for row in _rows(near, at, THRESHOLDS.dense_count)):
        return True
    threes = _rows(near, at, 3)
    for row in threes:
        notes = sum(each.new_note or each.kind == REST for each in row)
        if notes > len(row) / 2 and _keep_time(row, slack):
            return True
    if own.kind in FLAT_KINDS:  # equal samples are strong evidence, and lost buffers keep time too
        return False
    # Three often agree in one way by chance, so they must agree in both. For four, one will do.
    if any(_are_equally_long(row, slack) and _end_on_a_beat(row, slack) for row in threes):
        return True
    if any(_keep_time(row, slack) for row in _rows(near, at, 4)):
        return True
    doubtful = sum(not each.certain for each in near)
    return own.kind == "smeared" and doubtful >= THRESHOLDS.doubtful_neighbours


def _has_twin(silences: Row, index: int, scale: Scale) -> bool:
    """Whether one of the same length and level is near, as it is when a loop repeats."""
    own = silences[index]
    reach = THRESHOLDS.loop_seconds * scale.rate
    first = bisect.bisect(silences, own.start - reach, key=lambda each: each.start)
    last = bisect.bisect(silences, own.start + reach, key=lambda each: each.start)
    earlier = silences[max(first, index - THRESHOLDS.twin_neighbours) : index]
    later = silences[index + 1 : min(last, index + THRESHOLDS.twin_neighbours)]
    slack = THRESHOLDS.twin_seconds * scale.rate
    least, most = THRESHOLDS.twin_levels
    return any(
        abs(each.length - own.length) <= slack and least < each.level / own.level < most
        for each in earlier + later
    )


def _doubted(silences: Row, scale: Scale) -> set[int]:
    """The starts of the certain ones that keep time with their neighbours, or repeat."""
    doubted = set()
    for index, each in enumerate(silences):
        if not each.certain:
            continue
        repeats = each.kind == "smeared" and _has_twin(silences, index, scale)
        if repeats or _is_rest(silences, index, scale):
            doubted.add(each.start)
    return doubted


def _by_association(silences: Row, doubted: set[int], scale: Scale) -> set[int]:
    """The starts of those among many rests; and of all smeared ones, if most of them are rests."""
    if len(doubted) < THRESHOLDS.many_rests:
        return set()
    more = set()
    for index, own in enumerate(silences):
        rests = sum(each.start in doubted for each in _near(silences, index, scale))
        if own.certain and rests >= THRESHOLDS.many_rests:
            more.add(own.start)
    smeared = {each.start for each in silences if each.certain and each.kind == "smeared"}
    if len(smeared & doubted) >= max(THRESHOLDS.many_rests, len(smeared - doubted)):
        more |= smeared
    return more


def without_rests(candidates: list[Candidate], gated: set[int], scale: Scale) -> list[Candidate]:
    """Leave out one channel's plain rests, and doubt the dropouts that may be rests too.

    `gated` holds the starts of those that a gate or crackle already explains.
    """
    silences = [
        each
        for each in candidates
        if each.length >= scale.brief and each.kind not in ("full scale", "pause")
    ]
    doubted = gated | _doubted(silences, scale)
    doubted |= _by_association(silences, doubted, scale)
    kept = [each for each in candidates if each.kind != REST]
    return [each.as_rest() if each.start in doubted else each for each in kept]
