"""a2sb-trt build"""

from pathlib import Path
from typing import Annotated

from typer import Option

from a2sb_trt_export import build as building
from a2sb_trt_tools import terminal
from a2sb_trt_tools.cli import model_options


def build(
    model: Annotated[
        str | None,
        Option(metavar="NAME", help="a2sb, a2sb-1 or lite. By default a2sb on a GPU, else lite."),
    ] = None,
    checkpoint: Annotated[
        list[Path] | None, Option(metavar="FILE", help="Weights: one for each expert, low t first.")
    ] = None,
    partitions: Annotated[
        int | None, Option(metavar="1|2|4", help="Ranges of t. By default, one for each expert.")
    ] = None,
    backend: Annotated[str, Option(metavar="NAME", help="The back end to build for.")] = "auto",
    precision: Annotated[str, Option(metavar="NAME", help="auto, fp32, fp16 or bf16.")] = "auto",
    device: model_options.Device = None,
    batch: Annotated[
        list[int] | None,
        Option(metavar="N", help="A batch size to tune engines for; by default 4. Repeatable."),
    ] = None,
    output: Annotated[
        Path | None,
        Option("-o", "--output", metavar="DIR", help="Where; without it, as the default model."),
    ] = None,
    no_tune: Annotated[
        bool, Option("--no-tune", help="On a GPU, do not look for a cheaper sampler afterwards.")
    ] = False,
    overwrite: model_options.Overwrite = False,
) -> None:
    """Make a model folder from published weights or checkpoints.

    After a failure or a stop, the same command carries on.

    \b
    a2sb-trt build --partitions 4
    a2sb-trt build --checkpoint low.ckpt --checkpoint high.ckpt -o my-model
    """
    request = building.BuildRequest(
        model=model,
        checkpoints=checkpoint or (),
        partitions=partitions,
        backend=backend,
        precision=precision,
        output=output,
        device=device,
        overwrite=overwrite,
        batches=batch or (),
    )
    folder, lacks_engines = building.build(request)
    if output:
        terminal.say(f"built {folder}")
    else:
        terminal.say(f"built {folder}, which restore now uses by default")
    if not no_tune and not lacks_engines:
        # Imported here, so that the other commands start no later.
        from a2sb_trt_tools.tune.after_build import tune_or_suggest

        tune_or_suggest(folder, backend, device, is_default=output is None)
