"""FFmpeg's demuxers, opened in such a way that they can open nothing else."""

import io
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

from a2sb_trt.audio.formats import Format
from a2sb_trt.audio.framing import ac3_frame_size, id3_size
from a2sb_trt.audio.readers.decoder import Remark, Segment
from a2sb_trt.audio.readers.skips import Skips
from a2sb_trt.audio.readers.source import FileBytes
from a2sb_trt.audio.readers.tracks import sound_track
from a2sb_trt.audio.signal import Samples

# Options of a codec.
CHECK_CRC = {"err_detect": "crccheck+explode"}  # a frame with a wrong checksum fails
KEEP_PADDING = {"flags2": "+skip_manual"}  # the encoder's delay and padding are decoded too

# Playlists, scripts and indexes, and formats that look for files beside their own.
_REFERRING = {"concat", "dash", "hls", "imf", "mlv", "sdp", "vobsub", "webm_dash_manifest"}
_REFERRING |= {"avisynth", "vapoursynth"}
_RETRIES = 1_000  # of a demuxer that reports damage, without a packet in between
_OFFSET_LIMIT = 2**62  # keeps FFmpeg's offsets, which have 64 bits and a sign, from overflowing
_Item = TypeVar("_Item")


def with_following(items: Iterator[_Item], count: int) -> Iterator[list[_Item]]:
    """Give each item with the `count` that follow it, or as many as there are."""
    window = deque[_Item]()
    for item in items:
        window.append(item)
        if len(window) > count:
            yield list(window)
            window.popleft()
    while window:
        yield list(window)
        window.popleft()


def packet_of(content: bytes) -> Any:
    import av

    packet = av.Packet(len(content))  # unlike our bytes, padded as FFmpeg requires
    packet.update(content)
    return packet


def _without_tag(packet: Any) -> Any:
    """AC-3's parser leaves a tag between joined files on the frame before it, which then fails."""
    content = bytes(packet)
    tag = content.find(b"ID3", ac3_frame_size(content))
    if tag > 0 and tag + id3_size(content[tag:]) == len(content):
        return packet_of(content[:tag])
    return packet


def samples_of(frame: Any, form: Format) -> Samples:
    """Convert a decoded frame, which must fit `form`."""
    values = frame.to_ndarray()
    values = values.T if frame.format.is_planar else values.reshape(frame.samples, -1)
    samples: Samples = values.astype(form.dtype, order="C")
    if values.dtype.kind != "f":
        bits = 8 * values.itemsize
        samples *= 2.0 ** (1 - bits)
    if values.dtype.kind == "u":  # its silence lies in the middle of its range
        samples -= 1
    if samples.shape[1] != form.channels:  # mono in a stereo file
        return samples.repeat(2, axis=1)
    return samples


@cache
def guard_options() -> dict[str, str]:
    """No demuxer that refers to other files, no protocol to open one with, and no video codec."""
    import av

    formats = map(av.ContainerFormat, av.formats_available)
    demuxers = {each.name for each in formats if each.is_input and not each.no_file}
    codecs = []
    for name in av.codecs_available:
        try:
            if av.Codec(name, "r").type == "audio":
                codecs.append(name)
        except ValueError:  # an encoder
            continue
    return {
        "format_whitelist": ",".join(demuxers - _REFERRING),
        "protocol_whitelist": "none",
        "codec_whitelist": ",".join(codecs),
    }


def open_container(file: Any, name: str | None, options: dict[str, str]) -> Any:
    """In its tags, bytes that are not UTF-8 become surrogates, as they always do from PyAV 19."""
    import av

    major_version = int(av.__version__.split(".")[0])
    more: Any = {"metadata_errors": "surrogateescape"} if major_version < 19 else {}
    return av.open(file, "r", name, container_options=options, **more)


class _NamelessFile:
    """A segment as a file. With no name to go by, FFmpeg judges by content.

    FFmpeg would take a failed read for the end of the file, so the error is kept for `check`.
    """

    def __init__(self, data: FileBytes, segment: Segment) -> None:
        self.data = data
        self._header = segment.header
        self.body = segment.body
        self._position = 0
        self._error: OSError | None = None

    def read(self, size: int) -> bytes:
        if self._error:
            return b""
        if self._position < len(self._header):
            offsets = self._header[self._position :]
        else:
            offsets = self.body[self._position - len(self._header) :]
        try:
            content = self.data.read(offsets.start, min(size, len(offsets)))
        except OSError as error:
            self._error = error
            return b""
        self._position += len(content)
        return content

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        if whence == io.SEEK_CUR:
            offset += self._position
        elif whence == io.SEEK_END:
            offset += len(self._header) + len(self.body)
        if not 0 <= offset < _OFFSET_LIMIT:
            return -1
        self._position = offset
        return offset

    def tell(self) -> int:
        return self._position

    def check(self) -> None:
        if self._error:
            raise self._error


class Demuxer:
    """An open container. `stream` is the sound track with this number, if it has a decoder."""

    def __init__(self, container: Any, file: _NamelessFile, track: int) -> None:
        import av

        self.container = container
        self.file = file
        self.name = container.format.name.split(",")[0]
        self.stream: Any = sound_track(container, track)
        self.codec: Any = self.stream.codec_context if self.stream else None
        if self.codec and self.codec.name in ("mp1", "mp2"):  # these round to 16 bits
            self.codec = av.CodecContext.create(f"{self.codec.name}float", "r")
        self.others_end = 0.0  # the latest time in any other stream so far, in seconds
        self.skips = Skips(file.data, file.body.start, self.name)

    def packets(self, remark: Remark) -> Iterator[Any]:
        """Give the track's packets, and go on past damage where the demuxer can."""
        import av

        failures = 0
        while failures < _RETRIES:
            try:
                for packet in self.container.demux():
                    self.file.check()
                    of_track = packet.stream_index == self.stream.index
                    self.skips.watch(packet, of_track)
                    if packet.size and of_track:
                        failures = 0
                        yield _without_tag(packet) if self.name in ("ac3", "eac3") else packet
                        self.skips.forget()
                    elif packet.size and packet.pts is not None:
                        end = (packet.pts + (packet.duration or 0)) * packet.time_base
                        self.others_end = max(self.others_end, float(end))
                break
            except IndexError:  # PyAV's, at the end of a file in which a new stream appeared
                break
            except av.FFmpegError:
                failures += 1
        self.file.check()
        if failures:
            remark("it is cut off or damaged at its end: reading what there is")

    def decode(self, packet: Any) -> list[Any] | None:
        """Decode a packet, or with None what the codec still holds. Gives None for damage."""
        import av

        try:
            frames: list[Any] = self.codec.decode(packet)
        except av.FFmpegError:
            return None
        return frames


@contextmanager
def open_demuxer(
    data: FileBytes, segment: Segment, name: str | None = None, track: int = 1
) -> Iterator[Demuxer | None]:
    """Give None if no demuxer that is allowed can read the segment. Raises OSError."""
    import av

    file: Any = _NamelessFile(data, segment)
    options = dict(guard_options())
    if name == "aac":  # its parser would hide the bytes that its demuxer skips
        options["fflags"] = "+noparse+nofillin"
    try:
        container = open_container(file, name, options)
    except av.FFmpegError:
        container = None
    try:
        file.check()
        yield Demuxer(container, file, track) if container else None
    finally:
        if container:
            container.close()
