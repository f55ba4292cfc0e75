"""a2sb-trt train"""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from a2sb_trt.errors import needs_extra
from a2sb_trt_tools.cli import terminal

_STEPS_BETWEEN_CHECKPOINTS = 250


def train(
    folder: Annotated[Path, Argument(metavar="FOLDER", help="Clean audio.")],
    output: Annotated[
        Path, Option("-o", "--output", metavar="FILE", help="The checkpoint to write or resume.")
    ],
    steps: Annotated[int, Option(min=1, help="Optimiser steps.")] = 4000,
    batch: Annotated[int, Option(min=1, max=1024, help="Windows in each step.")] = 2,
    seed: Annotated[int, Option(min=0, max=2**63 - 1, help="For weights and examples.")] = 0,
) -> None:
    """Train a model of lite's architecture. The same command resumes it.

    \b
    a2sb-trt train music -o mine.ckpt
    a2sb-trt build --checkpoint mine.ckpt
    """
    with needs_extra("export", "training"):
        from a2sb_trt_tools.train import loop, tracks

    found, recipe = tracks.find_tracks(folder), loop.Recipe(steps, batch, seed)
    with terminal.progress_bar("training") as update:
        for status in loop.train(found, output, recipe, _STEPS_BETWEEN_CHECKPOINTS):
            update(status.step, steps)
            if status.validation_loss is not None:
                terminal.say(f"step {status.step}: validation loss {status.validation_loss:.4f}")
    terminal.say(f"trained {output}")
