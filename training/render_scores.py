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

PIECES = 240
_MIXED_PIECES = 200  # the others are only bowed, blown or sung
SECONDS = 14
RATE = 44_100
TOP_KHZ = 16  # most of a SoundFont's samples were recorded at 32 kHz


class Instrument(NamedTuple):
    programs: Sequence[int]  # General MIDI, from 0
    lowest: int
    highest: int
    most_notes: int  # at once


PIANO = Instrument((0, 1), 36, 88, 4)
VOICE = Instrument((52, 53, 54), 48, 76, 2)
_BASS = Instrument((32, 33, 34, 35, 43, 58, 70), 28, 50, 1)
_KEYED_OR_PLUCKED = (
    Instrument((4, 6, 7, 16, 19, 21), 40, 84, 4),  # keyboards and organs
    Instrument((9, 11, 12, 13, 14, 15), 55, 91, 2),  # mallets
    Instrument((24, 25, 26, 27, 29, 30, 46, 104, 105, 107), 40, 76, 4),  # plucked strings
)
_BOWED_OR_BLOWN = (
    Instrument((40, 41, 110), 55, 88, 1),  # fiddles
    Instrument((42, 44, 45, 48, 49), 38, 80, 3),  # low strings and sections
    Instrument((56, 57, 59, 60, 61), 48, 76, 2),  # brass
    Instrument((22, 64, 65, 66, 68, 69, 71), 50, 80, 1),  # reeds
    Instrument((72, 73, 74, 75), 62, 91, 1),  # flutes
)
_SCALES = ((0, 2, 4, 5, 7, 9, 11), (0, 2, 3, 5, 7, 8, 10), (0, 2, 3, 5, 7, 9, 10))
_TRIAD = (0, 2, 4)  # in steps of the scale
_BAR = 16  # sixteenth notes, which are also the file's ticks
_PLAYED_SHARE = 0.9  # of a part's notes; the others are rests
_DRUM_CHANNEL = 9
_DRUM_KITS = (0, 8, 16, 32, 40)
_PAN_CONTROL = 10
_REVERB_CONTROL = 91


class _Drum(NamedTuple):
    pitches: Sequence[int]  # a piece takes one of these General MIDI sounds
    every: int  # ticks between the places where it may be hit
    chance: float  # that it is hit at each


_DRUMS = (
    _Drum((35, 36), every=2, chance=0.4),  # kicks
    _Drum((37, 38, 40), every=4, chance=0.5),  # snares
    _Drum((42, 44, 51, 69, 70), every=1, chance=0.6),  # hi-hats, a ride and shakers
    _Drum((45, 46, 49, 54, 63), every=2, chance=0.1),  # accents
)


class Note(NamedTuple):
    tick: int
    ticks: int
    pitch: int
    velocity: int


_Event = tuple[int, mido.Message]  # with its tick


def _velocity(loudness: float, spread: float, rng: np.random.Generator) -> int:
    return int(np.clip(rng.normal(loudness, spread), 20, 127))


def _part(
    instrument: Instrument, key: Sequence[int], chords: Sequence[int], rng: np.random.Generator
) -> Iterator[Note]:
    """A melody that wanders over the key, with notes of each bar's chord below it."""
    compass = range(instrument.lowest, instrument.highest + 1)
    pitches = [pitch for pitch in compass if pitch % 12 in key]
    unit = int(rng.choice([1, 2, 2, 4, 4, 8]))
    loudness = rng.uniform(45, 110)
    hold = rng.choice([0.6, 1, 1, 2])  # from staccato to notes that overlap
    place = int(rng.integers(len(pitches)))
    tick = 0
    while tick < _BAR * len(chords):
        length = unit * int(rng.choice([1, 1, 1, 2, 3, 4]))
        place = int(np.clip(place + rng.integers(-3, 4), 0, len(pitches) - 1))
        root = chords[tick // _BAR]
        chord = [key[(root + step) % len(key)] for step in _TRIAD]
        below = [pitch for pitch in pitches[:place] if pitch % 12 in chord]
        extra = min(int(rng.integers(instrument.most_notes)), len(below))
        together = [pitches[place], *rng.permutation(below)[:extra]]
        if rng.uniform() < _PLAYED_SHARE:
            held = max(round(length * hold), 1)
            for pitch in together:
                yield Note(tick, held, int(pitch), _velocity(loudness, 10, rng))
        tick += length


def _beat(bars: int, rng: np.random.Generator) -> Iterator[Note]:
    """Each drum repeats a pattern of one bar."""
    for drum in _DRUMS:
        pitch = int(rng.choice(drum.pitches))
        loudness = rng.uniform(50, 110)
        pattern = [tick for tick in range(0, _BAR, drum.every) if rng.uniform() < drum.chance]
        for bar in range(bars):
            for tick in pattern:
                yield Note(bar * _BAR + tick, 1, pitch, _velocity(loudness, 8, rng))


def _events(
    channel: int, program: int, notes: Sequence[Note], rng: np.random.Generator
) -> Iterator[_Event]:
    yield 0, mido.Message("program_change", channel=channel, program=program)
    controls = {_PAN_CONTROL: rng.integers(24, 104), _REVERB_CONTROL: rng.integers(110)}
    for control, value in controls.items():
        yield 0, mido.Message("control_change", channel=channel, control=control, value=int(value))
    for note in notes:
        start = mido.Message("note_on", channel=channel, note=note.pitch, velocity=note.velocity)
        yield note.tick, start
        yield note.tick + note.ticks, start.copy(velocity=0)


def score(band: Sequence[Instrument], drums: bool, rng: np.random.Generator) -> mido.MidiFile:
    tempo = rng.uniform(60, 160)
    tonic = int(rng.integers(12))
    scale = _SCALES[rng.integers(len(_SCALES))]
    key = [(tonic + step) % 12 for step in scale]
    bars = int(SECONDS * tempo / 240) + 1  # of four beats
    chords = rng.integers(len(key), size=bars).tolist()

    parts = {}  # a program and its notes, by channel
    for channel, instrument in enumerate(band):
        program = int(rng.choice(instrument.programs))
        parts[channel] = program, list(_part(instrument, key, chords, rng))
    if drums:
        kit = int(rng.choice(_DRUM_KITS))
        parts[_DRUM_CHANNEL] = kit, list(_beat(bars, rng))

    events = [(0, mido.MetaMessage("set_tempo", tempo=mido.bpm2tempo(tempo)))]
    for channel, (program, notes) in parts.items():
        events += _events(channel, program, notes, rng)
    track = mido.MidiTrack()
    now = 0
    for tick, message in sorted(events, key=lambda event: event[0]):
        track.append(message.copy(time=tick - now))
        now = tick
    return mido.MidiFile(ticks_per_beat=_BAR // 4, tracks=[track])


def render(midi: mido.MidiFile, soundfont: Path, path: Path) -> None:
    with tempfile.TemporaryDirectory() as folder:
        notes = Path(folder, "score.mid")
        sound = Path(folder, "sound.wav")
        midi.save(notes)
        options = ["-niq", "-O", "float", "-r", str(RATE), "-o", "synth.dynamic-sample-loading=1"]
        subprocess.run(
            ["fluidsynth", *options, "-F", sound, soundfont.resolve(), notes], check=True
        )
        audio, _ = soundfile.read(sound, SECONDS * RATE)
    soundfile.write(path, 0.7 * audio / np.abs(audio).max(), RATE, "PCM_24")


def _band(rng: np.random.Generator) -> tuple[list[Instrument], bool]:
    """A soloist or an ensemble, and whether it has drums."""
    anyone = (PIANO, VOICE, *_KEYED_OR_PLUCKED, *_BOWED_OR_BLOWN)
    if rng.uniform() < 0.4:
        soloists = (PIANO, PIANO, VOICE, *anyone)
        return [soloists[rng.integers(len(soloists))]], False
    size = rng.integers(2, 5)
    band = [anyone[index] for index in rng.integers(len(anyone), size=size)]
    return [*band, _BASS], rng.uniform() < 0.6


def _chamber_group(rng: np.random.Generator) -> list[Instrument]:
    """One to three players who hold their notes."""
    players = (VOICE, *_BOWED_OR_BLOWN)
    return [players[index] for index in rng.integers(len(players), size=rng.integers(1, 4))]


def list_pieces(
    folder: Path, source: str, names: Sequence[str], seconds: int, top_khz: int
) -> None:
    """Enter generated pieces in the folder's listing, in place of any earlier from that source."""
    listing = folder / "corpus.tsv"
    rows = listing.read_text("utf-8").splitlines()
    rows = [row for row in rows if not row.startswith(f"{source}\t")]
    for name in names:
        row = source, name, "generated", "MIT", seconds, RATE, top_khz, "train"
        rows.append("\t".join(map(str, row)))
    listing.write_text("\n".join(rows) + "\n", "utf-8")


def main(folder: Path, soundfont: Path) -> None:
    (folder / "scores").mkdir(exist_ok=True)
    names = [f"scores/{number:03}.wav" for number in range(PIECES)]
    for number, name in enumerate(names):
        rng = np.random.default_rng(number)
        band, drums = _band(rng) if number < _MIXED_PIECES else (_chamber_group(rng), False)
        render(score(band, drums, rng), soundfont, folder / name)
    list_pieces(folder, "fluid-soundfont-gm", names, SECONDS, TOP_KHZ)


if __name__ == "__main__":
    main(Path(sys.argv[1]), Path(sys.argv[2]))
