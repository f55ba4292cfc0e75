"""Commands for errors to name. Each is for the model at hand, and can be run as it is printed."""

from a2sb_trt.backends.gpus import check_precision
from a2sb_trt.common.notes import argument
from a2sb_trt.common.system import shell_word
from a2sb_trt.errors import InputError
from a2sb_trt.models import catalogue
from a2sb_trt.models.manifest import Model
from a2sb_trt_kernels.cuda.driver import Gpu


def rebuild(
    model: Model, gpu: Gpu | None, precision: str | None = None, batch: int | None = None
) -> str:
    """The command that builds a model again from its own folder, with nothing to download."""
    command = "run a2sb-trt build --model"
    if model.folder == catalogue.LITE:  # which is never written to
        command += " lite"
    else:
        folder = shell_word(str(model.folder.absolute()))
        command += f" {folder} -o {folder}"
    flags = {"precision": precision or model.precision, "batch": batch, "device": gpu and gpu.index}
    for flag, value in flags.items():
        if value:
            command += f" --{flag} {value}"
    return command


def wider_precision(model: Model, precision: str, gpu: Gpu | None) -> str | None:
    """What to do if `precision` overflows, or is too coarse. Nothing is wider than float32."""
    if precision == "fp32":
        return None
    if model.precision == "fp32":
        return f"use {argument('precision', 'fp32')}"
    if precision == "fp16" and _has_bf16(gpu):
        return rebuild(model, gpu, "bf16")
    return rebuild(model, gpu, "fp32")


def _has_bf16(gpu: Gpu | None) -> bool:
    try:
        if gpu:
            check_precision(gpu, "bf16")
    except InputError:
        return False
    return True
