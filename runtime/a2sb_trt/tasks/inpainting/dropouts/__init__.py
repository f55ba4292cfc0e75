"""Finds dropouts, channel by channel.

`finder` cuts the audio into excerpts. In each, `flat`, `holes`, `mutes`, `clicks`, `pops` and
`pauses` find their own kinds, and `sides` checks that a dropout has music on both sides. `gates`
and `rests` then set aside the silences that belong to the music. The numbers that they decide by
are in `thresholds`.
"""

from a2sb_trt.tasks.inpainting.dropouts.excerpt import CLICK
from a2sb_trt.tasks.inpainting.dropouts.finder import LOOKED_FOR, Dropout, DropoutFinder

__all__ = ["CLICK", "LOOKED_FOR", "Dropout", "DropoutFinder"]
