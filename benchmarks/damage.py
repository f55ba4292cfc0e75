"""Ways to lose a high band, and where the loss truly begins."""

import io
from collections.abc import Callable

import av
import numpy as np
import soxr
from scipy import signal

from a2sb_trt.audio.signal import Samples

RATE = 44_100
Damage = Callable[[Samples, np.random.Generator], Samples]


def _edge_hz(rng: np.random.Generator) -> float:
    """From 2.5 to 15 kHz, evenly by octaves."""
    return float(2500 * 6 ** rng.uniform())


def _filtered(sections: object, audio: Samples) -> Samples:
    return np.asarray(signal.sosfilt(sections, audio, axis=0))


def steep(audio: Samples, rng: np.random.Generator) -> Samples:
    if rng.uniform() < 0.5:
        return _filtered(signal.ellip(10, 0.2, 90, _edge_hz(rng), fs=RATE, output="sos"), audio)
    taps = signal.firwin(255, _edge_hz(rng), window=("kaiser", 9), fs=RATE)
    return np.asarray(signal.oaconvolve(audio, taps[:, None], "same", axes=0))


def gentle(order: int) -> Damage:
    return lambda audio, rng: _filtered(
        signal.butter(order, _edge_hz(rng), fs=RATE, output="sos"), audio
    )


def resampled(audio: Samples, rng: np.random.Generator) -> Samples:
    rate = rng.choice([8000, 11025, 16000, 22050, 24000, 32000])
    return np.asarray(soxr.resample(soxr.resample(audio, RATE, rate), rate, RATE))


def encoded(codec: str, *kbits: int) -> Damage:
    def damage(audio: Samples, rng: np.random.Generator) -> Samples:
        kbit = int(rng.choice(kbits))
        file = io.BytesIO()
        mp3 = codec == "libmp3lame"
        # The rates that LAME itself picks.
        rate = {24: 16000, 32: 16000, 48: 22050, 64: 24000, 96: 32000}.get(kbit, RATE)
        with av.open(file, "w", format="mp3" if mp3 else "ogg") as container:
            stream = container.add_stream(codec, rate if mp3 else 48000)
            assert isinstance(stream, av.AudioStream)
            stream.bit_rate = 1000 * kbit
            frame = av.AudioFrame.from_ndarray(audio.astype(np.float32).reshape(1, -1), "flt")
            frame.sample_rate = RATE
            container.mux([*stream.encode(frame), *stream.encode(None)])
        file.seek(0)
        with av.open(file, "r") as source:
            parts = [frame.to_ndarray() for frame in source.decode(audio=0)]
            rate = source.streams.audio[0].rate
        return np.asarray(soxr.resample(np.concatenate(parts, axis=1).T, rate, RATE))

    return damage


def hiss(audio: Samples, rng: np.random.Generator) -> Samples:
    """White noise, 40 to 60 dB below the music."""
    return audio + rng.normal(0, audio.std() * 10 ** rng.uniform(-3, -2), audio.shape)


def dither(audio: Samples, rng: np.random.Generator) -> Samples:
    return np.rint(audio * 2**15 + rng.triangular(-1, 0, 1, audio.shape)) / 2**15


def true_knee_hz(clean: Samples, damaged: Samples) -> float:
    """Above this, the sum of the channels has lost more than 3 dB."""
    hz, before = signal.welch(clean.sum(axis=1), RATE, "blackmanharris", 4096, 0)
    _, after = signal.welch(damaged.sum(axis=1), RATE, "blackmanharris", 4096, 0)
    kept = signal.medfilt(after / before, 5) > 0.5
    # Past the recording's own top, the ratio is that of two noise floors.
    lost_for_good = np.convolve(kept, np.ones(40))[39:] == 0
    lost_for_good[hz < 1000] = False
    return float(hz[lost_for_good.argmax() - 1])
