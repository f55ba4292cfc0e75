"""What every reader gives, and the words in which they all describe a damaged file."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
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


@dataclass(frozen=True)
class Decoder:
    """A file's format, and a function that decodes it from the start."""

    form: Format
    decode: Callable[[FileBytes, Remark], Iterator[Piece]]

    def __post_init__(self) -> None:
        limits.check_audio(self.form.rate, self.form.channels)


class Segment(NamedTuple):
    """Bytes of a file that FFmpeg is given as if they were a whole file."""

    body: range
    header: range = range(0)  # is put before the body
    duration: int | None = None  # in samples, with a loss before the body; known in Ogg
    most: int | None = None  # samples; set for an Ogg track of one page, which FFmpeg mistrims
    counted: int = 0  # the samples in all the frames that an MP3 states, padding included
    whole: bool = False  # an MP3 that has as many bytes as it states


def is_credible_loss(samples: int, rate: int, skipped_bytes: int) -> bool:
    """Whether a jump in time is under 10 s, or skipped bytes account for it at 4 kbit/s."""
    return 0 <= samples <= rate * (10 + skipped_bytes / 500)


def wrong_length(stated: float, found: float) -> str:
    """Word the note for a header whose length, in seconds, is not that of the audio."""
    lengths = f"its header gives {stated:.3f} s and it holds {found:.3f} s"
    return (
        f"{'it is cut off or damaged, since ' * (found < stated)}{lengths}: reading to its real end"
    )


def not_audio(size: int, where: str) -> str:
    return f"{size} bytes {where} hold no audio that can be decoded, and are left out"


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
