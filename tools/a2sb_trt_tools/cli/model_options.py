"""The options that several commands share: the model, how it runs, and --overwrite."""

from pathlib import Path
from typing import Annotated

from typer import Option

from a2sb_trt.errors import InputError
from a2sb_trt.models import manifest
from a2sb_trt.models.catalogue import find_model
from a2sb_trt.models.tuning import TUNING

Model = Annotated[
    str, Option(metavar="NAME|DIR", help="auto, lite, a2sb, a2sb-1 or a built folder.")
]
Backend = Annotated[
    str, Option(metavar="NAME", help="auto, tensorrt, openvino, onnxruntime or torch.")
]
Precision = Annotated[str, Option(metavar="NAME", help="auto, fp32, fp16, bf16 or int16.")]
Batch = Annotated[int | None, Option(metavar="N", help="Windows in a batch.")]
Device = Annotated[
    str | None, Option(metavar="N|cuda:N|mps|cpu", help="A GPU's number, Apple's GPU or the CPU.")
]
Overwrite = Annotated[
    bool, Option("--overwrite", help="Replace a file that a2sb-trt did not write.")
]


def model_files(name: str) -> list[Path]:
    """The files that are read for a --model. If there is no such model, loading it says so."""
    try:
        model = find_model(name)
    except InputError:
        return []
    return [*files_of(model), model.folder / TUNING]


def files_of(model: manifest.Model) -> list[Path]:
    """Those that `build` wrote."""
    files = [model.folder / manifest.MANIFEST]
    for expert in model.experts:
        files += [model.folder / file for file in expert.files]
    return files
