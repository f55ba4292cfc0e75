"""Whether the restored band jumps at the edges of blocks, on artists that lite has not heard.

bash training/fetch-corpus.sh music && python -m benchmarks.seams music [MODEL]
"""

import sys
from pathlib import Path

import numpy as np

from a2sb_trt import Options, Restorer
from a2sb_trt.sampler.bridge import BLOCK
from a2sb_trt_kernels.interface import RATE, Floats
from a2sb_trt_tools.evaluation.cases import Cutoff
from a2sb_trt_tools.evaluation.clips import find_references
from a2sb_trt_tools.evaluation.metrics import spectrogram

SECONDS = 40
CASE = Cutoff(4000)
_BINS = slice(192, 736)  # 4 to 16 kHz
_BINS_A_BAND = 32


def _seam(audio: Floats) -> float:
    """How much more the envelope jumps across a block's edge than across the middle of one."""
    power = np.abs(spectrogram(audio)[:, _BINS]) ** 2 + 1e-8
    envelope = np.log10(power.reshape(len(power), -1, _BINS_A_BAND).mean(axis=2))
    jumps = np.abs(envelope[4:] - envelope[:-4]).mean(axis=1)  # entry j is around frame j + 2
    middles = (np.arange(len(jumps)) + 2 + BLOCK // 4) % BLOCK > BLOCK // 2
    return float(jumps[BLOCK - 2 :: BLOCK].mean() / jumps[middles].mean())


def main(folder: Path, model: str) -> None:
    clips = [each.read() for each in find_references(folder, SECONDS)]
    clips = [clip for clip in clips if len(clip) >= (SECONDS - 1) * RATE]
    print(f"{len(clips)} clips; the original: {np.mean([*map(_seam, clips)]):.2f}")
    with Restorer(model) as restorer:
        for options in (Options(), Options(preset="fast")):
            seams = []
            for clip in clips:
                task = CASE.task(len(clip))
                restored, _ = restorer.restore_array(CASE.damage(clip), RATE, task, options)
                seams.append(_seam(restored))
            print(f"{options.preset}: {np.mean(seams):.2f}", flush=True)


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2] if sys.argv[2:] else "lite")
