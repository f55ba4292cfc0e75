"""Keeping time across damage. FFmpeg by itself leaves damaged frames out, and closes the gap."""

import math
from collections.abc import Iterator
from fractions import Fraction
from itertools import islice
from typing import Any

from a2sb_trt.audio.formats import Format
from a2sb_trt.audio.readers import damage
from a2sb_trt.audio.readers.containers import CHECK_CRC, KEEP_PADDING, Demuxer, samples_of
from a2sb_trt.audio.readers.decoder import (
    CLOCK_JUMPS,
    Piece,
    Remark,
    Segment,
    is_credible_loss,
    not_audio,
)
from a2sb_trt.audio.readers.pauses import JITTER_SECONDS, WITNESSES, Stamped, with_pauses

_CHECKSUMMED_CODECS = {"ac3", "ape", "eac3", "flac", "tak", "tta", "wavpack"}
_UNFRAMED_CODECS = "pcm_", "adpcm_", "dsd_"  # a packet that is cut short is still sound
_BARE_DEMUXERS = {"aac", "ac3", "dts", "eac3", "loas", "mp3", "wav"}  # FFmpeg makes up their times

_MOST_GARBLED_PACKETS = 8  # in a row; more than this in another format are no accident
_FRAMES_TO_A_TIMESTAMP = 100  # at most, in a container that has any
_AVERAGED_PACKETS = 200  # over which their mean size is taken
_PADDING_BYTES = 4  # by which the sizes of frames differ at a constant bit rate
_OVERLAPPING_FRAMES = 2  # after a damaged one, that a lossy codec cannot decode without it
_VORBIS_GRAIN = 64  # samples; its frames differ in length, but are multiples of this
_OPUS_SETTLING_SAMPLES = 14_400  # until its predictors have forgotten a loss

# An MP3 frame may begin its main data in the frames before it, which are its bit reservoir.
_MP3_RESERVOIR_BYTES = 511
_MP3_SIDE_BYTES = 36  # of a frame's header and side information, which hold no main data
_MP3_LEAST_MAIN_BYTES = 32


class FormatChangeError(Exception):
    """The audio goes on in another format. The arguments are its rate and its channels."""


class PacketClock:
    """Decodes one segment into its sound frames, and the losses between them.

    A loss begins only on proof: a packet fails to decode or is not whole, or the demuxer passes
    over bytes. Frames are then dropped until the codec has recovered, and the next timestamp tells
    how much was lost. A bare stream has none, so there the damaged bytes are counted instead.

    Attributes:
        now: The time at the end of the last packet. All times are in samples.
        frame_length: The length of the last frame.
        longest_frame: The length of the longest frame.
        tail: The time in packets at the end that did not decode, or None. It is not given as a
            loss, since the file may just be cut off.
        estimated: Whether a loss was counted in bytes, though the bit rate varies.
    """

    def __init__(self, segment: Segment, demuxer: Demuxer, form: Format, remark: Remark) -> None:
        self._segment = segment
        self._demuxer = demuxer
        self._form = form
        self._remark = remark
        self._codec = demuxer.codec.codec.canonical_name
        self._is_unframed = self._codec.startswith(_UNFRAMED_CODECS)
        self._is_bare = demuxer.name in _BARE_DEMUXERS and not self._is_unframed
        self._tick = float(demuxer.stream.time_base * form.rate)  # the timestamps' unit

        self.now = (demuxer.stream.start_time or 0) * self._tick
        self.frame_length = 0
        self.longest_frame = 0
        self.tail: int | None = None
        self.estimated = False

        self._decoded_until = self.now
        self._held: Stamped | None = None  # the last sound frame, in which damage may have begun
        self._held_offset = 0  # how far the file had been read by then
        self._lost_since: float | None = None
        self._samples_to_drop = 0  # until the codec has recovered
        self._garbled_packets = 0  # in a row, that decoded to another format
        self._backward_stamps = 0  # in a row
        self._change: FormatChangeError | None = None

        # A bare stream is timed by the sizes of its packets.
        self._sound_packets = 0
        self._mean_size = 0.0
        self._bit_rate_varies = False
        self._packet_end = 0

        self._set_up_codec()

    def _set_up_codec(self) -> None:
        context = self._demuxer.codec
        context.thread_count = 1  # more would delay frames and errors
        # FFmpeg finds an MP3's padding by counting frames, which damage upsets. It also takes
        # padding off the last packet of ALAC in CAF, which has none.
        is_alac_in_caf = self._codec == "alac" and self._demuxer.name == "caf"
        if self._segment.one_page_length and self._codec == "vorbis":
            context.options = dict(KEEP_PADDING)
            self._samples_to_drop = 1  # and so the first frame, which only primes the codec
        elif self._segment.xing_length or is_alac_in_caf:
            context.options = dict(KEEP_PADDING)
        elif self._codec in _CHECKSUMMED_CODECS:
            context.options = dict(CHECK_CRC)

    def pieces(self) -> Iterator[Piece]:
        """Give the segment's audio. Raises FormatChangeError where its format changes."""
        yield from with_pauses(self._frames(), self._form.rate, self._tick, self._remark)
        if self._change:
            raise self._change

    def first_time(self) -> Fraction:
        """Give the second at which the first of the pieces plays. Call it in place of `pieces`.

        The stream's own start time may count the codec's delay, and is only a guess if FFmpeg's
        probe ended before the track began.
        """
        stream = self._demuxer.stream
        samples_before = 0
        for piece, time in islice(self._frames(), _FRAMES_TO_A_TIMESTAMP):
            if time is not None:
                stamp = Fraction(round(time / self._tick) * stream.time_base)
                return stamp - Fraction(samples_before, self._form.rate)
            samples_before += len(piece)
        return Fraction((stream.start_time or 0) * stream.time_base)

    def _frames(self) -> Iterator[Stamped]:
        if self._segment.follows_loss and self._codec == "opus":
            self._begin_loss()
        failed = False
        for packet in self._demuxer.packets(self._remark):
            self._count_skipped_bytes(packet)
            frames = self._demuxer.decode(packet)
            failed = frames is None or self._is_garbled(frames) or not self._is_whole(packet)
            if self._change:
                break
            if failed:
                self._lose_packet(packet)
                continue
            self._measure(packet.size)
            for frame in frames or ():
                yield from self._place(frame)
        for frame in self._demuxer.decode(None) or ():
            yield from self._place(frame)
        if self._lost_since is not None and self._decoded_until > self._lost_since:
            yield from self._end_loss(self._decoded_until - self._lost_since, self.frame_length)
        elif self._held is not None:
            yield self._held
        if failed:
            self.tail = max(round(self.now - self._decoded_until), 0)

    def _is_garbled(self, frames: list[Any]) -> bool:
        """Whether a frame has another format. A checksum, or a run of them, proves a change."""
        misfits = [frame for frame in frames if not damage.fits_format(frame, self._form)]
        if not misfits:
            self._garbled_packets = 0
            return False
        self._garbled_packets += 1
        if self._garbled_packets > _MOST_GARBLED_PACKETS or self._codec in _CHECKSUMMED_CODECS:
            self._change = FormatChangeError(misfits[0].sample_rate, misfits[0].layout.nb_channels)
        return True

    def _is_whole(self, packet: Any) -> bool:
        if self._is_bare and self._codec in ("mp1", "mp2", "mp3"):
            return damage.is_whole_mpeg(packet, self._codec, len(self._segment.body))
        if self._is_bare and self._codec in ("ac3", "eac3"):
            return damage.is_whole_ac3(bytes(packet))
        return self._is_unframed or not packet.is_corrupt

    def _measure(self, packet_size: int) -> None:
        """Add a sound packet to the running mean of their sizes."""
        deviation = packet_size - self._mean_size
        if self._sound_packets and abs(deviation) > _PADDING_BYTES:
            self._bit_rate_varies = True
        self._sound_packets += 1
        self._mean_size += deviation / min(self._sound_packets, _AVERAGED_PACKETS)

    def _count_skipped_bytes(self, packet: Any) -> None:
        """AAC's demuxer passes over any bytes that are not a frame, and MP3's over the first."""
        is_first = not self._packet_end
        may_skip = self._demuxer.name == "aac" or (self._demuxer.name == "mp3" and is_first)
        if packet.pos is None or not may_skip:
            return
        start = self._segment.body.start
        expected = self._demuxer.file.data.after_tags(start + self._packet_end)
        skipped = start + packet.pos - expected
        self._packet_end = packet.pos + packet.size
        if skipped <= 0 or self._segment.xing_length:  # it skips the frame of a Xing header
            return
        self._measure(packet.size)
        self._begin_loss()
        if is_first:
            self._remark(not_audio(skipped, "before its first frame"))
        else:
            self._lose_bytes(skipped)

    def _lose_packet(self, packet: Any) -> None:
        self._begin_loss()
        if self._is_bare:
            self._lose_bytes(packet.size)
        elif packet.duration:
            self.now += packet.duration * self._tick
        else:
            self.now += self.frame_length

    def _lose_bytes(self, size: int) -> None:
        frames = size / self._mean_size if self._mean_size else 1
        self.now += self._usual_frame_length() * frames

    def _usual_frame_length(self) -> int:
        return self.frame_length or int(self._demuxer.codec.frame_size)

    def _place(self, frame: Any) -> Iterator[Stamped]:
        """Hold a decoded frame, unless the codec is still recovering, and give what came before."""
        length = frame.samples
        time = None
        # An Ogg is timed by its pages, before FFmpeg sees it.
        if frame.pts is not None and not self._is_bare and self._demuxer.name != "ogg":
            time = frame.pts * self._tick
            self._follow_timestamp(time, length)
        if self._samples_to_drop > 0:
            self._samples_to_drop -= length
        else:
            if self._lost_since is not None:
                yield from self._end_loss(self.now - self._lost_since, length)
            elif self._held is not None:
                yield self._held
            self._held = Stamped(samples_of(frame, self._form), time)
            self._held_offset = self._demuxer.file.tell()
        self.now += length
        self._decoded_until = self.now
        self.frame_length = length
        self.longest_frame = max(self.longest_frame, length)

    def _follow_timestamp(self, time: float, frame_length: int) -> None:
        """Set the clock by a timestamp. One that goes back is believed only if the next ones do."""
        sound_until = self.now if self._lost_since is None else self._lost_since
        if time < sound_until - JITTER_SECONDS * self._form.rate:
            self._backward_stamps += 1
            if self._backward_stamps <= WITNESSES:
                return
        else:
            self._backward_stamps = 0
        is_late = time - self.now > max(frame_length / 2, 2 * self._tick)
        has_begun = self._held is not None
        if is_late and has_begun and self._demuxer.skips.before_packet(self._demuxer.stream.id):
            self._begin_loss()
        self.now = time

    def _begin_loss(self) -> None:
        if self._lost_since is None:
            self._lost_since = self.now
        self._samples_to_drop = self._recovery_length()

    def _recovery_length(self) -> int:
        """Count the samples after a loss that depend on what was lost."""
        if self._codec == "opus":
            return _OPUS_SETTLING_SAMPLES
        if self._demuxer.codec.codec.lossless or self._is_unframed:
            return 0
        frames = _OVERLAPPING_FRAMES
        if self._codec == "mp3":
            main_bytes = max(self._mean_size - _MP3_SIDE_BYTES, _MP3_LEAST_MAIN_BYTES)
            frames += math.ceil(_MP3_RESERVOIR_BYTES / main_bytes)
        return frames * self._usual_frame_length()

    def _end_loss(self, lost: float, frame_length: int) -> Iterator[Stamped]:
        """Give the held frame, as lost too unless a checksum vouches for it, and then the loss."""
        self._lost_since = None
        if self._held is not None:
            self.estimated |= self._is_bare and self._bit_rate_varies
            if self._codec in _CHECKSUMMED_CODECS:
                yield self._held
            else:
                yield Stamped(range(len(self._held.piece)))
        length = self._in_whole_frames(lost, frame_length)
        skipped_bytes = max(self._demuxer.file.tell() - self._held_offset, 0)
        if is_credible_loss(length, self._form.rate, skipped_bytes):
            yield Stamped(range(length))
        else:
            self._remark(CLOCK_JUMPS)

    def _in_whole_frames(self, lost: float, frame_length: int) -> int:
        """Byte counts are rough and timestamps may be in milliseconds, but frames are whole."""
        grain = _VORBIS_GRAIN if self._codec == "vorbis" else frame_length
        excess = math.remainder(lost, grain) if grain else 0
        slack = 0 if self._tick == 1 else 2 * max(self._tick, 1)
        if self._is_bare or abs(excess) <= slack:
            lost -= excess
        return round(lost)
