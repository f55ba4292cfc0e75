"""What `build` does about tuning, once its model is in place."""

from pathlib import Path

from a2sb_trt.backends import Settings
from a2sb_trt.backends.choice import fastest_first, gpu_of
from a2sb_trt.backends.devices import Device
from a2sb_trt.common.destinations import Destinations
from a2sb_trt.common.notes import log, note
from a2sb_trt.common.system import shell_word
from a2sb_trt.errors import first_line
from a2sb_trt.models.manifest import read_model
from a2sb_trt_tools.tune.excerpts import BUNDLED_CLIP
from a2sb_trt_tools.tune.run import tune_model
from a2sb_trt_tools.tune.search import candidates_for, reference_of


def tune_or_suggest(folder: Path, backend: str, device: Device, *, is_default: bool) -> None:
    """Tune on a GPU, where that takes a minute or so. On a CPU it may take an hour."""
    model = read_model(folder)
    if model.tuned or not candidates_for(model):
        return
    command = "a2sb-trt tune"
    if not is_default:
        command += f" --model {shell_word(str(folder.absolute()))}"
    if backend == "auto":
        backend = fastest_first(device)[0]
    if not gpu_of(backend, device):
        log.info("to look for a sampler that takes fewer passes, run %s", command)
        return
    try:
        settings = Settings(device=device)
        tune_model(model, [BUNDLED_CLIP], backend, settings, Destinations(overwrite=False))
    except Exception as error:  # whatever it was, the model is whole and its reference is right
        kept = f"jobs use {reference_of(model)}"
        note(f"tuning failed ({first_line(error)}), so {kept}: {command} tries again")
