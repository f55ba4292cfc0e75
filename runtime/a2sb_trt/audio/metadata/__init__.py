"""Carrying a source's metadata to its output: chunks, tags, pictures, positions and layout.

    carrying     what the output gets, and the notes that name the rest; start here
    marking      the tag which says that the output has generated audio
    source       which reader a file needs
    containers/  one module for each kind of file, and for the chunks that hold positions
    tags/        the formats of tags, which several containers share
    model        what the readers give
    time_map     where a position in the source lies in the output
    data         byte strings that stay in their file

The writers are our own, because the well-kept libraries that write tags are GPL, and FFmpeg drops
what it does not know.
"""

from a2sb_trt.audio.metadata.carrying import Metadata, read_metadata
from a2sb_trt.audio.metadata.source import with_speakers
from a2sb_trt.audio.metadata.time_map import TimeMap

__all__ = ["Metadata", "TimeMap", "read_metadata", "with_speakers"]
