"""What a task must do: find the damage, describe it, and give the stages that mend it."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, ClassVar, NamedTuple, Protocol, TypeVar

from a2sb_trt.audio.channels import ChannelLevels, ChannelMatrix
from a2sb_trt.audio.signal import Samples, Signal
from a2sb_trt.models.manifest import Model
from a2sb_trt.options import Options
from a2sb_trt.sampler.sharing import Runner
from a2sb_trt.sampler.spectral import Sampling

JobSampling = Sampling[ChannelMatrix]


class Finder(Protocol):
    """Looks for damage during the survey, the one pass over the recording before any work."""

    def add(self, columns: Samples) -> None:
        """Take the next block, as (channels, samples)."""


class Context(NamedTuple):
    """The job in which a task runs."""

    recording: Signal
    options: Options
    sampling: JobSampling
    model: Model
    lfe: Sequence[int] = ()  # the low-frequency effects channels, if the file states its layout
    lost: Sequence[range] = ()  # the samples of frames that could not be decoded
    levels: ChannelLevels | None = None  # a stream has none
    pauses: Sequence[range] = ()  # the silences that the file's container states


class Description(NamedTuple):
    """A task's damage, described for each of its readers.

    Attributes:
        summary: For people: a few words under a short label.
        report: For programs, as a TypedDict or a plain one. "cutoff_hz" and "gaps" become those
            attributes of the `Report`, and any other key goes into its `details`.
        identity: For the resume file: all about the damage that decides the audio. Its keys are
            stored, so they must never change; begin them with the task's name, as in "dc.offset".
        derived: The keys of `identity` that the user did not choose. A job resumes though their
            values change.
    """

    summary: dict[str, str]
    report: Mapping[str, Any]
    identity: dict[str, str]
    derived: Sequence[str] = ()


class Cost(NamedTuple):
    """What a stretch of a result takes."""

    windows: int  # passes of the network
    # Stretches of the source, which may pass its end. The first lies around the result's; any
    # other is read apart, as the recording's head is to pad its last block.
    reads: list[tuple[int, int]]

    def reading(self, start: int, stop: int) -> "Cost":
        """With its first read widened to hold a stretch."""
        (low, high), *others = self.reads
        widened = max(min(low, start), 0), max(high, stop)
        return Cost(self.windows, [widened, *others])

    def plus(self, other: "Cost") -> "Cost":
        """The cost of both, from one buffer."""
        first, *others = other.reads
        reads = self.reading(*first).reads
        for start, stop in others:
            if (max(start, 0), stop) not in reads[1:]:
                reads.append((max(start, 0), stop))
        return Cost(self.windows + other.windows, reads)


class Stage(ABC):
    """One step from a signal to a better one. It holds no audio, so workers can be sent it.

    Any stretch must come out the same alone as within the whole: previews, resuming and workers
    rest on that. The defaults are those of a stage that changes each sample by itself.
    """

    def rate(self, source_rate: int) -> int:
        return source_rate

    def length(self, source_length: int) -> int:
        return source_length

    def cost(self, source_length: int, start: int, stop: int) -> Cost:
        """The cost of `render`. It may read no other stretches than these."""
        return Cost(0, [(start, stop)])

    def effort(self, start: int, stop: int) -> float:
        """The host's work on a stretch, beyond copying it, in seconds of a typical core.

        It feeds the estimate and the progress. That of a stretch is the sum of its parts'.
        """
        return 0.0

    @abstractmethod
    def render(self, source: Signal, start: int, stop: int, runner: Runner) -> Iterator[Samples]:
        """Samples [start, stop) of the result, or as many as there are."""


FinderT = TypeVar("FinderT", bound=Finder)
DamageT = TypeVar("DamageT")


class TypedTask(Protocol[FinderT, DamageT]):
    """A kind of damage, with what the user said about it. Made with no arguments, it is found.

    The two types are the task's own: its finder, and the form that it gives its damage.

    Its class may also have `user_options`, a sequence of `TaskOption`. Each gives one of its
    arguments a flag on the command line and a field in the service.
    """

    name: ClassVar[str]  # on the command line
    help: ClassVar[str]  # a sentence for the command line's help
    damage_argument: ClassVar[str]  # the one that names the damage, which a stream needs
    paper_steps: ClassVar[int]  # the step count of the "paper" preset

    def finder(self, recording: Signal) -> FinderT | None:
        """A new finder, or None if the user has named the damage."""

    def find(self, context: Context, finder: FinderT | None) -> DamageT:
        """The damage to mend. `finder` is this task's, and has seen the recording."""

    def describe(self, context: Context, damage: DamageT) -> Description:
        """The damage in words, for the report, and for the resume file."""

    def mend(self, context: Context, damage: DamageT) -> Sequence[Stage]:
        """The stages that mend it, in order. There are none if nothing is to be changed."""


Task = TypedTask[Any, Any]  # any task, as the code that runs one sees it
