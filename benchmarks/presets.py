"""What each preset costs and gives, on artists that lite has not heard.

bash training/fetch-corpus.sh music && python -m benchmarks.presets music [MODEL]
"""

import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import soundfile
import soxr
from numpy.lib.stride_tricks import sliding_window_view

from a2sb_trt import BandwidthExtension, Inpainting, Options, Restorer
from a2sb_trt.audio.signal import Samples
from a2sb_trt.bridge import BLOCK
from a2sb_trt.catalogue import find_model
from a2sb_trt.tasks import steps_for
from a2sb_trt_kernels.interface import FFT, HANN, HOP, RATE
from a2sb_trt_tools.train.tracks import find_tracks

SECONDS = 15
GAPS = [(start, start + 0.3) for start in (2.35, 7.35, 12.35)]


def _clips(folder: Path) -> Iterator[Samples]:
    for track in find_tracks(folder):
        if track.held_out and track.length > 2 * SECONDS * track.rate:
            audio, _ = soundfile.read(track.path, SECONDS * track.rate, track.length // 3)
            yield soxr.resample(audio.reshape(len(audio), -1).mean(axis=1), track.rate, RATE)


def _power(audio: Samples, low_hz: float) -> Samples:
    """(frames, bins) up to 16 kHz."""
    bins = np.fft.rfft(sliding_window_view(audio, FFT)[::HOP] * HANN)
    band = bins[:, int(low_hz * FFT / RATE) + 1 : 16_000 * FFT // RATE]
    return np.asarray(np.abs(band) ** 2 + 1e-8)


def _scores(true: Samples, found: Samples) -> tuple[float, float]:
    """LSD, and the level against the truth in dB."""
    lsd = np.sqrt(np.square(np.log10(true / found)).mean(axis=1)).mean()
    return float(lsd), 10 * np.log10(found.mean() / true.mean())


def _seam(found: Samples) -> float:
    """How much more the envelope jumps across a block's edge than across the middle of one."""
    envelope = np.log10(found[:, : found.shape[1] // 32 * 32].reshape(len(found), -1, 32).mean(2))
    jumps = np.abs(envelope[4:] - envelope[:-4]).mean(axis=1)  # entry j is around frame j + 4
    middles = (np.arange(len(jumps)) + 4 + BLOCK // 4) % BLOCK > BLOCK // 2
    return float(jumps[BLOCK - 4 :: BLOCK].mean() / jumps[middles].mean())


def _measure(restorer: Restorer, clip: Samples, options: Options | None) -> list[float]:
    dull = soxr.resample(soxr.resample(clip, RATE, 8820), 8820, RATE)
    holed, inside = clip.copy(), [slice(round(a * RATE), round(b * RATE)) for a, b in GAPS]
    for gap in inside:
        holed[gap] = 0
    windows = [0]
    if options:
        dull, _ = restorer.restore_array(
            dull,
            RATE,
            BandwidthExtension(4000),
            options,
            progress=lambda p: windows.append(p.windows),
        )
        holed, _ = restorer.restore_array(holed, RATE, Inpainting(GAPS), options)
    true, found = (np.vstack([_power(each[gap], 0) for gap in inside]) for each in (clip, holed))
    band = _power(dull, 4000)
    return [windows[-1], *_scores(_power(clip, 4000), band), _seam(band), *_scores(true, found)]


def main(folder: Path, model: str) -> None:
    clips = list(_clips(folder))
    steps = steps_for(Inpainting(), Options(preset="fast"), find_model(model).default_steps)
    rows = {
        "the damaged input": None,
        "default": Options(),
        "fast": Options(preset="fast"),
        "fast's steps, with overlap": Options(steps=steps),
    }
    print(f"| {len(clips)} clips | windows | band: LSD | level | seams | gaps: LSD | level |")
    print("|---|" + "--:|" * 6)
    seams = np.mean([_seam(_power(clip, 4000)) for clip in clips])
    print(f"| the original | 0 | 0 | 0 dB | {seams:.2f} | 0 | 0 dB |")
    with Restorer(model) as restorer:
        for name, options in rows.items():
            means = np.mean([_measure(restorer, clip, options) for clip in clips], axis=0)
            cells = "{:.0f} | {:.2f} | {:+.1f} dB | {:.2f} | {:.2f} | {:+.1f} dB".format(*means)
            print(f"| {name} | {cells} |", flush=True)


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2] if sys.argv[2:] else "lite")
