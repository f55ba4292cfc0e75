"""A profile as tables, and as a picture."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from a2sb_trt.options import PRESETS
from a2sb_trt_tools.profile import JobProfile, Latency, Profile, Projection
from a2sb_trt_tools.tables import maybe, table
from a2sb_trt_tools.terminal import clock

_STAGES = "read", "analyse", "network", "step", "copies", "synthesise", "write"
_LONGEST_LAYER_NAME = 70


def _label(row: Latency) -> str:
    return f"{row.backend} {row.precision}"


def _speed(row: Latency, against: Latency | None) -> str:
    return maybe(against.median / row.median if against else None, "{:.2f}x")


def _latency(row: Latency, profile: Profile) -> list[object]:
    share = row.gflops / row.matmul_gflops if row.gflops and row.matmul_gflops else None
    return [
        _label(row),
        row.batch,
        f"{row.median:.3g}",
        f"{row.least:.3g} to {row.most:.3g}",
        f"{row.warm_up:.3g}",
        maybe(row.load or None, "{:.3g}"),
        _speed(row, profile.baseline),
        _speed(row, profile.fastest_torch),
        maybe(row.agreement_db, "{:.1f} dB"),
        maybe(row.gflops, "{:.0f}"),
        maybe(share, "{:.0%}"),
    ]


def _stages(job: JobProfile) -> list[tuple[str, float]]:
    """The usual stages in their order, and then any others."""
    return [(name, job.stages.get(name, 0)) for name in dict.fromkeys([*_STAGES, *job.stages])]


def _rows(profile: Profile) -> list[Latency]:
    if not profile.baseline:
        return profile.latencies
    return [profile.baseline, *profile.torch_variants, *profile.latencies]


def _projection(hour: Projection) -> list[object]:
    flag = "--preset" if hour.preset in PRESETS else "--solver"
    return [
        f"{flag} {hour.preset}",
        hour.solver,
        hour.passes,
        hour.windows,
        clock(hour.seconds),
        maybe(hour.speedup, "{:.1f}x"),
        maybe(hour.speedup_over_fastest_torch, "{:.1f}x"),
    ]


def _shares(title: str, shares: list[tuple[str, float]]) -> Iterator[str]:
    rows = [(name[:_LONGEST_LAYER_NAME], f"{share:.1%}") for name, share in shares]
    return table(title, "|share", rows)


def tables(profile: Profile) -> Iterator[str]:
    last = profile.jobs[-1]
    yield f"{profile.model} on {profile.hardware}"
    yield from table(
        "Seconds for a window. The baseline is the network as written, in eager float32.",
        "|batch|median|spread|warm-up|load|vs baseline|vs fastest torch|agreement|GFLOPS|of matmul",
        [_latency(row, profile) for row in _rows(profile)],
    )
    yield ""
    if profile.fastest_torch:
        yield f"The fastest torch is {_label(profile.fastest_torch)}."
    yield f"All that follows is on {_label(profile.latencies[0])}."
    yield from _shares("Kinds of layer", profile.layer_kinds)
    yield from _shares("Slowest layers", profile.layers)
    yield from table(
        f"A job of {last.audio_seconds:g} s in {last.steps} steps. The network is the time spent "
        "waiting for it; it also runs during the others.",
        "|seconds|share",
        [(name, f"{each:.2f}", f"{each / last.seconds:.1%}") for name, each in _stages(last)],
    )
    yield from table(
        "Jobs by length, each in a fresh process",
        "audio|windows|seconds|outside the network|to the first window|host MB|device MB",
        [
            (
                f"{job.audio_seconds:g} s",
                job.windows,
                f"{job.seconds:.1f}",
                f"{1 - job.stages['network'] / job.seconds:.1%}",
                f"{job.first_window:.2f} s",
                maybe(job.host_mb, "{:.0f}"),
                maybe(job.device_mb, "{:.0f}"),
            )
            for job in profile.jobs
        ],
    )
    yield from table(
        "An hour of mono, computed from counted windows and the medians above. Torch takes the "
        "paper's 50 steps.",
        "|solver|passes|windows|time|vs baseline|vs fastest torch",
        [_projection(hour) for hour in profile.hour],
    )
    yield from (f"not measured: {reason}" for reason in profile.skipped)


def _draw_windows(axes: Any, rows: list[Latency]) -> None:
    below = [row.median - row.least for row in rows]
    above = [row.most - row.median for row in rows]
    names = [f"{_label(row)}, batch {row.batch}" for row in rows]
    axes.barh(range(len(rows)), [row.median for row in rows], xerr=[below, above], tick_label=names)
    axes.set(title="a window", xlabel="seconds")
    axes.invert_yaxis()


def _draw_stages(axes: Any, job: JobProfile) -> None:
    names, seconds = zip(*_stages(job), strict=True)
    axes.barh(names, seconds)
    axes.set(title="a job, by stage", xlabel="seconds")
    axes.invert_yaxis()


def _draw_memory(axes: Any, jobs: list[JobProfile]) -> None:
    lengths = [job.audio_seconds for job in jobs]
    host = [job.host_mb for job in jobs]
    device = [job.device_mb for job in jobs]
    for place, peaks in (("host", host), ("device", device)):
        if all(peaks):
            axes.plot(lengths, peaks, "o-", label=place)
            axes.legend()
    axes.set(title="peak memory", xlabel="seconds of audio", ylabel="MB")
    _, top = axes.get_ylim()
    axes.set_ylim(0, 1.1 * top)


def draw(profile: Profile, path: Path) -> None:
    from a2sb_trt_tools.plot import new_figure, save

    figure = new_figure(13, 3.6)
    axes: Any = figure.subplots(1, 3)
    _draw_windows(axes[0], _rows(profile))
    _draw_stages(axes[1], profile.jobs[-1])
    _draw_memory(axes[2], profile.jobs)
    save(figure, path)
