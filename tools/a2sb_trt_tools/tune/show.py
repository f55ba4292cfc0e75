"""A search's outcomes as a table."""

from collections.abc import Iterator, Sequence

from a2sb_trt_tools.tables import table
from a2sb_trt_tools.tune.likeness import Bias
from a2sb_trt_tools.tune.search import Outcome


def _bias(bias: Bias, decimals: int = 2) -> str:
    return f"{bias.value:+.{decimals}f} ({bias.tolerance:.{decimals}f})"


def _row(outcome: Outcome) -> list[object]:
    solver, steps = outcome.sampler
    found = outcome.comparison
    if found is None:
        return [solver, steps, steps - 1, "", "", "", "", "the reference"]
    biases = (
        _bias(found.level),
        _bias(found.contrast),
        _bias(found.phase_error),
        _bias(found.lsd, 3),
    )
    verdict = "matches" if outcome.matches else f"differs in {', '.join(found.faults())}"
    return [solver, steps, steps - 1, *biases, verdict]


def outcome_table(task: str, outcomes: Sequence[Outcome]) -> Iterator[str]:
    return table(
        f"{task}: each sampler's difference from the reference, with its tolerance in brackets",
        "solver|steps|passes|level, dB|contrast, dB|phase error, dB|LSD|",
        [_row(outcome) for outcome in outcomes],
    )
