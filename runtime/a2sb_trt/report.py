"""What a job tells its caller."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, TypedDict


@dataclass(frozen=True)
class Progress:
    """How far a job has come.

    Attributes:
        windows: The passes of the network that this run has made.
        total_windows: Those that it needs in all. None for a stream, whose length is unknown.
        fraction: The share of this run's work that is done, from 0 to 1. It also counts the work
            that needs no network, such as short gaps. None for a stream.
    """

    windows: int
    total_windows: int | None
    fraction: float | None = field(default=None, compare=False)


OnProgress = Callable[[Progress], None]


class ReportedSection(TypedDict):
    """A stretch of some channels whose band is extended."""

    start: float  # in seconds
    end: float | None  # None in a stream
    channels: list[int]  # counted from 1
    cutoff_hz: float
    encoded: bool  # whether an encoder's holes below the cutoff are mended too


class ReportedDropout(TypedDict):
    """A gap that was named or found."""

    start: float  # in seconds
    end: float
    channel: int | None  # counted from 1; None is all of them
    kind: str
    filled: bool  # False for one that may belong to the music


class ReportedTapeDropout(TypedDict):
    """A moment at which the treble sinks while the bass plays on. It is never changed."""

    start: float  # in seconds, with room for a passage's fades
    end: float
    channels: list[int]  # counted from 1
    cutoff_hz: float  # that would mend it


class ReportedSampler(TypedDict):
    """How a task samples."""

    solver: str
    steps: int
    tuned: bool  # whether `a2sb-trt tune` chose the two


class ReportedSettings(TypedDict, total=False):
    """All that decides a job's audio, as the arguments that repeat it."""

    restorer: dict[str, Any]  # of `Restorer`, with what "auto" came to
    tasks: dict[str, dict[str, Any]]  # of each task, by its name
    options: dict[str, Any]  # of `Options`
    file: dict[str, Any]  # the rest of `Restorer.restore_file`'s, such as `subtype`


@dataclass(frozen=True, kw_only=True)
class Estimate:
    """The damage in a file, and the work that restoring it takes.

    Attributes:
        cutoff_hz: The frequency above which the band is extended, or None if it is not. Where
            sections differ, it is the longest one's, and `details["sections"]` has them all.
        gaps: The start and end of each gap that is filled, in seconds.
        windows: Passes of the network.
        seconds: The time that the whole job would take on this machine.
        summary: Each kind of damage in words, by a short label.
        details: Whatever else the tasks found.
        notes: The job's warnings, which the "a2sb_trt" logger gets too.
        samplers: That of each task which has something to mend, by the task's name.
    """

    cutoff_hz: float | None = None
    gaps: list[tuple[float, float]] = field(default_factory=list)
    windows: int
    seconds: float
    summary: dict[str, str] = field(default_factory=dict)
    details: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    samplers: dict[str, ReportedSampler] = field(default_factory=dict)

    @property
    def sections(self) -> list[ReportedSection]:
        """The stretches whose band is extended: `details["sections"]`, or an empty list."""
        return list(self.details.get("sections", ()))

    @property
    def dropouts(self) -> list[ReportedDropout]:
        """Each gap that was named or found: `details["dropouts"]`, or an empty list."""
        return list(self.details.get("dropouts", ()))


@dataclass(frozen=True, kw_only=True)
class Report(Estimate):
    """A finished job. It has the attributes of `Estimate`, with the windows and seconds it took.

    Attributes:
        input: The source's path, or "-" for a stream.
        output: The result's path, or "-" for a stream.
        model: The model's name.
        backend: The back end that ran it.
        precision: "fp32", "fp16", "bf16" or "int16".
        phase_error: The paper's measure of how far phases were from unit length, as a mean over
            the generated cells. The paper reports about 1e-5.
        clipped_samples: Samples that the output's format clipped at full scale.
        peak_rss_mb: The process's peak resident memory so far, where the system tells it.
        release: The version of a2sb-trt.
        time: When the job finished, in UTC, as in "2026-01-31T12:00:00Z".
        settings: The arguments that give the same output again.
        input_sha256: Of the source's bytes. None for a stream that was not read to its end.
        output_sha256: Of the result's bytes.
        model_sha256: Of the hashes that the model's manifest gives for its experts.
        changed: Whether any sample differs from the source's, apart from its rate and format.
        added_dbfs: The RMS level of the result less the source. None if nothing was changed.
        added_peak_dbfs: The level of the largest change to a sample, or None.
        added_db: The power of what was added, relative to the source's, or None.
    """

    input: str
    output: str
    model: str
    backend: str
    precision: str
    phase_error: float
    clipped_samples: int
    peak_rss_mb: float | None
    release: str = ""
    time: str = ""
    settings: ReportedSettings = field(default_factory=lambda: ReportedSettings())
    input_sha256: str | None = None
    output_sha256: str | None = None
    model_sha256: str | None = None
    changed: bool = False
    added_dbfs: float | None = None
    added_peak_dbfs: float | None = None
    added_db: float | None = None
