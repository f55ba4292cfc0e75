"""a2sb-trt eval"""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import chain, count, product
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from a2sb_trt import Inpainting, InputError, Options
from a2sb_trt.backends import Settings
from a2sb_trt.backends.choice import check_choices
from a2sb_trt.common import atomic
from a2sb_trt.common.destinations import Destinations
from a2sb_trt.text import values
from a2sb_trt_tools import terminal
from a2sb_trt_tools.cli import model_options, side_files
from a2sb_trt_tools.corpus import LISTING, list_corpus
from a2sb_trt_tools.evaluation import clips, methods, metrics, models, scoring, show
from a2sb_trt_tools.evaluation.cases import USUAL_CASES, Case, Codec, Cutoff, Gaps, Hiss
from a2sb_trt_tools.folders import audio_in

_MOST_SECONDS = 600  # a clip and its spectrograms are held in memory


def _codec(text: str) -> Codec:
    match = re.fullmatch(r"(\w+)[:-]([0-9]{1,4})k?", text.strip().lower())
    if not match:
        raise InputError(f"--codec is {text}: give a name and a bit rate, as in mp3:64k")
    return Codec(match[1], int(match[2]))


def _cutoff(flag: str, text: str, stereo: bool = False) -> Cutoff:
    hz = values.cutoff_hz(text)
    if hz is None:
        raise InputError(f"eval makes the damage itself: give {flag} a frequency, as in 4k")
    return Cutoff(hz, stereo)


def _cases(
    cutoffs: Sequence[str],
    codecs: Sequence[str],
    gaps_ms: Sequence[float],
    stereo_cutoffs: Sequence[str],
    hiss_cutoffs: Sequence[str],
) -> list[Case]:
    """Each case that was named, once; or all the usual ones."""
    named: list[Case] = [_cutoff("--cutoff", text) for text in cutoffs]
    named += map(_codec, codecs)
    named += map(Gaps, gaps_ms)
    named += [_cutoff("--stereo-cutoff", text, stereo=True) for text in stereo_cutoffs]
    named += [Hiss(_cutoff("--hiss-cutoff", text)) for text in hiss_cutoffs]
    return list(dict.fromkeys(named or USUAL_CASES))


def _each_sampler(default: Options, solvers: Sequence[str], steps: Sequence[int]) -> list[Options]:
    """Each solver with each step count. Where none is named, the model chooses."""
    each_solver: Sequence[str | None] = solvers or [None]
    each_count: Sequence[int | None] = steps or [None]
    pairs = product(each_solver, each_count)
    return [replace(default, solver=solver, steps=count) for solver, count in dict.fromkeys(pairs)]


def _score_all(
    cases: Sequence[Case],
    others: Sequence[clips.Outputs],
    sweep: methods.Sweep,
    references: Sequence[clips.Reference],
    visqol: metrics.Visqol | None,
) -> list[scoring.Result]:
    # Other tools come first, as a file that one of them lacks ends the run.
    plain = []
    for case, tool in product(cases, others):
        if tool.covers(case):
            plain.append(methods.other_tool(tool, case))
    for case in cases:
        plain += methods.simple_methods(case)
    total = len(references) * (len(plain) + sweep.count(cases))
    done = count(1)
    results = []
    with terminal.progress_bar("scoring") as update:
        for method in chain(plain, sweep.methods(cases)):
            result = scoring.score(method, references, visqol, lambda: update(next(done), total))
            if result:
                results.append(result)
    by_case = []
    for case in cases:
        own = [result for result in results if result.case == case.name]
        by_case += scoring.compared_with_input(case, own)
    return by_case


def _inputs(
    folder: Path,
    names: Sequence[str],
    checkpoints: Sequence[Path],
    outputs: Sequence[Path],
    overwrite: bool,
) -> Destinations:
    paths = Destinations(overwrite)
    paths.reads([folder / LISTING, *checkpoints])
    for name in names:
        paths.reads([Path(name)] if models.is_checkpoint(name) else model_options.model_files(name))
    for tool in filter(Path.is_dir, outputs):
        paths.reads(audio_in(tool))
    paths.reads((entry.path for entry in list_corpus(folder)), "one of the recordings")
    return paths


def evaluate(
    folder: Annotated[Path, Argument(metavar="FOLDER", help="A folder of clean audio.")],
    model: Annotated[
        list[str] | None,
        Option(
            metavar="NAME|DIR|FILE",
            help="As for restore, or a checkpoint for all t. Repeatable. With --outputs or "
            "--checkpoint, only those that are named.",
        ),
    ] = None,
    checkpoint: Annotated[
        list[Path] | None,
        Option(metavar="FILE", help="Score these weights: once for each expert, low t first."),
    ] = None,
    held_out: Annotated[
        bool, Option("--held-out", help="Score only the files that train holds out.")
    ] = False,
    cutoff: Annotated[
        list[str] | None, Option(metavar="HZ", help="Cutoffs to make; by default 4k, 8k and 12k.")
    ] = None,
    codec: Annotated[
        list[str] | None,
        Option(
            metavar="NAME:KBIT",
            help="Encodes to make: mp3, aac, opus or vorbis. By default mp3:32k, 64k and 96k.",
        ),
    ] = None,
    gap_ms: Annotated[
        list[float] | None,
        Option(metavar="MS", help="Gaps to make; by default 2, 20, 80, 300, 500 and 1000."),
    ] = None,
    stereo_cutoff: Annotated[
        list[str] | None,
        Option(metavar="HZ", help="Cutoffs to make in stereo, to score direction; by default 6k."),
    ] = None,
    hiss_cutoff: Annotated[
        list[str] | None,
        Option(metavar="HZ", help="Cutoffs to make after adding hiss; by default 6k."),
    ] = None,
    fill: Annotated[
        list[str] | None, Option(metavar="NAME", help="As for restore. Repeatable.")
    ] = None,
    steps: Annotated[list[int] | None, Option(metavar="N", help="Steps; repeatable.")] = None,
    solver: Annotated[
        list[str] | None, Option(metavar="NAME", help="ddpm or dpm++. Repeatable.")
    ] = None,
    partitions: Annotated[
        list[int] | None, Option(metavar="N", help="Ranges of t: 1, 2 or 4. Repeatable.")
    ] = None,
    seconds: Annotated[
        float, Option(metavar="S", help="How much to score, from the start of each file.")
    ] = _MOST_SECONDS,
    visqol: Annotated[bool, Option("--visqol", help="Also score ViSQOL, which is slow.")] = False,
    write_damaged: Annotated[
        Path | None, Option(metavar="DIR", help="Only write the damaged audio, for another tool.")
    ] = None,
    outputs: Annotated[
        list[Path] | None, Option(metavar="DIR", help="Score another tool's files. Repeatable.")
    ] = None,
    preset: Annotated[str, Option(metavar="NAME", help="fast, default or paper.")] = "default",
    stereo: Annotated[str | None, Option(metavar="NAME", help="As for restore.")] = None,
    seed: Annotated[int, Option(metavar="N", help="The seed of the sampler's noise.")] = 0,
    backend: Annotated[str, Option(metavar="NAME", help="As for restore.")] = "auto",
    precision: Annotated[str, Option(metavar="NAME", help="As for restore.")] = "auto",
    device: model_options.Device = None,
    json_file: Annotated[
        Path | None, Option("--json", metavar="FILE", help="Write every file's scores as JSON.")
    ] = None,
    overwrite: model_options.Overwrite = False,
) -> None:
    """Score a model: damage clean audio, restore it, and compare.

    \b
    a2sb-trt eval music --json scores.json
    a2sb-trt eval music --cutoff 4k --steps 4 --steps 8 --partitions 1 --partitions 4
    a2sb-trt eval music --model lite --model my-model
    a2sb-trt eval music --held-out --model lite --checkpoint mine.ckpt
    a2sb-trt eval music --cutoff 4k --write-damaged damaged
    a2sb-trt eval music --cutoff 4k --outputs audiosr --model lite
    """
    cases = _cases(cutoff or (), codec or (), gap_ms or (), stereo_cutoff or (), hiss_cutoff or ())
    settings = Settings(precision, device=device)
    common = Options(preset=preset, seed=seed, stereo=stereo)
    options = _each_sampler(common, solver or (), steps or ())
    fills = [Inpainting(fill=name).fill for name in dict.fromkeys(fill or ["auto"])]
    check_choices(backend, settings)
    if not 1 <= seconds <= _MOST_SECONDS:
        raise InputError(f"--seconds is {seconds:g}: give 1 to {_MOST_SECONDS}")
    if write_damaged and (outputs or json_file):
        raise InputError("--write-damaged scores nothing: leave out --outputs and --json")
    names = model or []
    experts = checkpoint or []
    asks_for_a_model = steps or solver or partitions or fill or not outputs
    if asks_for_a_model and not names and not experts:
        names = ["auto"]
    scorer = metrics.Visqol() if visqol else None
    paths = _inputs(folder, model or ["auto"], experts, outputs or (), overwrite)
    paths.writes("--json", json_file, side_files.is_report)
    if write_damaged:
        references = clips.find_references(folder, seconds, held_out)
        clips.write_damaged(references, cases, write_damaged, paths)
        terminal.say(f"wrote {write_damaged}")
        return
    with models.opened_models(names, experts, backend, settings) as opened:
        variants = models.each_split(opened, partitions or ())
        references = clips.find_references(folder, seconds, held_out)
        others = [clips.Outputs(path, references, cases) for path in outputs or ()]
        sweep = methods.Sweep(variants, options, fills, backend, settings)
        results = _score_all(cases, others, sweep, references, scorer)
    if not results:
        raise InputError(
            f"no file in {folder} can be scored: gaps need at least 5 s of audio, "
            "and a cutoff must be 500 Hz under a file's top frequency"
        )
    for line in show.tables(results):
        print(terminal.printable(line))
    if json_file:
        atomic.write_json(json_file, scoring.as_json(results))
