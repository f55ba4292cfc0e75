"""Ways to lose a high band, and where the loss truly begins."""

import io
from collections.abc import Callable

import av
import numpy as np
import soxr
from scipy import signal

from a2sb_trt.audio.signal import Samples

RATE = 44_100
LOW_RATES = 8000, 11025, 16000, 22050, 24000, 32000
Damage = Callable[[Samples, np.random.Generator], Samples]
Addition = Callable[[Samples, float, np.random.Generator], Samples]  # also given the knee

_MARGIN_DB = 10, 25  # from which the music's least lead over a loud noise, at the knee, is drawn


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
    return resampled_at(audio, rng.choice(LOW_RATES))


def resampled_at(audio: Samples, rate: int) -> Samples:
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


def hiss(audio: Samples, _knee_hz: float, rng: np.random.Generator) -> Samples:
    """White noise, 40 to 60 dB below the music."""
    return audio + rng.normal(0, audio.std() * 10 ** rng.uniform(-3, -2), audio.shape)


def dither(audio: Samples, _knee_hz: float, rng: np.random.Generator) -> Samples:
    return np.rint(audio * 2**15 + rng.triangular(-1, 0, 1, audio.shape)) / 2**15


def _under(audio: Samples, noise: Samples, knee_hz: float, rng: np.random.Generator) -> Samples:
    """Add noise 20 to 40 dB below the music; or less, if it would bury the edge beyond finding."""
    hz, of_music = signal.welch(audio[:, 0], RATE, "blackmanharris", 2048, 0)
    _, of_noise = signal.welch(noise[:, 0], RATE, "blackmanharris", 2048, 0)
    near = (hz > 0.8 * knee_hz) & (hz < knee_hz)
    burying_gain = np.sqrt(np.median(of_music[near] / of_noise[near]))
    gain = audio.std() / noise.std() * 10 ** rng.uniform(-2, -1)
    highest_gain = burying_gain * 10 ** (-rng.uniform(*_MARGIN_DB) / 20)
    return np.asarray(audio + noise * min(gain, highest_gain))


def loud_hiss(audio: Samples, knee_hz: float, rng: np.random.Generator) -> Samples:
    return _under(audio, rng.standard_normal(audio.shape), knee_hz, rng)


def whistle(audio: Samples, _knee_hz: float, rng: np.random.Generator) -> Samples:
    """Mains hum, and the tone of a radio or a television, each 20 to 45 dB below the music."""
    phase = 2 * np.pi * np.arange(len(audio)) / RATE
    mains_hz = rng.choice([50, 60])
    hum = sum(np.sin(harmonic * mains_hz * phase) / harmonic for harmonic in range(1, 8))
    tone = np.sin(rng.choice([9000, 10_000, 15_625, 15_734, 19_000]) * phase)
    hum_gain, tone_gain = audio.std() * 10 ** rng.uniform(-2.25, -1, 2)
    return np.asarray(audio + (hum_gain * hum + tone_gain * tone)[:, None])


def video_tape(audio: Samples, knee_hz: float, rng: np.random.Generator) -> Samples:
    return whistle(loud_hiss(audio, knee_hz, rng), knee_hz, rng)


def faint_video_tape(audio: Samples, knee_hz: float, rng: np.random.Generator) -> Samples:
    return whistle(hiss(audio, knee_hz, rng), knee_hz, rng)


def early_disc(audio: Samples, rng: np.random.Generator) -> Samples:
    """A roll-off from 3 to 7 kHz."""
    order = rng.choice([8, 12])
    return _filtered(signal.butter(order, rng.uniform(3000, 7000), fs=RATE, output="sos"), audio)


def record_noise(audio: Samples, knee_hz: float, rng: np.random.Generator) -> Samples:
    """Surface noise and crackle, which end at the transfer's own edge, from 11 to 17 kHz."""
    is_click = rng.uniform(size=(len(audio), 1)) < rng.uniform(5, 100) / RATE
    noise = rng.standard_normal(audio.shape) + is_click * rng.laplace(0, 15, audio.shape)
    tilt = signal.butter(1, rng.uniform(2000, 8000), fs=RATE, output="sos")
    edge = signal.ellip(10, 0.2, 90, rng.uniform(11_000, 17_000), fs=RATE, output="sos")
    return _under(audio, _filtered(np.vstack([tilt, edge]), noise), knee_hz, rng)


def crudely_resampled(audio: Samples, rate: int, linear: bool) -> Samples:
    """Down to a rate with care, and up again by holding each sample or by joining them."""
    low = soxr.resample(audio, RATE, rate)
    places = np.arange(len(audio)) * rate / RATE
    if not linear:
        places = np.floor(places)
    return np.stack([np.interp(places, np.arange(len(low)), each) for each in low.T], axis=1)


def true_knee_hz(clean: Samples, damaged: Samples) -> float:
    """Above this, the sum of the channels has lost more than 3 dB."""
    hz, before = signal.welch(clean.sum(axis=1), RATE, "blackmanharris", 4096, 0)
    _, after = signal.welch(damaged.sum(axis=1), RATE, "blackmanharris", 4096, 0)
    kept = signal.medfilt(after / before, 5) > 0.5
    # Past the recording's own top, the ratio is that of two noise floors.
    lost_for_good = np.convolve(kept, np.ones(40))[39:] == 0
    lost_for_good[hz < 1000] = False
    return float(hz[lost_for_good.argmax() - 1])
