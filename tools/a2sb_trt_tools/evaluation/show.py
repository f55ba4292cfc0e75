"""An evaluation as tables."""

from collections.abc import Iterator, Sequence

from a2sb_trt.sampler.solvers import PAPER_SOLVER
from a2sb_trt_tools.evaluation.methods import DAMAGED_INPUT, PHASE_ERROR_EDGES
from a2sb_trt_tools.evaluation.scoring import VISQOL_MARGIN, Result, share_unmoved_by_hiss
from a2sb_trt_tools.tables import maybe, table

_HISS_LIMIT_DB = 6
_KINDS_OF_FILE = {"had_a_band": "had a band", "always_dull": "always dull"}


def _label(result: Result) -> str:
    settings = result.settings
    if not settings:
        return result.method
    label = f"{result.method}, partitions {settings['partitions']}, steps {settings['steps']}"
    if settings["solver"] != PAPER_SOLVER:
        label += f", solver {settings['solver']}"
    fill = settings["fill"]
    return label if fill == "auto" else f"{label}, fill {fill}"


def _scores(result: Result) -> list[tuple[str, str]]:
    """Each column's heading and text. The results of one case have the same columns."""
    mean = result.mean
    columns = [
        ("method", _label(result)),
        ("LSD", f"{mean.lsd:.3f}"),
        ("SiSpec", f"{mean.sispec_db:.1f}"),
        ("ViSQOL", maybe(mean.visqol, "{:.2f}")),
        ("damaged part: LSD", f"{mean.damaged_lsd:.3f}"),
        ("level", f"{mean.level_db:+.1f} dB"),
        ("level error", f"{mean.level_error_db:.1f} dB"),
    ]
    if mean.partials is not None:
        columns.append(("partials", f"{mean.partials:.3f}"))
    if mean.balance_error_db is not None:
        columns.append(("balance error", f"{mean.balance_error_db:.2f} dB"))
        columns.append(("correlation error", f"{mean.correlation_error:.3f}"))
    if mean.pause_db is not None:
        unmoved = share_unmoved_by_hiss(result.files.values(), _HISS_LIMIT_DB)
        columns.append(("in the pause", f"{mean.pause_db:.1f} dB"))
        columns.append(("shift by hiss", maybe(mean.hiss_shift_db, "{:+.1f} dB")))
        columns.append((f"within {_HISS_LIMIT_DB} dB", maybe(unmoved, "{:.0%}")))
    if mean.near_lsd is not None:  # the case is one of gaps
        columns.append(("SDR", maybe(mean.gap_sdr_db, "{:.1f} dB")))
        columns.append(("within 50 ms: gain", maybe(mean.near_gain_db, "{:+.1f} dB")))
        columns.append(("LSD", f"{mean.near_lsd:.3f}"))
    return columns


def _worse(results: Sequence[Result]) -> Iterator[str]:
    rows = []
    for result in results:
        if result.worse and result.method != DAMAGED_INPUT:
            row: list[object] = [f"{result.case}: {_label(result)}"]
            for kind in _KINDS_OF_FILE:
                count = result.worse[kind]
                row += [count.files, count.by_lsd, maybe(count.by_visqol, "{}")]
            rows.append(row)
    columns = [f"{words}: files|LSD|ViSQOL" for words in _KINDS_OF_FILE.values()]
    title = f"Files worse than their damaged input: by LSD, or by {VISQOL_MARGIN} of ViSQOL"
    return table(title, "|".join(["method", *columns]), rows)


def _histogram(result: Result, counts: Sequence[int]) -> list[str]:
    shares = [f"{100 * count / max(sum(counts), 1):.0f}" for count in counts]
    return [f"{result.case}: {_label(result)}", f"{result.phase_error:.1e}", *shares]


def tables(results: Sequence[Result]) -> Iterator[str]:
    for case in dict.fromkeys(result.case for result in results):
        rows = [result for result in results if result.case == case]
        heading = "|".join(name for name, _ in _scores(rows[0]))
        title = f"{case} (files: {len(rows[0].files)})"
        yield from table(title, heading, [[text for _, text in _scores(row)] for row in rows])
    yield from _worse(results)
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
