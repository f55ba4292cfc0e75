"""Damaged bytes that a demuxer passed over. It goes on after them, and reports nothing."""

import math
import struct
from typing import Any

from a2sb_trt.audio.readers.source import FileBytes

_HEADER_BYTES = 128  # of a container's own, at most, between two blocks
_ASF_MARK = b"\x82\0\0"  # error correction data, which begins each block in files that have it

# A packet of an MPEG transport stream (ISO/IEC 13818-1, section 2.4.3.2).
_TRANSPORT_BYTES = 188
_TRANSPORT_HEADER = struct.Struct(">cHB")  # the sync byte, flags and PID, flags and counter
_SYNC_BYTE = b"\x47"
_PID_MASK = 0x1FFF
_HAS_PAYLOAD = 0x10  # in adaptation_field_control
_COUNTER_MASK = 0x0F  # continuity_counter
_BLU_RAY_STAMP_BYTES = 4  # before each of its packets


class Skips:
    """Watches where a demuxer finds its packets, to tell a loss from a pause."""

    def __init__(self, data: FileBytes, start: int, name: str) -> None:
        self._data = data
        self._start = start
        self._name = name
        self._block = range(0)  # the bytes of the latest block, which may hold several packets
        self._block_size = 0  # ASF pads its blocks to one size
        self._unexplained = False  # whether bytes between blocks were too many for a header
        self._last_step = range(0)  # from the track's last block but one to its last

    def watch(self, packet: Any, of_track: bool) -> None:
        """Take each packet of any stream, in the order of the file."""
        if packet.pos is not None and packet.pos != self._block.start:
            if self._block:
                self._block_size = math.gcd(self._block_size, packet.pos - self._block.start)
                least_skip = self._block_size if self._name == "asf" else _HEADER_BYTES
                self._unexplained |= packet.pos - self._block.stop >= least_skip
            self._block = range(packet.pos, packet.pos)
            if of_track:
                self._last_step = range(self._last_step.stop, packet.pos)
        self._block = range(self._block.start, self._block.stop + packet.size)

    def forget(self) -> None:
        """Call it when a packet of the track has been dealt with."""
        self._unexplained = False

    def before_packet(self, stream_id: int) -> bool:
        """Whether anything was passed over between the track's last two packets."""
        if self._name == "mpegts":
            return not self._is_continuous(stream_id)
        if self._name == "asf":  # which gives the first packet after damage a damaged block's place
            before = self._data.read(self._start + self._last_step.start, len(_ASF_MARK))
            after = self._data.read(self._start + self._last_step.stop, len(_ASF_MARK))
            has_lost_mark = before == _ASF_MARK and after != _ASF_MARK
            return self._unexplained or has_lost_mark
        return self._unexplained and self._name in ("flv", "matroska")

    def _is_continuous(self, stream_id: int) -> bool:
        """Whether a transport stream's continuity counter misses no step."""
        start = self._start + self._last_step.start
        size = _TRANSPORT_BYTES
        if self._data.read(start, 1) != _SYNC_BYTE:
            start += _BLU_RAY_STAMP_BYTES
            size += _BLU_RAY_STAMP_BYTES
        last_counter = None
        for offset in range(start, start + len(self._last_step) + 1, size):
            header = self._data.read(offset, _TRANSPORT_HEADER.size).ljust(_TRANSPORT_HEADER.size)
            sync_byte, pid_field, control = _TRANSPORT_HEADER.unpack(header)
            if sync_byte != _SYNC_BYTE:
                return False
            if (pid_field & _PID_MASK) == stream_id and control & _HAS_PAYLOAD:
                counter = control & _COUNTER_MASK
                # The counter wraps around, and a packet may be sent twice.
                if last_counter is not None and ((counter - last_counter) & _COUNTER_MASK) > 1:
                    return False
                last_counter = counter
        return True
