"""Damages a piece of music, restores it from the command line, and says what to listen to."""

import subprocess
import sys
from pathlib import Path

import soundfile
import soxr

CLIP = Path(__file__).with_name("clip.flac")
GAP_SECONDS = 4.2, 4.5
DULL_RATE = 8600  # a round trip through this rate is flat up to 4 kHz


def main(folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    original = folder / "original.flac"
    damaged = folder / "damaged.flac"
    restored = folder / "restored.flac"
    music, rate = soundfile.read(CLIP)
    soundfile.write(original, music, rate)
    narrow = soxr.resample(music, rate, DULL_RATE)
    dull = soxr.resample(narrow, DULL_RATE, rate)
    start, end = GAP_SECONDS
    dull[round(start * rate) : round(end * rate)] = 0
    soundfile.write(damaged, dull, rate)

    arguments = ["restore", str(damaged), "-o", str(restored), "--model", "lite", "--overwrite"]
    print("a2sb-trt", *arguments, flush=True)
    subprocess.run([sys.executable, "-m", "a2sb_trt_tools", *arguments], check=True)
    print(
        "\nListen to these, in this order:",
        f"  {damaged}    nothing above 4 kHz, and a dropout at {start} s",
        f"  {restored}   restored by lite, our small model (not the paper's)",
        f"  {original}   the music as it was",
        "The music is pirate1_theme1 from Naev, by Olivier Bérubé (CC0). lite has never heard it.",
        sep="\n",
    )


if __name__ == "__main__":
    main(Path(sys.argv[1]))
