"""a2sb-trt tune"""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from a2sb_trt.backends import Settings
from a2sb_trt.backends.choice import check_choices
from a2sb_trt.common.destinations import Destinations
from a2sb_trt.models.catalogue import find_model
from a2sb_trt_tools.cli import model_options


def tune(
    music: Annotated[
        Path | None,
        Argument(metavar="[MUSIC]", help="A clean file or folder; by default, a bundled clip."),
    ] = None,
    model: model_options.Model = "auto",
    backend: model_options.Backend = "auto",
    precision: model_options.Precision = "auto",
    batch: model_options.Batch = None,
    device: model_options.Device = None,
    write_audio: Annotated[
        Path | None, Option(metavar="DIR", help="Write each sampler's result, to listen to.")
    ] = None,
    overwrite: model_options.Overwrite = False,
) -> None:
    """Find the cheapest sampler that matches the paper's, and make it a model's default.

    \b
    a2sb-trt tune
    a2sb-trt tune music --model my-model --write-audio heard
    """
    # Imported here, so that the other commands start no later.
    from a2sb_trt_tools.tune.excerpts import music_files
    from a2sb_trt_tools.tune.run import tune_model

    settings = Settings(precision, batch, device)
    check_choices(backend, settings)
    found = find_model(model)
    paths = Destinations(overwrite)
    paths.reads(model_options.files_of(found))
    tune_model(found, music_files(music), backend, settings, paths, write_audio)
