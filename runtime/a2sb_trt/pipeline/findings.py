"""What a job's tasks found, gathered for its report."""

from dataclasses import dataclass, field
from typing import Any

from a2sb_trt.report import Estimate, ReportedSampler
from a2sb_trt.tasks.protocol import Description


@dataclass
class Findings:
    """The damage in a recording. The attributes are those of `Estimate`."""

    cutoff_hz: float | None = None
    gaps: list[tuple[float, float]] = field(default_factory=list)
    summary: dict[str, str] = field(default_factory=dict)
    details: dict[str, Any] = field(default_factory=dict)
    samplers: dict[str, ReportedSampler] = field(default_factory=dict)

    def add(self, description: Description) -> None:
        """Take in one task's findings. A key that is no attribute goes into the details."""
        self.summary |= description.summary
        for key, value in description.report.items():
            match key:
                case "cutoff_hz":
                    self.cutoff_hz = value
                case "gaps":
                    self.gaps = value
                case "summary":
                    self.summary |= value
                case "details":
                    self.details |= value
                case _:
                    self.details[key] = value

    def estimate(self, windows: int, seconds: float, notes: list[str]) -> Estimate:
        """With the work that mending the damage takes."""
        return Estimate(
            cutoff_hz=self.cutoff_hz,
            gaps=self.gaps,
            windows=windows,
            seconds=seconds,
            summary=self.summary,
            details=self.details,
            samplers=self.samplers,
            notes=notes,
        )
