"""Whether varied jobs write the same bytes as in another checkout, and their processor time.

    python -m benchmarks.same_bits OTHER_PYTHON [ROUNDS]

OTHER_PYTHON is the interpreter of an environment with the other checkout. Run it after a change
that should change no audio. Each job runs in turns on both, and its quickest round counts.
"""

import hashlib
import os
import resource
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
import soundfile

from benchmarks.common import synthetic_checkpoint, write_music

_RATE = 44_100
_GAPS = "--gap 1:1.002 --gap 3:3.03@2 --gap 5:5.3 --gap 5.4:5.5@1"
_JOBS = {
    "an MP3, by default": "song.mp3 -o out.flac",
    "a named cutoff, in 6 steps": "short.flac -o out.flac --task bwe --cutoff 4k --steps 6",
    "16 kHz mono, raised": "16k.wav -o out.wav",
    "guided gaps at 96 kHz": f"96k.wav -o out.wav --task inpaint {_GAPS}",
    "found dropouts at 48 kHz": "dropouts.wav -o out.wav --task inpaint",
    "the network's fill, fast": f"short.flac -o out.aiff {_GAPS} --fill network --preset fast",
    "a preview": "song.mp3 -o out.wav --start 9 --end 11 --steps 4 --gap 9.5:9.7 --stereo lr",
    "four channels with their own cutoffs": "four.wav -o out.wav --subtype PCM_32",
    "a dull section": "sections.wav -o out.caf --task bwe",
    "a pipe": "- -o out.wav --cutoff 5k --gap 2:2.2 --seed 7",
    "tags, to MP3": "song.mp3 -o out.mp3 --task inpaint --gap 2:2.01",
    "ONNX Runtime": "16k.wav -o out.wav --backend onnxruntime",
    "the published architecture": "tiny.wav -o out.wav --cutoff 4k --steps 3 --model {model}",
}


class Outcome(NamedTuple):
    sha256: str
    seconds: float


def _dull(audio: np.ndarray, hz: float) -> np.ndarray:
    spectrum = np.fft.rfft(audio, axis=0)
    spectrum[np.fft.rfftfreq(len(audio), 1 / _RATE) > hz] = 0
    return np.fft.irfft(spectrum, len(audio), axis=0)


def _write_inputs(folder: Path) -> None:
    song = write_music(folder / "song.flac", 30, channels=2)
    encoding = "-b:a", "64k", "-metadata", "title=Song"
    subprocess.run(
        ["ffmpeg", "-v", "error", "-i", song, *encoding, folder / "song.mp3"], check=True
    )
    write_music(folder / "short.flac", 8, channels=2)
    write_music(folder / "tiny.wav", 2)
    write_music(folder / "16k.wav", 20, 16_000)
    write_music(folder / "96k.wav", 8, 96_000, channels=2)

    audio, rate = soundfile.read(write_music(folder / "dropouts.wav", 20, 48_000, channels=2))
    for second, samples in enumerate((20, 100, 500, 2000, 9000), 2):
        audio[second * rate :][:samples] = 0
    soundfile.write(folder / "dropouts.wav", audio, rate)

    music = soundfile.read(song)[0] / 2
    columns = [_dull(music[: 8 * _RATE, n % 2], 3000 * 1.5**n) for n in range(4)]
    soundfile.write(folder / "four.wav", np.stack(columns, axis=1), _RATE)
    mono = music[:, 0]
    parts = mono[: 10 * _RATE], _dull(np.resize(mono, 40 * _RATE), 5000), mono[: 10 * _RATE]
    soundfile.write(folder / "sections.wav", np.concatenate(parts), _RATE)


def _run(python: str, words: list[str], folder: Path) -> float:
    """The processor time of a command. Each checkout has caches of its own."""
    cache = folder / hashlib.sha256(python.encode()).hexdigest()
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    with (folder / "16k.wav").open("rb") as pipe:
        subprocess.run(
            [python, "-m", "a2sb_trt_tools", *words],
            cwd=folder,
            env=os.environ | {"XDG_CACHE_HOME": str(cache), "XDG_DATA_HOME": str(cache)},
            stdin=pipe,
            capture_output=True,
            check=True,
        )
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def _restore(python: str, job: str, model: str, folder: Path) -> Outcome:
    words = job.format(model=model).split()
    seconds = _run(python, ["restore", *words], folder)
    output = folder / words[words.index("-o") + 1]
    outcome = Outcome(hashlib.sha256(output.read_bytes()).hexdigest(), seconds)
    output.unlink()
    return outcome


def main(other: str, rounds: int, folder: Path) -> bool:
    _write_inputs(folder)
    checkpoint = synthetic_checkpoint("small", folder / "small.ckpt")
    pythons = {"other": other, "this": sys.executable}
    for side, python in pythons.items():
        _run(python, ["build", "--checkpoint", str(checkpoint), "-o", f"{side}/model"], folder)
        _restore(python, _JOBS["a pipe"], "", folder)  # which fills its caches

    all_same = True
    for name, job in _JOBS.items():
        outcomes: dict[str, list[Outcome]] = {side: [] for side in pythons}
        for _ in range(rounds):
            for side, python in pythons.items():
                outcomes[side].append(_restore(python, job, f"{side}/model", folder))
        same = len({each.sha256 for side in outcomes.values() for each in side}) == 1
        all_same &= same
        theirs, ours = (min(each.seconds for each in side) for side in outcomes.values())
        verdict = "the same bytes" if same else "OTHER BYTES"
        print(
            f"{name}: {verdict}, {ours:.2f} s for {theirs:.2f} s, {ours / theirs:.3f}x", flush=True
        )
    return all_same


if __name__ == "__main__":
    round_count = int(sys.argv[2]) if len(sys.argv) > 2 else 3
    with tempfile.TemporaryDirectory() as temporary:
        sys.exit(not main(sys.argv[1], round_count, Path(temporary)))
