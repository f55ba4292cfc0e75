"""Files made and decoded by the ffmpeg and flac programs, and what our reader makes of them."""

import shlex
import struct
import subprocess
from typing import NamedTuple

import av
import numpy as np

from a2sb_trt.audio.formats import Format
from a2sb_trt.audio.reading import AudioFile
from a2sb_trt.audio.signal import UNKNOWN_LENGTH
from a2sb_trt.common.notes import collecting_notes
from tests.support.audio import music, write

SAMPLES = 132_300
# Unlike older ones, such as Debian's program, it leaves out an MP4's padding, and its AC-3 differs
# in the sixteenth bit.
FFMPEG_9 = av.library_versions["libavcodec"][0] >= 63
ID3V1 = b"TAG".ljust(128, b"\0")


def program(line, folder):
    return subprocess.run(shlex.split(line), cwd=folder, check=True, capture_output=True).stdout


class Shelf:
    """Encodes three seconds of stereo music in many ways, in one run of ffmpeg."""

    def __init__(self, folder, recipes):
        self.folder = folder
        self._played = {}
        write(folder / "source.wav", 0.7 * music(SAMPLES, channels=2))
        video = "-f lavfi -i testsrc=duration=4:size=32x32:rate=5"
        outputs = " ".join(f"-map 0 {words} {name}" for name, words in recipes.items())
        program(f"ffmpeg -i source.wav {video} {outputs}", folder)

    def __getitem__(self, name):
        return (self.folder / name).read_bytes()

    def decoded(self, name):
        """As the ffmpeg program plays it. The array is read-only, so tests can share it."""
        if name not in self._played:
            self._played[name] = program(f"ffmpeg -i {name} -vn -f f64le -", self.folder)
        samples = np.frombuffer(self._played[name]).reshape(-1, 2)
        padded = FFMPEG_9 and name.endswith((".m4a", ".mp4"))
        return samples[:SAMPLES] if padded else samples


class Reading(NamedTuple):
    audio: np.ndarray
    form: Format
    lost: list
    notes: list


def read_twice(folder, content):
    """Reads the bytes as a file with no extension. The second read must give the same, unnoted."""
    path = folder / "input"
    path.write_bytes(content)
    with collecting_notes() as notes:
        file = AudioFile(path)
        audio = np.concatenate(list(file.blocks(0, UNKNOWN_LENGTH)))
        said = list(notes)
        again = np.concatenate(list(file.blocks(1, UNKNOWN_LENGTH)))
    assert np.array_equal(again, audio[1:]) and (file.length, notes) == (len(audio), said)
    return Reading(audio, file.form, file.lost, notes)


def tolerance_for(name):
    return 1e-4 if name == "a.mp2" or (FFMPEG_9 and name == "a.ac3") else 1e-5


def assert_same(found, expected, tolerance=1e-5):
    assert found.shape == expected.shape
    assert abs(found - expected).max() <= tolerance


def ogg_pages(content):
    return [b"OggS" + page for page in content.split(b"OggS")[1:]]


def with_granule(page, change):
    """The page with its time moved, and its checksum made anew."""
    granule = struct.pack("<q", struct.unpack_from("<q", page, 6)[0] + change)
    page = page[:6] + granule + page[14:22] + bytes(4) + page[26:]
    crc = 0
    for byte in page:
        crc ^= byte << 24
        for _ in range(8):
            crc = crc << 1 ^ 0x104C11DB7 * (crc >> 31)
    return page[:22] + struct.pack("<I", crc) + page[26:]
