"""A WAV's smpl chunk, which holds a sampler's loops."""

import struct
from typing import NamedTuple

from a2sb_trt.audio.metadata.data import Data, limited
from a2sb_trt.audio.metadata.model import RawBlock, SourceMetadata, Tags
from a2sb_trt.audio.metadata.tags import fields

_HEADER = struct.Struct("<9I")  # see _SamplerHeader
_LOOP = struct.Struct("<6I")  # see _Loop
_LAST_POSITION = 2**32 - 1
_NANOSECONDS = 10**9
_MIDDLE_C = 60


class _SamplerHeader(NamedTuple):
    manufacturer: int = 0
    product: int = 0
    sample_period: int = 0  # in nanoseconds
    midi_unity_note: int = _MIDDLE_C
    midi_pitch_fraction: int = 0
    smpte_format: int = 0
    smpte_offset: int = 0
    loop_count: int = 0
    sampler_data_size: int = 0


class _Loop(NamedTuple):
    id: int = 0
    type: int = 0  # forward
    start: int = 0
    end: int = 0  # the last sample that is played
    fraction: int = 0
    play_count: int = 0  # for ever


def read(chunk: Data, found: SourceMetadata) -> Data:
    """Add the first loop to `found.tags`, and give the chunk with its loops moved."""
    times = found.times
    header = _SamplerHeader(*chunk.unpack(_HEADER.format))
    loops = found.load(chunk.take(_HEADER.size, header.loop_count * _LOOP.size))
    tags = Tags()
    kept: list[bytes] = []
    for values in limited(_LOOP.iter_unpack(loops)):
        loop = _Loop(*values)
        moved = times.loop(loop.start, loop.end + 1)
        if moved is None:
            found.outside.append("a loop")
            continue
        start, stop = moved
        if not kept:
            fields.add_loop(tags, start, stop)
        kept.append(_LOOP.pack(*loop._replace(start=start, end=stop - 1)))
    if kept:
        tags.unmapped.append("the smpl chunk (its first loop becomes tags)")
    else:
        tags.unmapped.append("the smpl chunk")
    found.tags.merge(tags, "smpl")

    header = header._replace(loop_count=len(kept))
    if times.rate != times.source_rate:
        header = header._replace(sample_period=_NANOSECONDS // times.rate)
    sampler_data = chunk[_HEADER.size + len(loops) :]
    return Data(_HEADER.pack(*header), *kept, sampler_data)


def blocks_for(found: SourceMetadata) -> list[RawBlock]:
    """Give a chunk for the loop that the tags describe, if there is one that fits."""
    bounds = fields.loop_of(found.tags.fields)
    if bounds is None:
        return []
    start, stop = bounds
    loop = _Loop(start=start, end=stop - 1)
    if loop.end > _LAST_POSITION:
        return []
    header = _SamplerHeader(sample_period=_NANOSECONDS // found.form.rate, loop_count=1)
    return [RawBlock(b"smpl", Data(_HEADER.pack(*header), _LOOP.pack(*loop)))]
