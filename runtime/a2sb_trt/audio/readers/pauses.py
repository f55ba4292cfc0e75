"""Pauses that a container's timestamps state between two sound frames."""

import math
from collections import deque
from collections.abc import Iterator, Sequence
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
    for stamped in window:
        if stamped.time is None:
            break
        leads.append(stamped.time - position)
        position += len(stamped.piece)
    return leads


def _is_steady(leads: Sequence[float], slack: float) -> bool:
    return len(leads) == WITNESSES and max(leads) - min(leads) <= slack


def with_pauses(
    frames: Iterator[Stamped], rate: int, tick: float, remark: Remark
) -> Iterator[Piece]:
    """Give every piece, and a pause at each jump in time that the next timestamps confirm.

    A jump within a recorder's jitter counts only if it is whole frames, on a steady clock. `tick`
    is the timestamps' unit, in samples.
    """
    slack = 2 * tick  # by which rounding may move two timestamps apart
    jitter = max(JITTER_SECONDS * rate, 2 * slack)
    position = 0
    confirmed_lead = math.inf  # the greatest, since the clock was set
    past_leads = deque[float](maxlen=WITNESSES)
    for window in with_following(frames, WITNESSES - 1):
        piece = window[0].piece
        length = len(piece)
        leads = _leads(window, position)
        position += length
        # After a loss, and where time runs backwards, as in joined files, the clock is set anew.
        if not leads:
            past_leads.clear()
            yield piece
            continue
        if past_leads and max(leads) + length < past_leads[-1] - jitter:
            past_leads.clear()
        if not past_leads:
            confirmed_lead = min(leads)

        jump = min(leads) - confirmed_lead
        is_whole_frames = (
            slack < jump
            and slack < length / 2  # or else any jump would be near to whole frames
            and abs(math.remainder(jump, length)) <= slack
            and _is_steady(past_leads, slack)
            and _is_steady(leads, slack)
        )
        if is_whole_frames or (jump > jitter and len(leads) > 1):
            if is_whole_frames:
                jump -= math.remainder(jump, length)
            if is_credible_loss(round(jump), rate, skipped_bytes=0):
                yield Pause(round(jump))
            else:
                remark(CLOCK_JUMPS)
        confirmed_lead = max(confirmed_lead, min(leads))
        past_leads.append(leads[0])
        yield piece
