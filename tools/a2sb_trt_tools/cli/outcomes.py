"""What became of each file of a restore command: its summary, its report and its exit status."""

from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from a2sb_trt import A2SBError, InputError
from a2sb_trt.common import atomic
from a2sb_trt_tools import terminal

FAILURE_STATUS = 1
BAD_INPUT_STATUS = 2
_FILES_NAMED = 3  # in a summary, for each reason; the report has them all


def exit_status(error: A2SBError) -> int:
    return BAD_INPUT_STATUS if isinstance(error, InputError) else FAILURE_STATUS


def _say_reasons(outcome: str, reasons: dict[Path, str]) -> None:
    """Print a line for each reason, with the first few files that had it."""
    paths_by_reason = defaultdict[str, list[str]](list)
    for path, reason in reasons.items():
        paths_by_reason[reason].append(str(path))
    for reason, paths in paths_by_reason.items():
        names = ", ".join(paths[:_FILES_NAMED])
        if len(paths) > _FILES_NAMED:
            names += f" and {len(paths) - _FILES_NAMED} more"
        terminal.say(f"  {len(paths)} {outcome} ({reason}): {names}")


@dataclass
class Outcomes:
    """Accounts for every file.

    Attributes:
        left_out: Entries of folders that are no recordings, each with the reason.
        files: The report of each file that was restored, or that a dry run looked at.
        skipped: Recordings that need no work from this command, each with the reason.
        failures: Recordings and folders that failed, each with its error.
    """

    left_out: dict[Path, str]
    files: list[dict[str, Any]] = field(default_factory=list)
    skipped: dict[Path, str] = field(default_factory=dict)
    failures: dict[Path, A2SBError] = field(default_factory=dict)

    def fail(self, source: Path, error: A2SBError) -> None:
        terminal.error(str(error))
        self.failures[source] = error

    def status(self) -> int:
        """The command's exit status. It blames the input only if every failure does."""
        return min(map(exit_status, self.failures.values()), default=0)

    def say_summary(self, dry_run: bool) -> None:
        """Print the counts, and then a line for each reason."""
        causes = {}
        for path, error in self.failures.items():
            causes[path] = str(error).removeprefix(f"{path}: ")
        others = {"skipped": self.skipped, "left out": self.left_out, "failed": causes}

        done = "to restore" if dry_run else "restored"
        counts = [f"{len(self.files)} {done}"]
        for outcome, reasons in others.items():
            if reasons:
                counts.append(f"{len(reasons)} {outcome}")
        terminal.say(f"summary: {', '.join(counts)}")
        for outcome, reasons in others.items():
            _say_reasons(outcome, reasons)

    def write_report(self, path: Path, dry_run: bool) -> None:
        content = {
            "files": self.files,
            "skipped": [str(source) for source in self.skipped],
            "failed": [
                {"input": str(source), "error": str(error)}
                for source, error in self.failures.items()
            ],
            "left_out": [
                {"input": str(source), "reason": reason} for source, reason in self.left_out.items()
            ],
            "dry_run": dry_run,
        }
        atomic.write_json(path, content)
