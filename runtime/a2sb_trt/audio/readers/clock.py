"""Keeping time across damage. FFmpeg by itself leaves damaged frames out, and closes the gap."""

import math
from collections.abc import Iterator
from typing import Any

from a2sb_trt.audio.formats import BITS, Format
from a2sb_trt.audio.framing import ac3_frame_size
from a2sb_trt.audio.readers.containers import Demuxer, samples_of
from a2sb_trt.audio.readers.decoder import (
    CLOCK_JUMPS,
    Piece,
    Remark,
    Segment,
    is_credible_loss,
    not_audio,
)
from a2sb_trt.audio.readers.pauses import JITTER_SECONDS, WITNESSES, Stamped, with_pauses
from a2sb_trt.audio.readers.source import FileBytes

_CHECKSUMMED = {"ac3", "ape", "eac3", "flac", "tak", "tta", "wavpack"}
_BARE = {"aac", "ac3", "dts", "eac3", "loas", "mp3", "wav"}  # whose timestamps FFmpeg makes up
_MPEG = {"mp1", "mp2", "mp3"}
_UNFRAMED = "pcm_", "adpcm_", "dsd_"  # a packet that is cut short is still sound
_GARBLED_FRAMES = 8  # in a row; more than this in another format are no accident
_MEMORY = 200  # packets, over which their mean size is taken
_RESERVOIR = 511  # bytes that an MP3 frame may take from those before it
_VORBIS_GRAIN = 64  # samples; its frames differ in length, but are multiples of this
_OPUS_SETTLES = 14_400  # samples, until its predictors have forgotten a loss


class FormatChangeError(Exception):
    """The audio goes on in another format. The arguments are its rate and its channels."""


def _fits(frame: Any, form: Format) -> bool:
    """Whether `form` holds a frame without loss. Mono fits stereo."""
    channels = frame.layout.nb_channels
    return bool(
        frame.sample_rate == form.rate
        and (channels == form.channels or (channels, form.channels) == (1, 2))
        and (frame.format.bytes <= 2 or BITS.get(form.subtype, 24) > 16)
    )


def _is_whole_ac3(packet: bytes) -> bool:
    """Whether it holds the frames that its headers state, and no room for one that was lost.

    The codec conceals a frame that is cut short, and passes over bytes that are not a frame.
    """
    first = ac3_frame_size(packet)
    end = 0
    size = first
    while size:
        end += size
        size = ac3_frame_size(packet[end:])
    return not first or 0 <= len(packet) - end < first / 2


class PacketClock:
    """Decodes one segment into its sound frames, and the losses between them.

    A loss begins only on proof: a packet fails to decode or is not whole, or the demuxer passes
    over bytes. Frames are then dropped until the codec has recovered, and the next timestamp tells
    how much was lost. A bare stream has none, so there the damaged bytes are counted instead.

    Attributes:
        now: The time at the end of the last packet. All times are in samples.
        frame: The length of the last frame.
        longest: The length of the longest frame.
        tail: The time in packets at the end that did not decode, or None. It is not given as a
            loss, since the file may just be cut off.
        estimated: Whether a loss was counted in bytes, though the bit rate varies.
    """

    def __init__(
        self, data: FileBytes, segment: Segment, demuxer: Demuxer, form: Format, remark: Remark
    ) -> None:
        self._data, self._segment, self._demuxer = data, segment, demuxer
        self._form, self._remark, context = form, remark, demuxer.codec
        self._codec, self._lossless = context.codec.canonical_name, context.codec.lossless
        self._unframed = self._codec.startswith(_UNFRAMED)
        self._bare = demuxer.name in _BARE and not self._unframed
        self._tick = float(demuxer.stream.time_base * form.rate)
        context.thread_count = 1  # more would delay frames and errors
        if self._codec in _CHECKSUMMED:
            context.options = {"err_detect": "crccheck+explode"}
        one_page = bool(segment.most) and self._codec == "vorbis"
        # FFmpeg finds an MP3's padding by counting frames, which damage upsets. It also takes
        # padding off the last packet of ALAC in CAF, which has none.
        if segment.counted or one_page or (demuxer.name, self._codec) == ("caf", "alac"):
            context.options = {"flags2": "+skip_manual"}
        self.now = (demuxer.stream.start_time or 0) * self._tick
        self._decoded_until = self.now
        self.tail: int | None = None
        self.estimated = False
        self._held: Stamped | None = None  # the last frame, in which damage may have begun
        self._lost_since: float | None = None
        self._spoilt = int(one_page)  # samples to drop; Vorbis's first frame only primes the codec
        self._garbled = self._behind = self._kept = self.frame = self.longest = 0
        self._mean_size = 0.0
        self._sound_packets = self._packet_end = self._sound_offset = 0
        self._varies = False
        self._change: FormatChangeError | None = None

    def pieces(self) -> Iterator[Piece]:
        yield from with_pauses(self._frames(), self._form.rate, self._tick, self._remark)
        if self._change:
            raise self._change

    def _frames(self) -> Iterator[Stamped]:
        if self._segment.duration is not None and self._codec == "opus":
            self._begin_loss()
        failed = False
        for packet in self._demuxer.packets(self._remark):
            self._count_skipped_bytes(packet)
            frames = self._demuxer.decode(packet)
            failed = frames is None or self._is_damaged(packet, frames)
            if self._change:
                break
            if failed:
                self._begin_loss()
                if self._bare:
                    self._lose_bytes(packet.size)
                else:
                    self.now += (packet.duration or 0) * self._tick or self.frame
                continue
            self._measure(packet.size)
            for frame in frames or ():
                yield from self._place(frame)
        for frame in self._demuxer.decode(None) or ():
            yield from self._place(frame)
        if self._lost_since is not None and self._decoded_until > self._lost_since:
            yield from self._end_loss(self._decoded_until - self._lost_since, self.frame)
        elif self._held is not None:
            yield self._held
        if failed:
            self.tail = max(round(self.now - self._decoded_until), 0)

    def _is_damaged(self, packet: Any, frames: list[Any]) -> bool:
        """Recognise the damage that a codec decodes without complaint."""
        other = next((frame for frame in frames if not _fits(frame, self._form)), None)
        self._garbled = self._garbled + 1 if other else 0
        if other and (self._garbled > _GARBLED_FRAMES or self._codec in _CHECKSUMMED):
            self._change = FormatChangeError(other.sample_rate, other.layout.nb_channels)
        if other:
            return True
        if self._codec in _MPEG and self._bare:
            import av

            last = (packet.pos or 0) + packet.size >= len(self._segment.body)
            # A parser hands a frame over only when it has all of it.
            cut = last and not av.CodecContext.create(self._codec, "r").parse(bytes(packet))
            return bool(cut or memoryview(packet)[0] != 0xFF)
        if self._bare and self._codec in ("ac3", "eac3"):
            return not _is_whole_ac3(bytes(packet))
        return bool(packet.is_corrupt and not self._unframed)

    def _measure(self, size: int) -> None:
        self._sound_packets += 1
        self._varies |= self._sound_packets > 1 and abs(size - self._mean_size) > 4
        self._mean_size += (size - self._mean_size) / min(self._sound_packets, _MEMORY)

    def _count_skipped_bytes(self, packet: Any) -> None:
        """These two demuxers pass over bytes that are not a frame."""
        first, name = not self._packet_end, self._demuxer.name
        if packet.pos is None or not (name == "aac" or (name == "mp3" and first)):
            return
        start = self._segment.body.start
        skipped = start + packet.pos - self._data.after_tags(start + self._packet_end)
        self._packet_end = packet.pos + packet.size
        if skipped > 0 and not self._segment.counted:
            self._measure(packet.size)
            if first:
                self._remark(not_audio(skipped, "before its first frame"))
            self._begin_loss()
            self._lose_bytes(skipped * (not first))

    def _lose_bytes(self, size: int) -> None:
        frame = self.frame or self._demuxer.codec.frame_size
        self.now += frame * (size / self._mean_size if self._mean_size else 1)

    def _place(self, frame: Any) -> Iterator[Stamped]:
        samples = frame.samples
        time = None
        if frame.pts is not None and not self._bare and self._demuxer.name != "ogg":
            time = frame.pts * self._tick
            self._follow(time, samples)
        if self._spoilt > 0:
            self._spoilt -= samples
        else:
            if self._lost_since is not None:
                yield from self._end_loss(self.now - self._lost_since, samples)
            elif self._held is not None:
                yield self._held
            self._held = Stamped(samples_of(frame, self._form), time)
            self._kept += 1
            self._sound_offset = self._demuxer.file.tell()
        self.now, self.frame = self.now + samples, samples
        self._decoded_until, self.longest = self.now, max(self.longest, samples)

    def _follow(self, time: float, samples: int) -> None:
        """Set the clock by a timestamp. One that goes back is believed only if the next ones do."""
        sound_until = self.now if self._lost_since is None else self._lost_since
        behind = time < sound_until - JITTER_SECONDS * self._form.rate
        self._behind = self._behind + 1 if behind else 0
        if 0 < self._behind <= WITNESSES:
            return
        late = time - self.now > max(samples / 2, 2 * self._tick)
        if late and self._kept and self._demuxer.skips.before_packet(self._demuxer.stream.id):
            self._begin_loss()
        self.now = time

    def _begin_loss(self) -> None:
        if self._lost_since is None:
            self._lost_since = self.now
        frames = 2  # that overlap the damaged one
        if self._codec == "mp3":
            frames += math.ceil(_RESERVOIR / max(self._mean_size - 36, 32))
        frame = self.frame or self._demuxer.codec.frame_size
        overlap = 0 if self._lossless or self._unframed else frames * frame
        self._spoilt = _OPUS_SETTLES if self._codec == "opus" else overlap

    def _end_loss(self, lost: float, frame: int) -> Iterator[Stamped]:
        self.estimated |= self._bare and self._varies and self._kept > 0
        if self._held is not None:
            yield (
                self._held if self._codec in _CHECKSUMMED else Stamped(range(len(self._held.piece)))
            )
        # Byte counts are rough and timestamps may be in milliseconds, but frames are whole.
        frame = _VORBIS_GRAIN if self._codec == "vorbis" else frame
        slack = 0 if self._tick == 1 else 2 * max(self._tick, 1)
        if frame and (self._bare or abs(math.remainder(lost, frame)) <= slack):
            lost -= math.remainder(lost, frame)
        self._lost_since, skipped = None, self._demuxer.file.tell() - self._sound_offset
        if is_credible_loss(round(lost), self._form.rate, max(skipped, 0)):
            yield Stamped(range(round(lost)))
        else:
            self._remark(CLOCK_JUMPS)
