"""What a job tells its caller."""

import sys
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Progress:
    """In network passes over one window, which are nearly all of a job's cost."""

    windows: int
    total_windows: int | None  # None for a stream


OnProgress = Callable[[Progress], None]


@dataclass(frozen=True, kw_only=True)
class Estimate:
    cutoff_hz: float | None  # None when no band would be extended
    gaps: list[tuple[float, float]]  # in seconds
    windows: int
    seconds: float  # that the network would take for them


@dataclass(frozen=True, kw_only=True)
class Report:
    input: str
    output: str
    model: str
    backend: str
    precision: str
    cutoff_hz: float | None  # None when no band was extended
    gaps: list[tuple[float, float]]  # in seconds
    windows: int
    phase_error: float  # mean over the generated cells; about 1e-5 with the published weights
    clipped_samples: int
    seconds: float  # that the job took
    peak_rss_mb: float | None  # of the process so far, where the system tells


def peak_rss_mb() -> float | None:
    if sys.platform == "linux":
        # Not getrusage, whose figure starts at the parent's.
        status = Path("/proc/self/status").read_bytes().decode("ascii", "replace")
        if "VmHWM:" in status:
            return int(status.split("VmHWM:")[1].split()[0]) * 1024 / 1e6
    if sys.platform == "win32":
        return None
    import resource

    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6
