"""Damaged bytes that a demuxer passed over. It goes on after them, and reports nothing."""

import math
from typing import Any

from a2sb_trt.audio.readers.source import FileBytes

_HEADER_BYTES = 128  # of a container's own, at most, between two blocks
_ASF_MARK = b"\x82\0\0"  # begins each block, in files that have it
_TRANSPORT_BYTES = 188
_TRANSPORT_SYNC = b"G"
_BLU_RAY_STAMP_BYTES = 4  # before each of its packets
_HAS_PAYLOAD = 0x10


class Skips:
    """Watches where a demuxer finds its packets, to tell a loss from a pause."""

    def __init__(self, data: FileBytes, start: int, name: str) -> None:
        self._data = data
        self._start = start
        self._name = name
        self._block = range(0)  # the bytes of the latest block, which may hold several packets
        self._grain = 0  # ASF pads its blocks to one size
        self._unexplained = False
        self._since = range(0)  # from the track's last block but one to its last

    def watch(self, packet: Any, of_track: bool) -> None:
        """Take each packet of any stream, in the order of the file."""
        if packet.pos is not None and packet.pos != self._block.start:
            if self._block:
                self._grain = math.gcd(self._grain, packet.pos - self._block.start)
                most = self._grain if self._name == "asf" else _HEADER_BYTES
                self._unexplained |= packet.pos - self._block.stop >= most
            self._block = range(packet.pos, packet.pos)
            if of_track:
                self._since = range(self._since.stop, packet.pos)
        self._block = range(self._block.start, self._block.stop + packet.size)

    def forget(self) -> None:
        """Call it when a packet of the track has been dealt with."""
        self._unexplained = False

    def before_packet(self, stream_id: int) -> bool:
        """Whether anything was passed over between the track's last two packets."""
        if self._name == "mpegts":
            return not self._counts_on(stream_id)
        if self._name == "asf":  # which gives the first packet after damage a damaged block's place
            before = self._data.read(self._start + self._since.start, len(_ASF_MARK))
            after = self._data.read(self._start + self._since.stop, len(_ASF_MARK))
            return self._unexplained or before == _ASF_MARK != after
        return self._unexplained and self._name in ("flv", "matroska")

    def _counts_on(self, stream_id: int) -> bool:
        """Whether a transport stream's continuity counter misses no step."""
        start = self._start + self._since.start
        size = _TRANSPORT_BYTES
        if self._data.read(start, 1) != _TRANSPORT_SYNC:
            start += _BLU_RAY_STAMP_BYTES
            size += _BLU_RAY_STAMP_BYTES
        last = None
        for offset in range(start, start + len(self._since) + 1, size):
            head = self._data.read(offset, 4).ljust(4)
            if not head.startswith(_TRANSPORT_SYNC):
                return False
            if int.from_bytes(head[1:3]) % 2**13 == stream_id and head[3] & _HAS_PAYLOAD:
                if last is not None and (head[3] - last) % 16 > 1:
                    return False
                last = head[3]
        return True
