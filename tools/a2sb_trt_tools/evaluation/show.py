"""An evaluation as tables."""

from collections.abc import Iterator, Sequence

from a2sb_trt.sampler.solvers import PAPER_SOLVER
from a2sb_trt_tools.evaluation.methods import PHASE_ERROR_EDGES
from a2sb_trt_tools.evaluation.scoring import Result
from a2sb_trt_tools.tables import maybe, table


def _label(result: Result) -> str:
    settings = result.settings
    if not settings:
        return result.method
    label = f"{result.method}, partitions {settings['partitions']}, steps {settings['steps']}"
    if settings["solver"] != PAPER_SOLVER:
        label += f", solver {settings['solver']}"
    fill = settings["fill"]
    return label if fill == "auto" else f"{label}, fill {fill}"


def _scores(result: Result) -> list[str]:
    mean = result.mean
    row = [
        _label(result),
        f"{mean.lsd:.3f}",
        f"{mean.sispec_db:.1f}",
        maybe(mean.visqol, "{:.2f}"),
        f"{mean.damaged_lsd:.3f}",
        f"{mean.level_db:+.1f} dB",
        f"{mean.level_error_db:.1f} dB",
    ]
    if mean.near_lsd is not None:  # the case is one of gaps
        row.append(maybe(mean.gap_sdr_db, "{:.1f} dB"))
        row.append(maybe(mean.near_gain_db, "{:+.1f} dB"))
        row.append(f"{mean.near_lsd:.3f}")
    return row


def _histogram(result: Result, counts: Sequence[int]) -> list[str]:
    shares = [f"{100 * count / max(sum(counts), 1):.0f}" for count in counts]
    return [f"{result.case}: {_label(result)}", f"{result.phase_error:.1e}", *shares]


def tables(results: Sequence[Result]) -> Iterator[str]:
    for case in dict.fromkeys(result.case for result in results):
        rows = [result for result in results if result.case == case]
        heading = "method|LSD|SiSpec|ViSQOL|damaged part: LSD|level|level error"
        if rows[0].mean.near_lsd is not None:
            heading += "|SDR|within 50 ms: gain|LSD"
        title = f"{case} (files: {len(rows[0].files)})"
        yield from table(title, heading, [_scores(row) for row in rows])
    histograms = [
        _histogram(result, result.phase_error_counts)
        for result in results
        if result.phase_error_counts
    ]
    edges = [f"{edge:g}" for edge in PHASE_ERROR_EDGES[:-1]]
    yield from table(
        "Phase error: its mean, and the % of generated cells from each value up to the next",
        "|".join(["method", "mean", *edges]),
        histograms,
    )
