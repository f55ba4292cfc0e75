"""a2sb-trt train"""

from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from a2sb_trt.common.destinations import Destinations
from a2sb_trt.errors import InputError, needs_extra
from a2sb_trt_tools import terminal
from a2sb_trt_tools.cli import model_options
from a2sb_trt_tools.corpus import LISTING, list_corpus

if TYPE_CHECKING:
    from a2sb_trt_tools.train.loop import Status


def train(
    folder: Annotated[Path, Argument(metavar="FOLDER", help="A folder of clean audio.")],
    output: Annotated[
        Path,
        Option(
            "-o",
            "--output",
            metavar="FILE",
            help="The checkpoint to write or resume. Experts get names like FILE-1of4.ckpt.",
        ),
    ],
    model: Annotated[
        str | None, Option(metavar="NAME", help="Start from this model's experts.")
    ] = None,
    checkpoint: Annotated[
        list[Path] | None,
        Option(metavar="FILE", help="Start from these weights: once for each expert, low t first."),
    ] = None,
    partitions: Annotated[
        int | None,
        Option(help="Experts to train: 1, 2 or 4. By default, as many as it starts from."),
    ] = None,
    architecture: Annotated[
        str | None, Option(metavar="NAME", help="The kind of a new network: lite or a2sb.")
    ] = None,
    steps: Annotated[int, Option(min=1, help="Optimiser steps, for each expert.")] = 4000,
    batch: Annotated[int, Option(min=1, max=1024, help="Windows in each step.")] = 2,
    learning_rate: Annotated[
        float | None, Option(help="The peak rate; by default, the architecture's own.")
    ] = None,
    seed: Annotated[int, Option(min=0, max=2**63 - 1, help="Seeds weights and examples.")] = 0,
    device: Annotated[
        str | None, Option(metavar="N|cuda:N|cpu", help="By default the first GPU, if any.")
    ] = None,
    overwrite: Annotated[
        bool, Option("--overwrite", help="Replace a file that is not this run's checkpoint.")
    ] = False,
) -> None:
    """Train or fine-tune a model on clean audio. The same command resumes it.

    \b
    a2sb-trt train music -o all.ckpt
    a2sb-trt train music --checkpoint all.ckpt --partitions 2 -o mine.ckpt
    a2sb-trt build --checkpoint mine-1of2.ckpt --checkpoint mine-2of2.ckpt
    """
    if model is not None and checkpoint:
        raise InputError("give --model or --checkpoint, not both")
    with needs_extra("export", "training"):
        from a2sb_trt.models.catalogue import find_model, with_partitions
        from a2sb_trt_export.experts import Source
        from a2sb_trt_tools.train import excerpts, loop, runs, team, tracks

    starts = [Source.of_file(path) for path in checkpoint or ()]
    paths = Destinations(overwrite)
    paths.reads([*(checkpoint or ()), folder / LISTING])
    recordings = (entry.path for entry in list_corpus(folder))
    paths.reads(recordings, "one of the recordings, not a checkpoint")
    if model is not None:
        paths.reads(model_options.model_files(model))
        found = with_partitions(find_model(model), partitions)
        starts = [Source.of_model(found, expert) for expert in found.partitions]
    planned = runs.plan_runs(
        output,
        starts,
        paths,
        steps=steps,
        batch=batch,
        seed=seed,
        architecture=architecture,
        learning_rate=learning_rate,
        partitions=partitions,
    )
    training_tracks, held_out_tracks = tracks.find_tracks(folder)
    training = excerpts.Excerpts(training_tracks)
    held_out = excerpts.Excerpts(held_out_tracks)
    with team.join(device) as processes:
        if batch < processes.size:
            raise InputError(f"{processes.size} processes need a --batch of at least that")
        if processes.rank == 0:
            terminal.say("held out for validation, as by eval --held-out:")
            for track in held_out_tracks:
                terminal.say(f"  {track.path}")
        for run in planned:
            statuses = loop.train(run, training, held_out, processes)
            if processes.rank == 0:
                terminal.say(f"training {run.path} on {processes.device}")
                _show_progress(statuses, steps)
                terminal.say(f"trained {run.path}")
            else:
                for _ in statuses:  # the other processes take their steps in silence
                    pass


def _show_progress(statuses: Iterable["Status"], steps: int) -> None:
    with terminal.progress_bar("training") as update:
        for status in statuses:
            update(status.step, steps)
            if status.validation_loss is not None:
                terminal.say(f"step {status.step}: validation loss {status.validation_loss:.5f}")
