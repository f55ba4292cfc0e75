"""What became of each file of a restore command: its summary, its report and its exit status."""

from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from a2sb_trt import A2SBError, BandwidthExtension, Inpainting, InputError, Report
from a2sb_trt.common import atomic
from a2sb_trt_tools import terminal

FAILURE_STATUS = 1
BAD_INPUT_STATUS = 2
_FILES_NAMED = 3  # in a summary, for each reason; the report has them all
NOTHING_TO_MEND = "no damage was found"


def exit_status(error: A2SBError) -> int:
    return BAD_INPUT_STATUS if isinstance(error, InputError) else FAILURE_STATUS


def _band_in_words(report: Report) -> str:
    cutoffs = [section["cutoff_hz"] for section in report.sections]
    if min(cutoffs) == max(cutoffs):
        return f"extended the band from {cutoffs[0]:.0f} Hz"
    return f"extended the band from cutoffs of {min(cutoffs):.0f} to {max(cutoffs):.0f} Hz"


def _deeds(report: Report) -> list[str]:
    """A few words for each task that had something to mend."""
    deeds = []
    for name in report.samplers:
        if name == Inpainting.name:
            count = len(report.gaps)
            deeds.append("filled 1 gap" if count == 1 else f"filled {count} gaps")
        elif name == BandwidthExtension.name and report.sections:
            deeds.append(_band_in_words(report))
        else:
            deeds.append(f"ran the task {name}")
    return deeds


def why_unchanged(report: Report) -> str:
    return "no sample that was written differs" if report.samplers else NOTHING_TO_MEND


def in_words(report: Report) -> str:
    """What a job did to a file, in part of a line."""
    if not report.changed:
        state = "silent" if report.settings["options"]["difference"] else "unchanged"
        return f"{state}, as {why_unchanged(report)}"
    words = " and ".join(_deeds(report)) or "kept the changes of an earlier run"
    if report.added_db is None:
        return words
    side = "below" if report.added_db <= 0 else "above"
    return f"{words}; the change is {abs(report.added_db):.0f} dB {side} the input"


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
        unchanged: Those of the files in which nothing was mended, each with the reason.
        skipped: Recordings that need no work from this command, each with the reason.
        failures: Recordings and folders that failed, each with its error.
    """

    left_out: dict[Path, str]
    files: list[dict[str, Any]] = field(default_factory=list)
    unchanged: dict[Path, str] = field(default_factory=dict)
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
        others = {
            "unchanged": self.unchanged,
            "skipped": self.skipped,
            "left out": self.left_out,
            "failed": causes,
        }

        done = "to restore" if dry_run else "restored"
        counts = [f"{len(self.files) - len(self.unchanged)} {done}"]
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
