"""The protocol's kinds of damage, and for each the ways to mend it that learn nothing."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import soxr
from numpy.typing import NDArray

from a2sb_trt.audio.signal import ArraySignal, ReadBuffer
from a2sb_trt.errors import InputError
from a2sb_trt.tasks import BandwidthExtension, Inpainting
from a2sb_trt.tasks.inpainting.prediction import PredictGaps
from a2sb_trt_kernels.interface import FFT, HANN, HOP, RATE, Floats
from a2sb_trt_tools import lossy
from a2sb_trt_tools.evaluation.metrics import HZ, spectrogram

TOP_HZ = 16_000  # where scoring the damaged part stops, as most music is lossy above it
_PERIOD = 5 * RATE  # samples, with one gap in the middle of each period
_NEAR = RATE // 20  # 50 ms, on each side of a gap
_HOLDS_A_FRAME_MS = 60  # a shorter gap may have no frame wholly inside it
_FALL_DB = 9  # by which shaped noise falls in an octave
_HISS_DB = -25  # against the music
_LEAD_IN = 2 * RATE  # samples of hiss alone, before the music
_LEAD_IN_MARGIN = RATE // 4  # at each end of the lead-in, which is not scored as a pause

Cells = tuple[NDArray[np.intp] | slice, slice]  # frames, and bins
Mend = Callable[[Floats], Floats]


def fit(audio: Floats, length: int) -> Floats:
    """The audio cut to `length` samples, or padded to them with silence."""
    padding = [(0, 0)] * audio.ndim
    padding[0] = (0, max(length - len(audio), 0))
    return np.pad(audio[:length], padding)


def frames_centred_in(start: int, stop: int) -> NDArray[np.intp]:
    """The frames whose centres lie from one sample to another, both included."""
    return np.arange(math.ceil(start / HOP), stop // HOP + 1)


def _overlap_add(spectra: NDArray[np.complex64], length: int) -> Floats:
    """The inverse of `spectrogram`."""
    audio = np.zeros(len(spectra) * HOP + FFT, np.float32)
    waves = np.fft.irfft(spectra) * HANN / (HANN @ HANN / HOP)
    for frame, wave in enumerate(waves):
        audio[frame * HOP : frame * HOP + FFT] += wave
    return audio[FFT // 2 : FFT // 2 + length]


@dataclass(frozen=True)
class Cutoff:
    """Everything above a frequency is lost, by resampling."""

    hz: float
    stereo: bool = False

    def __post_init__(self) -> None:
        if not 500 <= self.hz <= TOP_HZ - 500:
            raise InputError(f"the cutoff is {self.hz:g} Hz: give 500 to {TOP_HZ - 500}")

    @property
    def name(self) -> str:
        name = f"{self.hz / 1000:g}kHz"
        return f"{name}-stereo" if self.stereo else name

    def task(self, length: int, fill: str = "auto") -> BandwidthExtension:
        return BandwidthExtension(self.hz)

    def damaged_cells(self, length: int) -> Cells | None:
        return slice(None), slice(*np.searchsorted(HZ, [self.hz, TOP_HZ]))

    def damage(self, clean: Floats) -> Floats:
        narrow = soxr.resample(clean, RATE, 2 * self.hz)
        return fit(soxr.resample(narrow, 2 * self.hz, RATE), len(clean))

    def baselines(self) -> dict[str, Mend]:
        return {} if self.stereo else {"shaped noise": self.shaped_noise}

    def shaped_noise(self, damaged: Floats) -> Floats:
        """Add noise above the cutoff, which in each frame continues the top known half-octave."""
        known = slice(*np.searchsorted(HZ, [self.hz / 2**0.5, self.hz]))
        level = np.square(np.abs(spectrogram(damaged)[:, known])).mean(axis=1, keepdims=True) ** 0.5
        # The slope starts from the middle of that half-octave.
        octaves = np.log2(np.maximum(HZ / self.hz, 1)) + 0.25
        slope = np.where(self.hz <= HZ, 10 ** (-_FALL_DB / 20 * octaves), 0)
        # The spectrogram of real noise, as random phases would cancel where frames overlap.
        white = np.random.default_rng(0).standard_normal(len(damaged), np.float32)
        shaped = spectrogram(white) * level * (slope / np.sqrt(HANN @ HANN)).astype(np.float32)
        return damaged + _overlap_add(shaped, len(damaged))


@dataclass(frozen=True)
class Hiss:
    """A tape's hiss under the music and in a lead-in, and then a cutoff that must be found."""

    cutoff: Cutoff
    stereo = False

    @property
    def name(self) -> str:
        return f"{self.cutoff.name}-hiss"

    def task(self, length: int, fill: str = "auto") -> BandwidthExtension:
        return BandwidthExtension()

    def with_lead_in(self, clip: Floats) -> Floats:
        """The clean audio of this case: the clip after a silence, cut to its own length."""
        return np.pad(clip, (_LEAD_IN, 0))[: len(clip)]

    def pause_frames(self) -> NDArray[np.intp]:
        return frames_centred_in(_LEAD_IN_MARGIN, _LEAD_IN - _LEAD_IN_MARGIN)

    def music_frames(self, length: int) -> NDArray[np.intp]:
        return frames_centred_in(_LEAD_IN, length)

    def damaged_cells(self, length: int) -> Cells | None:
        """None if there is less music than lead-in."""
        return self.cutoff.damaged_cells(length) if length >= 2 * _LEAD_IN else None

    def damage(self, clean: Floats) -> Floats:
        level = np.sqrt(np.square(clean[_LEAD_IN:]).mean()) * 10 ** (_HISS_DB / 20)
        white = np.random.default_rng(0).standard_normal(len(clean), np.float32)
        return self.cutoff.damage(clean + level * white)

    def baselines(self) -> dict[str, Mend]:
        return self.cutoff.baselines()


@dataclass(frozen=True)
class Gaps:
    """A stretch of silence in every five seconds."""

    ms: float
    stereo = False

    def __post_init__(self) -> None:
        if not 0.1 <= self.ms <= 1600:
            raise InputError(f"the gaps are {self.ms:g} ms long: give 0.1 to 1600")

    @property
    def name(self) -> str:
        return f"{self.ms:g}ms"

    def gaps(self, length: int) -> list[slice]:
        size = round(self.ms * RATE / 1000)
        starts = range((_PERIOD - size) // 2, length // _PERIOD * _PERIOD, _PERIOD)
        return [slice(start, start + size) for start in starts]

    def task(self, length: int, fill: str) -> Inpainting:
        return Inpainting([(gap.start / RATE, gap.stop / RATE) for gap in self.gaps(length)], fill)

    def near(self, length: int) -> list[slice]:
        """The samples within 50 ms of each gap."""
        return [slice(gap.start - _NEAR, gap.stop + _NEAR) for gap in self.gaps(length)]

    def damaged_cells(self, length: int) -> Cells | None:
        """The frames wholly inside a gap, or those that meet one too short to hold a frame.

        None if the audio is too short to have a gap.
        """
        inset = FFT // 2 if self.ms >= _HOLDS_A_FRAME_MS else -FFT // 2
        gaps = self.gaps(length)
        if not gaps:
            return None
        frames = [frames_centred_in(gap.start + inset, gap.stop - inset) for gap in gaps]
        return np.concatenate(frames), slice(1, np.searchsorted(HZ, TOP_HZ))

    def damage(self, clean: Floats) -> Floats:
        holed = clean.copy()
        for gap in self.gaps(len(clean)):
            holed[gap] = 0
        return holed

    def baselines(self) -> dict[str, Mend]:
        return {"cross-fade": self.cross_fade, "prediction alone": self._prediction}

    def _prediction(self, damaged: Floats) -> Floats:
        gaps = [[range(gap.start, gap.stop) for gap in self.gaps(len(damaged))]]
        buffer = ReadBuffer(ArraySignal(damaged, RATE), 0, len(damaged))
        blocks = PredictGaps(RATE, gaps, gaps).filled(buffer, 0, len(damaged))
        return np.concatenate(list(blocks))[:, 0]

    def cross_fade(self, damaged: Floats) -> Floats:
        """The audio on both sides, mirrored into the gap and cross-faded at equal power."""
        mended = damaged.copy()
        for gap in self.gaps(len(damaged)):
            size = gap.stop - gap.start
            before = damaged[gap.start - size : gap.start]
            after = damaged[gap.stop : gap.stop + size]
            angle = np.linspace(0, np.pi / 2, size)
            mended[gap] = np.cos(angle) * before[::-1] + np.sin(angle) * after[::-1]
        return mended


@dataclass(frozen=True)
class Codec:
    """A real encoder. It hears stereo, since that decides how it spends its bits."""

    codec: str
    kbit: int
    stereo = True

    def __post_init__(self) -> None:
        if self.codec not in lossy.CODECS:
            raise InputError(f"there is no codec {self.codec}: choose {', '.join(lossy.CODECS)}")
        if not 32 <= self.kbit <= 256:
            raise InputError(f"the bit rate is {self.kbit} kbit/s: give 32 to 256")

    @property
    def name(self) -> str:
        return f"{self.codec}-{self.kbit}k"

    def task(self, length: int, fill: str = "auto") -> BandwidthExtension:
        return BandwidthExtension()

    def damaged_cells(self, length: int) -> Cells | None:
        return slice(None), slice(1, np.searchsorted(HZ, TOP_HZ))

    def damage(self, clean: Floats) -> Floats:
        return lossy.round_trip(clean, self.codec, self.kbit)

    def baselines(self) -> dict[str, Mend]:
        return {}


Case = Cutoff | Hiss | Gaps | Codec
CODECS = Codec("mp3", 32), Codec("mp3", 64), Codec("mp3", 96)
CUTOFFS = Cutoff(4000), Cutoff(8000), Cutoff(12000)
GAPS = Gaps(2), Gaps(20), Gaps(80), Gaps(300), Gaps(500), Gaps(1000)
STEREO_CUTOFF = Cutoff(6000, stereo=True)
HISS = Hiss(Cutoff(6000))
USUAL_CASES: Sequence[Case] = *CUTOFFS, *CODECS, *GAPS, STEREO_CUTOFF, HISS
