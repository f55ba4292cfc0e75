"""a2sb-trt profile"""

import tempfile
from dataclasses import asdict, replace
from pathlib import Path
from typing import Annotated

from typer import Option

from a2sb_trt import InputError
from a2sb_trt.backends import Settings
from a2sb_trt.backends.choice import check_choices
from a2sb_trt.backends.devices import parse_device
from a2sb_trt.common import atomic
from a2sb_trt.common.destinations import Destinations
from a2sb_trt.errors import needs_extra
from a2sb_trt.models import catalogue
from a2sb_trt.models.manifest import Model, is_model_folder
from a2sb_trt_export.build import BuildRequest, build
from a2sb_trt_tools import terminal
from a2sb_trt_tools.cli import model_options, side_files
from a2sb_trt_tools.profile import roofline, show
from a2sb_trt_tools.profile.measure import Choices, measure
from a2sb_trt_tools.profile.plan import read_plan


def _synthetic(device: str | None) -> Model:
    folder = catalogue.cache_folder() / "synthetic"
    if not is_model_folder(folder):
        with needs_extra("export", "the synthetic model"):
            from a2sb_trt_export.synthetic import write_random_checkpoint
        terminal.say(f"building a model of the published size in {folder}, once")
        folder.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=folder.parent) as name:
            path = Path(name, "random.ckpt")
            write_random_checkpoint(path)
            build(BuildRequest(checkpoints=[path], output=folder, device=device))
    return replace(catalogue.find_model(folder), name="synthetic")


def _show_plan(path: Path, json_file: Path | None) -> None:
    found = roofline.summarise(read_plan(path))
    for line in roofline.tables(found):
        print(line)
    if json_file:
        atomic.write_json(json_file, asdict(found))


def profile(
    model: Annotated[
        str, Option(metavar="NAME|DIR", help="As for restore; or synthetic, of the published size.")
    ] = "auto",
    backend: Annotated[
        list[str] | None,
        Option(metavar="NAME", help="Back ends to time; by default all, but torch only on a GPU."),
    ] = None,
    precision: Annotated[
        list[str] | None,
        Option(metavar="NAME", help="Precisions to time; by default all that run."),
    ] = None,
    batch: Annotated[
        list[int] | None,
        Option(min=1, max=256, metavar="N", help="Batch sizes to time; repeatable."),
    ] = None,
    device: model_options.Device = None,
    repeats: Annotated[int, Option(min=1, metavar="N", help="The fewest batches to time.")] = 3,
    seconds: Annotated[
        list[float] | None,
        Option(min=0.1, max=36_000, metavar="S", help="The length of a trial job; repeatable."),
    ] = None,
    compiles: Annotated[
        bool | None,
        Option(
            "--compile/--no-compile",
            help="Try torch.compile on the baseline; by default, for the published architecture.",
            show_default=False,
        ),
    ] = None,
    json_file: Annotated[
        Path | None, Option("--json", metavar="FILE", help="Save as JSON.")
    ] = None,
    plot: Annotated[Path | None, Option(metavar="FILE", help="Draw the results.")] = None,
    trace: Annotated[
        Path | None, Option(metavar="FILE", help="Write the longest job's trace, for Perfetto.")
    ] = None,
    plan: Annotated[
        Path | None,
        Option(metavar="FILE", help="Time nothing, and list the kernels of a TensorRT-RTX plan."),
    ] = None,
    overwrite: model_options.Overwrite = False,
) -> None:
    """Measure a model's speed and memory. The machine should be idle.

    \b
    a2sb-trt profile --model lite --batch 1 --batch 4 --plot profile.png
    a2sb-trt profile --model synthetic --json profile.json --trace trace.json
    a2sb-trt profile --plan model/engines/NAME.plan
    """
    for name in backend or ["auto"]:
        for each in precision or ["auto"]:
            check_choices(name, Settings(each))
    chosen_device = parse_device(device)
    paths = Destinations(overwrite)
    paths.reads([plan] if plan else model_options.model_files(model))
    paths.writes("--json", json_file, side_files.is_report)
    paths.writes("--trace", trace, side_files.is_report)
    if plan:
        if plot or trace:
            raise InputError("--plan times nothing: leave out --plot and --trace")
        _show_plan(plan, json_file)
        return
    if plot:
        from a2sb_trt_tools.plot import check_name, is_plot

        check_name(plot)
        paths.writes("--plot", plot, is_plot)
    choices = Choices(
        backends=backend or [],
        precisions=precision or [],
        batches=batch or [],
        device=chosen_device,
        repeats=repeats,
        lengths=seconds or [],
        trace_file=trace,
        compiles=compiles,
    )
    chosen = _synthetic(device) if model == "synthetic" else catalogue.find_model(model)
    found = measure(chosen, choices)
    for line in show.tables(found):
        print(terminal.printable(line))
    if json_file:
        atomic.write_json(json_file, asdict(found))
    if plot:
        show.draw(found, plot)
