"""How much of a recording's steady noise gets a band, by kind of noise.

python -m benchmarks.steady_noise MUSIC [TRACKS]

The noise is 25 dB under the music. Each track is restored with it and without it, from a named
cutoff, so that the finder of cutoffs plays no part. TRACKS takes only so many, evenly spaced.
"""

import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np

from a2sb_trt import BandwidthExtension, Restorer
from a2sb_trt_kernels.interface import HOP, RATE, Floats
from a2sb_trt_tools.evaluation.cases import TOP_HZ, Cutoff
from a2sb_trt_tools.evaluation.clips import find_references
from a2sb_trt_tools.evaluation.metrics import HZ, spectrogram

_SECONDS = 8.5
_NOISE_DB = -25
_CUTOFF_SHARE = 0.94  # of the edge, which is where the finder puts it
_PAUSE_MARGIN = RATE // 4
_TURN_HZ = 78 / 60
_SWELL_DB = 1
_CLICKS_A_SECOND = 40
_CLICK_LEVEL = 6  # times the noise's


class Kind(NamedTuple):
    colour: str
    edge_hz: int
    pause_seconds: int  # of noise alone, before the music
    runs_on: bool  # whether the noise goes on above the music's edge


KINDS = (
    Kind("white", 4000, 2, runs_on=False),
    Kind("pink", 6000, 0, runs_on=False),
    Kind("tape", 8000, 0, runs_on=True),
    Kind("disc", 5000, 2, runs_on=False),
)


def noise_of(colour: str, length: int) -> Floats:
    """With a power of 1. A disc's swells with each turn, and crackles."""
    rng = np.random.default_rng(0)
    hz = np.maximum(np.fft.rfftfreq(length, 1 / RATE), 30)
    powers = {
        "white": np.ones_like(hz),
        "pink": 1 / hz,
        "tape": (1 + 200 / hz) / (1 + (hz / 9000) ** 2),
        "disc": (1 + (150 / hz) ** 2) / (1 + (hz / 2500) ** 2),
    }
    noise = np.fft.irfft(np.fft.rfft(rng.standard_normal(length)) * powers[colour] ** 0.5, length)
    if colour == "disc":
        turns = _TURN_HZ * np.arange(length) / RATE
        noise *= 10 ** (_SWELL_DB / 20 * np.sin(2 * np.pi * turns))
        clicks = rng.laplace(size=length)
        clicks[rng.random(length) >= _CLICKS_A_SECOND / RATE] = 0
        noise += np.convolve(_CLICK_LEVEL * noise.std() * clicks, np.hanning(7), "same")
    return np.asarray(noise / noise.std(), np.float32)


def _added_power(restorer: Restorer, audio: Floats, kind: Kind, mode: str) -> Floats:
    """In each frame, above the edge."""
    task = BandwidthExtension(_CUTOFF_SHARE * kind.edge_hz, mode=mode)
    restored, _ = restorer.restore_array(audio, RATE, task)
    bins = slice(*np.searchsorted(HZ, [kind.edge_hz, TOP_HZ]))
    return np.asarray(np.square(np.abs(spectrogram(restored - audio)[:, bins])).mean(axis=1))


def _ratio_db(power: Floats, other: Floats) -> float:
    return float(10 * np.log10((power.mean() + 1e-30) / (other.mean() + 1e-30)))


def row_of(restorer: Restorer, clips: list[Floats], kind: Kind) -> str:
    low_pass = Cutoff(kind.edge_hz).damage
    lead_in = kind.pause_seconds * RATE
    pause = slice(_PAUSE_MARGIN // HOP, (lead_in - _PAUSE_MARGIN) // HOP)
    music = slice(lead_in // HOP, None)
    falls = []
    shifts = []
    for clip in clips:
        dull = low_pass(np.pad(clip, (lead_in, 0))[: round(_SECONDS * RATE)])
        level = clip[: len(dull) - lead_in].std() * 10 ** (_NOISE_DB / 20)
        noise = level * noise_of(kind.colour, len(dull))
        noisy = dull + (noise if kind.runs_on else low_pass(noise))
        band = _added_power(restorer, noisy, kind, "add")
        shifts.append(_ratio_db(band[music], _added_power(restorer, dull, kind, "add")[music]))
        if lead_in:
            unallowed = _added_power(restorer, noisy[:lead_in], kind, "replace")
            falls.append(_ratio_db(unallowed[pause], band[pause]))

    cells = [f"{kind.colour}, runs on" if kind.runs_on else kind.colour, f"{kind.edge_hz} Hz"]
    cells.append(f"{np.median(falls):.0f} dB" if falls else "no pause")
    cells += [f"{np.mean(np.abs(shifts) <= limit_db):.0%}" for limit_db in (6, 3)]
    return f"| {' | '.join(cells)} |"


def main(folder: Path, tracks: int | None) -> None:
    references = find_references(folder, _SECONDS)
    if tracks:
        references = references[:: max(len(references) // tracks, 1)][:tracks]
    clips = [clip for clip in (each.read() for each in references) if len(clip) > 3 * RATE]
    print(f"{len(clips)} tracks\n")
    print("| noise | edge | fall in the pause | within 6 dB | within 3 dB |\n|---|" + "--:|" * 4)
    with Restorer("lite") as restorer:
        for kind in KINDS:
            print(row_of(restorer, clips, kind), flush=True)


if __name__ == "__main__":
    main(Path(sys.argv[1]), int(sys.argv[2]) if sys.argv[2:] else None)
