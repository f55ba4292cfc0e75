"""The largest difference between a result on one thread and on two, for each back end on the CPU.

python -m benchmarks.threads
"""

from contextlib import closing

import numpy as np
import soundfile

from a2sb_trt import Inpainting, Options
from a2sb_trt.audio.signal import ArraySignal
from a2sb_trt.backends import Settings
from a2sb_trt.common.monitor import Monitor
from a2sb_trt.models.catalogue import find_model
from a2sb_trt.pipeline.plan import make_plan
from a2sb_trt.pipeline.renderer import LoadedModel
from a2sb_trt.pipeline.survey import survey_recording
from benchmarks.common import ROOT

_GAPS = [(second + 0.4, second + 0.7) for second in range(8)]


def main() -> None:
    audio, rate = soundfile.read(ROOT / "demo" / "clip.flac", dtype="float32")
    model = find_model("lite")
    survey = survey_recording(ArraySignal(audio, rate), Inpainting(_GAPS), Monitor())
    plan = make_plan(survey, Options(), model)
    print("| back end | largest difference, with full scale at 1 |\n|---|--:|")
    for backend in ("openvino", "torch", "onnxruntime"):
        results = []
        for threads in (1, 2):
            with closing(LoadedModel(model, backend, Settings(threads=threads))) as loaded:
                results.append(np.concatenate([*loaded.render(plan, *plan.stretch(), Monitor())]))
        print(f"| {backend} | {np.abs(results[0] - results[1]).max():.2g} |", flush=True)


if __name__ == "__main__":
    main()
