"""Damages a piece of music, restores it from the command line, and says what to listen to."""

import subprocess
import sys
from pathlib import Path

import soundfile
import soxr

CLIP = Path(__file__).with_name("clip.flac")
GAP_SECONDS = 4.2, 4.5


def main(folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    original, damaged, restored = (
        folder / f"{n}.flac" for n in ("original", "damaged", "restored")
    )
    music, rate = soundfile.read(CLIP)
    soundfile.write(original, music, rate)
    dull = soxr.resample(soxr.resample(music, rate, 8600), 8600, rate)  # flat up to 4 kHz
    start, end = GAP_SECONDS
    dull[round(start * rate) : round(end * rate)] = 0
    soundfile.write(damaged, dull, rate)

    options = "--model lite --overwrite"
    arguments = ["restore", str(damaged), "-o", str(restored), *options.split()]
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
