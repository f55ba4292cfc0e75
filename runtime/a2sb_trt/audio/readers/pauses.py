"""Pauses that a container's timestamps state between two sound frames."""

import math
from collections import deque
from collections.abc import Iterator
from itertools import accumulate
from typing import NamedTuple

from a2sb_trt.audio.readers.containers import with_following
from a2sb_trt.audio.readers.decoder import CLOCK_JUMPS, Pause, Piece, Remark, is_credible_loss

JITTER_SECONDS = 0.2  # recorders stamp packets by the wall clock
WITNESSES = 8  # timestamps that must agree on a jump


class Stamped(NamedTuple):
    piece: Piece
    time: float | None = None  # of its start, in samples, if the container states one


def _leads(window: list[Stamped], position: int) -> list[float]:
    """Give how far each timestamp is ahead of the samples before it, up to the next loss."""
    leads = []
    starts = accumulate((len(each.piece) for each in window), initial=position)
    for each, start in zip(window, starts, strict=False):
        if each.time is None:
            break
        leads.append(each.time - start)
    return leads


def with_pauses(
    frames: Iterator[Stamped], rate: int, tick: float, remark: Remark
) -> Iterator[Piece]:
    """Give every piece, and a pause at each jump in time that the next timestamps confirm.

    A jump within a recorder's jitter counts only if it is whole frames, on a steady clock. `tick`
    is the timestamps' unit, in samples.
    """
    slack = 2 * tick
    jitter = max(JITTER_SECONDS * rate, 2 * slack)
    position = 0
    greatest = math.inf  # of the confirmed leads, since the clock was set
    recent = deque[float](maxlen=WITNESSES)  # leads
    for window in with_following(frames, WITNESSES - 1):
        piece = window[0].piece
        leads = _leads(window, position)
        position += len(piece)
        # After a loss, and where time runs backwards, as in joined files, the clock is set anew.
        if not leads or (recent and max(leads) + len(piece) < recent[-1] - jitter):
            recent.clear()
        if not leads:
            yield piece
            continue
        if not recent:
            greatest = min(leads)
        jump = min(leads) - greatest
        steady = len(recent) == len(leads) == WITNESSES and all(
            max(each) - min(each) <= slack < len(piece) / 2 for each in (recent, leads)
        )
        whole_frames = steady and abs(math.remainder(jump, len(piece))) <= slack < jump
        if whole_frames or (jump > jitter and len(leads) > 1):
            length = round(jump - math.remainder(jump, len(piece)) if whole_frames else jump)
            if is_credible_loss(length, rate, 0):
                yield Pause(length)
            else:
                remark(CLOCK_JUMPS)
        greatest = max(greatest, min(leads))
        recent.append(leads[0])
        yield piece
