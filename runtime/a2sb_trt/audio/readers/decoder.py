"""What every reader gives, and the words in which they all describe a damaged file."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

from a2sb_trt.audio.formats import Format
from a2sb_trt.audio.readers.source import FileBytes
from a2sb_trt.audio.signal import Samples
from a2sb_trt.common import limits
from a2sb_trt.errors import InputError


@dataclass(frozen=True)
class Pause:
    """Time in which, by a container's timestamps, nothing plays. Nothing is lost in it."""

    samples: int

    def __len__(self) -> int:
        return self.samples

    def __getitem__(self, part: slice) -> "Pause":
        return Pause(len(range(self.samples)[part]))


Piece = Samples | Pause | range  # a range is as long as the samples that were lost
Remark = Callable[[str], None]  # takes what the user should know about a file

CLOCK_JUMPS = "its timestamps jump, so some audio may be missing: what is there is joined up"
CUT_FRAME = "its last bytes hold no whole frame, and are left out: it may be cut off"

_CREDIBLE_SECONDS = 10  # of a jump in time, that need no skipped bytes to account for them
_LEAST_BYTES_PER_SECOND = 500  # 4 kbit/s


class Starts(NamedTuple):
    """The seconds at which a video's first picture and first sample play, by its own clock."""

    picture: Fraction
    sound: Fraction


@dataclass(frozen=True)
class Decoder:
    """A file's format, and a function that decodes it from the start."""

    form: Format
    decode: Callable[[FileBytes, Remark], Iterator[Piece]]
    tracks: int = 1  # of sound, in the file
    starts: Starts | None = None  # only in a video

    def __post_init__(self) -> None:
        limits.check_audio(self.form.rate, self.form.channels)


class Segment(NamedTuple):
    """Bytes of a file that FFmpeg is given as if they were a whole file. Lengths are in samples."""

    body: range
    header: range = range(0)  # is put before the body
    length_with_loss: int | None = None  # of Ogg pages together with the lost ones before them
    one_page_length: int = 0  # of an Ogg track that has only one page, which FFmpeg mistrims
    xing_length: int = 0  # of all the frames that an MP3's Xing header counts, padding included
    has_all_bytes: bool = False  # whether an MP3 is as large as its Xing header states

    @property
    def follows_loss(self) -> bool:
        return self.length_with_loss is not None


def ignore_remark(text: str) -> None:
    """Stands for a `Remark` in a pass that has nothing new to tell."""


def fits_channels(channels: int, form: Format) -> bool:
    """Whether `form` holds this many channels. Mono fits stereo, and plays on both sides."""
    return channels == form.channels or (channels == 1 and form.channels == 2)


def is_credible_loss(samples: int, rate: int, skipped_bytes: int) -> bool:
    """Whether a jump in time is short, or the skipped bytes could have held that much audio."""
    most_seconds = _CREDIBLE_SECONDS + skipped_bytes / _LEAST_BYTES_PER_SECOND
    return 0 <= samples <= rate * most_seconds


def wrong_length(stated: int, found: int, rate: int) -> str:
    """Word the note for a header whose length, in samples, is not that of the audio."""
    lengths = f"its header gives {stated / rate:.3f} s and it holds {found / rate:.3f} s"
    if found < stated:
        return f"it is cut off or damaged, since {lengths}: reading to its real end"
    return f"{lengths}: reading to its real end"


def not_audio(size: int, where: str) -> str:
    return f"{size} bytes {where} hold no audio that can be decoded, and are left out"


def no_audio_in(body: range) -> str:
    return not_audio(len(body), f"from byte {body.start}")


def format_change(form: Format, position: int, rate: int, channels: int) -> InputError:
    """Make the error for audio that no one output could hold without loss."""
    if rate != form.rate:
        change = f"its sample rate changes from {form.rate} to {rate} Hz"
    elif channels != form.channels:
        change = f"its number of channels changes from {form.channels} to {channels}"
    else:
        change = "its bit depth rises"
    return InputError(
        f"{change} at {position / form.rate:.3f} s: split it there, or convert it to one format"
    )
