"""Real lossy encoders, as damage for training and evaluation."""

import io

import av
import numpy as np
import soundfile
import soxr

from a2sb_trt.audio.signal import Samples
from a2sb_trt_kernels.interface import RATE, Floats

# ffmpeg's encoder, and a container that records its delay.
_BY_FFMPEG = {"mp3": ("libmp3lame", "mp3"), "aac": ("aac", "mp4"), "opus": ("libopus", "ogg")}
CODECS = (*_BY_FFMPEG, "vorbis")
_OPUS_RATE = 48_000
_VORBIS_KBITS = 32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 250  # a channel, at qualities 0 to 10
_VORBIS_BLOCK = 65_536  # libsndfile puts all that it is given on the stack


def _by_ffmpeg(audio: Floats, codec: str, kbit: int, rate: int) -> tuple[Floats, int]:
    """The decoded audio and its rate."""
    encoder, container_format = _BY_FFMPEG[codec]
    file = io.BytesIO()
    layout = "mono" if audio.shape[1] == 1 else "stereo"
    with av.open(file, "w", format=container_format) as container:
        stream = container.add_stream(encoder, rate, layout=layout)
        assert isinstance(stream, av.AudioStream)
        stream.bit_rate = 1000 * kbit
        frame = av.AudioFrame.from_ndarray(np.ascontiguousarray(audio.T), "fltp", layout)
        frame.sample_rate = rate
        frame.pts = 0
        packets = stream.encode(frame)
        packets += stream.encode(None)  # flushes the encoder
        container.mux(packets)
    file.seek(0)
    with av.open(file, "r") as source:
        parts = [frame.to_ndarray() for frame in source.decode(audio=0)]
        decoded = np.concatenate(parts, axis=1).T
        return np.asarray(decoded, np.float32), source.streams.audio[0].rate


def _by_libsndfile(audio: Floats, kbit: int, rate: int) -> tuple[Floats, int]:
    """Vorbis has no fixed bit rate, so this takes the quality that has that nominal one."""
    file = io.BytesIO()
    channels = audio.shape[1]
    levels = np.linspace(1, 0, len(_VORBIS_KBITS))  # libsndfile's level falls as the quality rises
    level = float(np.interp(kbit / channels, _VORBIS_KBITS, levels))
    with soundfile.SoundFile(
        file, "w", rate, channels, "VORBIS", format="OGG", compression_level=level
    ) as sound:
        for start in range(0, len(audio), _VORBIS_BLOCK):
            sound.write(audio[start : start + _VORBIS_BLOCK])
    file.seek(0)
    decoded, _ = soundfile.read(file, dtype="float32", always_2d=True)
    return decoded, rate


def round_trip(audio: Samples, codec: str, kbit: int, rate: int = RATE) -> Floats:
    """Encode (samples, 1 or 2 channels) at 44.1 kHz, and decode it to the same shape and timing.

    `rate` is the sample rate inside the encoder.
    """
    if codec == "opus":
        rate = _OPUS_RATE
    source = audio.astype(np.float32)
    if rate != RATE:
        source = soxr.resample(source, RATE, rate)
    if codec == "vorbis":
        decoded, rate = _by_libsndfile(source, kbit, rate)
    else:
        decoded, rate = _by_ffmpeg(source, codec, kbit, rate)
    if rate != RATE:
        decoded = soxr.resample(decoded, rate, RATE)
    decoded = decoded[: len(audio)]
    return np.pad(decoded, ((0, len(audio) - len(decoded)), (0, 0)))
