"""Restoring clips as a PyTorch DataLoader asks for them, in its worker processes.

    python examples/data_loader.py FOLDER

Each worker loads the model for itself, at its first clip. The same clip always gets the same audio.
"""

import sys
from pathlib import Path

import soundfile
import soxr
import torch
from torch import Tensor
from torch.utils.data import DataLoader, Dataset

from a2sb_trt import BandwidthExtension, Inpainting, Restorer

RATE = 44_100
SECONDS = 2  # of each file
TASKS = Inpainting(), BandwidthExtension()  # with no arguments, each finds its own damage


class RestoredClips(Dataset[tuple[Tensor, float]]):
    """The start of each file as (2, samples), and the frequency above which it is generated."""

    def __init__(self, paths: list[Path], restorer: Restorer) -> None:
        self.paths = paths
        self.restorer = restorer

    def __len__(self) -> int:
        return len(self.paths)

    def __getitem__(self, index: int) -> tuple[Tensor, float]:
        with soundfile.SoundFile(self.paths[index]) as file:
            samples = file.read(SECONDS * file.samplerate, "float32", always_2d=True)
        waveform = torch.from_numpy(samples.T)  # (channels, samples), as torchaudio.load gives
        restored, rate, report = self.restorer.restore_array_with_report(
            waveform, file.samplerate, TASKS, channels_first=True
        )
        # The clips of a batch need one rate and one shape.
        clip = torch.from_numpy(soxr.resample(restored.T, rate, RATE).T)
        stereo = clip[:2].expand(2, -1)
        padded = torch.nn.functional.pad(stereo, (0, SECONDS * RATE - stereo.shape[1]))
        return padded, float(report.cutoff_hz or RATE / 2)


def main(folder: Path) -> None:
    paths = sorted(path for path in folder.rglob("*") if path.suffix in (".wav", ".flac", ".mp3"))
    with Restorer() as restorer:
        # CUDA does not survive a fork, so the workers are spawned.
        clips = RestoredClips(paths, restorer)
        loader = DataLoader(clips, batch_size=4, num_workers=1, multiprocessing_context="spawn")
        for batch, cutoffs_hz in loader:
            print(f"a batch of {tuple(batch.shape)}, generated above {cutoffs_hz.tolist()} Hz")


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    main(Path(sys.argv[1]))
