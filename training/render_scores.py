"""Adds acoustic instruments to a training folder: generated scores, played by FluidSynth.

python training/render_scores.py FOLDER SOUNDFONT
"""

import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import mido
import numpy as np
import soundfile

PIECES, SECONDS, RATE = 200, 14, 44_100
TOP_KHZ = 16  # most of a SoundFont's samples were recorded at 32 kHz


class Instrument(NamedTuple):
    programs: Sequence[int]  # General MIDI, from 0
    lowest: int
    highest: int
    most_notes: int  # at once


PIANO = Instrument((0, 1), 36, 88, 4)
VOICE = Instrument((52, 53, 54), 48, 76, 2)
_BASS = Instrument((32, 33, 34, 35, 43, 58, 70), 28, 50, 1)
_OTHERS = (
    Instrument((4, 6, 7, 16, 19, 21), 40, 84, 4),  # keyboards and organs
    Instrument((9, 11, 12, 13, 14, 15), 55, 91, 2),  # mallets
    Instrument((24, 25, 26, 27, 29, 30, 46, 104, 105, 107), 40, 76, 4),  # plucked strings
    Instrument((40, 41, 110), 55, 88, 1),  # fiddles
    Instrument((42, 44, 45, 48, 49), 38, 80, 3),  # low strings and sections
    Instrument((56, 57, 59, 60, 61), 48, 76, 2),  # brass
    Instrument((22, 64, 65, 66, 68, 69, 71), 50, 80, 1),  # reeds
    Instrument((72, 73, 74, 75), 62, 91, 1),  # flutes
)
_SCALES = ((0, 2, 4, 5, 7, 9, 11), (0, 2, 3, 5, 7, 8, 10), (0, 2, 3, 5, 7, 9, 10))
_DRUMS, _DRUM_CHANNEL = ((35, 36), (37, 38, 40), (42, 44, 51, 69, 70), (45, 46, 49, 54, 63)), 9
_BAR = 16  # sixteenth notes, which are also the file's ticks

Note = tuple[int, int, int, int]  # first tick, ticks, pitch, velocity


def _part(
    instrument: Instrument, key: Sequence[int], chords: Sequence[int], rng: np.random.Generator
) -> Iterator[Note]:
    pitches = [p for p in range(instrument.lowest, instrument.highest + 1) if p % 12 in key]
    unit, loudness = int(rng.choice([1, 2, 2, 4, 4, 8])), rng.uniform(45, 110)
    hold, place, tick = rng.choice([0.6, 1, 1, 2]), int(rng.integers(len(pitches))), 0
    while tick < _BAR * len(chords):
        length = unit * int(rng.choice([1, 1, 1, 2, 3, 4]))
        place = int(np.clip(place + rng.integers(-3, 4), 0, len(pitches) - 1))
        chord = [key[(chords[tick // _BAR] + step) % 7] for step in (0, 2, 4)]
        below = [pitch for pitch in pitches[:place] if pitch % 12 in chord]
        extra = min(int(rng.integers(instrument.most_notes)), len(below))
        for pitch in [pitches[place], *rng.permutation(below)[:extra]] * (rng.uniform() < 0.9):
            velocity = int(np.clip(rng.normal(loudness, 10), 20, 127))
            yield tick, max(round(length * hold), 1), int(pitch), velocity
        tick += length


def _beat(bars: int, rng: np.random.Generator) -> Iterator[Note]:
    for drums, every, chance in zip(_DRUMS, (2, 4, 1, 2), (0.4, 0.5, 0.6, 0.1), strict=True):
        pitch, loudness = int(rng.choice(drums)), rng.uniform(50, 110)
        pattern = [tick for tick in range(0, _BAR, every) if rng.uniform() < chance]
        for tick in (bar * _BAR + tick for bar in range(bars) for tick in pattern):
            yield tick, 1, pitch, int(np.clip(rng.normal(loudness, 8), 20, 127))


def score(band: Sequence[Instrument], drums: bool, rng: np.random.Generator) -> mido.MidiFile:
    tempo, tonic = rng.uniform(60, 160), int(rng.integers(12))
    key = [(tonic + step) % 12 for step in _SCALES[rng.integers(len(_SCALES))]]
    chords = rng.integers(7, size=int(SECONDS * tempo / 240) + 1).tolist()
    parts = {
        channel: (int(rng.choice(instrument.programs)), list(_part(instrument, key, chords, rng)))
        for channel, instrument in enumerate(band)
    }
    if drums:
        kit = int(rng.choice([0, 8, 16, 32, 40]))
        parts[_DRUM_CHANNEL] = kit, list(_beat(len(chords), rng))
    events = [(0, mido.MetaMessage("set_tempo", tempo=mido.bpm2tempo(tempo)))]
    for channel, (program, notes) in parts.items():
        events.append((0, mido.Message("program_change", channel=channel, program=program)))
        for control, value in ((10, rng.integers(24, 104)), (91, rng.integers(110))):  # pan, reverb
            setting = {"channel": channel, "control": control, "value": int(value)}
            events.append((0, mido.Message("control_change", **setting)))
        for tick, ticks, pitch, velocity in notes:
            for at, level in ((tick, velocity), (tick + ticks, 0)):
                note = mido.Message("note_on", channel=channel, note=pitch, velocity=level)
                events.append((at, note))
    track, now = mido.MidiTrack(), 0
    for tick, message in sorted(events, key=lambda event: event[0]):
        track.append(message.copy(time=tick - now))
        now = tick
    return mido.MidiFile(ticks_per_beat=_BAR // 4, tracks=[track])


def render(midi: mido.MidiFile, soundfont: Path, path: Path) -> None:
    with tempfile.TemporaryDirectory() as folder:
        notes, sound = Path(folder, "score.mid"), Path(folder, "sound.wav")
        midi.save(notes)
        options = ["-niq", "-O", "float", "-r", str(RATE), "-o", "synth.dynamic-sample-loading=1"]
        subprocess.run(
            ["fluidsynth", *options, "-F", sound, soundfont.resolve(), notes], check=True
        )
        audio, _ = soundfile.read(sound, SECONDS * RATE)
    soundfile.write(path, 0.7 * audio / np.abs(audio).max(), RATE, "PCM_24")


def _band(rng: np.random.Generator) -> tuple[list[Instrument], bool]:
    anyone = (PIANO, VOICE, *_OTHERS)
    if rng.uniform() < 0.4:
        soloists = (PIANO, PIANO, VOICE, *anyone)
        return [soloists[rng.integers(len(soloists))]], False
    band = [anyone[index] for index in rng.integers(len(anyone), size=rng.integers(2, 5))]
    return [*band, _BASS], rng.uniform() < 0.6


def main(folder: Path, soundfont: Path) -> None:
    listing = folder / "corpus.tsv"
    rows = [row for row in listing.read_text("utf-8").splitlines() if "\tscores/" not in row]
    (folder / "scores").mkdir(exist_ok=True)
    for number in range(PIECES):
        rng, name = np.random.default_rng(number), f"scores/{number:03}.wav"
        render(score(*_band(rng), rng), soundfont, folder / name)
        row = "fluid-soundfont-gm", name, "generated", "MIT", SECONDS, RATE, TOP_KHZ, "train"
        rows.append("\t".join(map(str, row)))
    listing.write_text("\n".join(rows) + "\n", "utf-8")


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:3]))
