"""A program, a back end and two tasks written against release 0.3.0, on which they ran.

Never edit it.

    python program_0_3_0.py MODEL        (with `Mirror` registered as the back end "mirror")
"""

import io
import json
import logging
import math
import sys
from dataclasses import asdict, dataclass
from threading import Event
from typing import ClassVar

import numpy as np
import soundfile

import a2sb_trt
from a2sb_trt import BandwidthExtension, CancelledError, Inpainting, Options, Recording, Restorer
from a2sb_trt.audio.signal import ReadBuffer, Samples, Signal
from a2sb_trt.backends import Backend, Capabilities, Settings, choose_precision, stack
from a2sb_trt.common.notes import argument, note
from a2sb_trt.models.manifest import Model
from a2sb_trt.sampler.sharing import Halves, Runner
from a2sb_trt.sampler.spans import BandSpan
from a2sb_trt.sampler.spectral import Sampling
from a2sb_trt.tasks import TASKS
from a2sb_trt.tasks.network_stage import NetworkStage, Region
from a2sb_trt.tasks.protocol import Context, Cost, Description, Finder, Stage, Task
from a2sb_trt_kernels.driver import Gpu
from a2sb_trt_kernels.host import HostKernels
from a2sb_trt_kernels.interface import Floats, Kernels

RATE = 44100
KEYS = """input output model backend precision cutoff_hz gaps windows phase_error clipped_samples
    seconds peak_rss_mb summary details notes"""


class Mirror(Backend):
    batch, depth = 1, 1

    def __init__(self, model: Model, settings: Settings):
        self.precision = choose_precision("mirror", settings.precision, ["fp32"], model)
        self.kernels: Kernels = HostKernels()
        assert model.default_experts() == [0] and not model.published_architecture

    @staticmethod
    def capabilities(gpu: Gpu | None) -> Capabilities:
        return Capabilities(supports_gpus=False, rank=-1)

    def submit(self, expert: int, windows: list[Halves], t: Floats):
        batch = stack(windows)
        return lambda: 3 * batch + batch[..., ::-1] / 4

    def close(self):
        pass


class PeakFinder(Finder):
    peak = 0.0

    def add(self, columns: Samples):
        self.peak = max(self.peak, float(abs(columns).max()))


@dataclass
class Delay(Stage):
    samples: int

    def cost(self, source_length: int, start: int, stop: int) -> Cost:
        windows, [(low, high)] = super().cost(source_length, start, stop)
        return Cost(windows, [(max(low - self.samples, 0), high)])

    def render(self, source: Signal, start: int, stop: int, runner: Runner):
        buffer = ReadBuffer(source, *self.cost(source.length, start, stop).reads[0])
        for first in range(start - self.samples, stop - self.samples, 30_000):
            yield buffer.read(first, min(first + 30_000, stop - self.samples))


@dataclass
class Lateness:
    samples: int | None = None
    name: ClassVar[str] = "late"
    help: ClassVar[str] = "late delays the audio."
    damage_argument: ClassVar[str] = "samples"
    paper_steps: ClassVar[int] = 2

    def finder(self, recording: Signal):
        return PeakFinder() if self.samples is None else None

    def find(self, context: Context, finder):
        if finder:
            note(f"the delay is a guess: {argument('samples')} names one")
        return round(1000 * finder.peak) if finder else self.samples

    def describe(self, context: Context, samples: int):
        identity = {"length of the delay": str(samples)}
        return Description({"delay": str(samples)}, {"delay": samples}, identity)

    def mend(self, context: Context, samples: int):
        return [Delay(samples)]


class Air(NetworkStage):
    """The network's top octave, as loud as the music was half a second earlier."""

    _margin = 100

    def __init__(self, sampling: Sampling):
        super().__init__(RATE, sampling, [Region(20_000, 150_000)])

    def _spans(self, region: Region, length: int, buffer: ReadBuffer | None):
        return [BandSpan.above(11_025)]

    def _confine(self, added: Samples, buffer: ReadBuffer, start: int):
        earlier = start - self._rate // 2
        added *= abs(buffer.read(earlier, earlier + len(added)))


class Airiness:
    name, help, damage_argument, paper_steps = "air", "air adds treble.", "amount", 2
    amount = 1

    def finder(self, recording):
        return None

    def find(self, context, finder):
        return None

    def describe(self, context, damage):
        return Description({}, {}, {})

    def mend(self, context, damage):
        return [Air(context.sampling._replace(seed=context.options.seed + 1))]


def stop_after(windows, cancel):
    return lambda progress: progress.windows >= windows and cancel.set()


def main(model):
    TASKS[:0] = [Lateness, Airiness]
    # numpy's power has other bits with AVX-512, and the stored job knows its input by the bits.
    audio = np.float32([0.1 * math.sin(n**1.2 / 50) for n in range(300_000)])
    soundfile.write("in.wav", audio, RATE, "FLOAT")
    gap = Inpainting([(0.5, 0.6, 1)], fill="network")
    tasks: list[Task] = [BandwidthExtension(4000), gap, Airiness(), Lateness()]
    options, cancel = Options(steps=2, seed=5), Event()
    with Restorer(model) as restorer:
        assert restorer.backend == "mirror"
        estimate = restorer.estimate("in.wav", tasks, options, output="out.wav", subtype="FLOAT")
        assert (estimate.summary["delay"], estimate.details["delay"]) == ("100", 100)
        assert estimate.details["dropouts"][0].keys() >= {"start", "end", "channel", "kind"}
        assert estimate.details["sections"][0]["cutoff_hz"] == 4000

        report = restorer.restore_file("in.wav", None, tasks, options)
        assert asdict(report).keys() >= {*KEYS.split()} and report.windows == estimate.windows
        assert report.notes == ["the delay is a guess: `samples` names one"]
        whole = soundfile.read("in.restored.wav", dtype="float32")[0]
        part, _ = restorer.restore_array(audio, RATE, tasks, Options(steps=2, seed=5, start=2))
        assert np.array_equal(part, whole[2 * RATE :])

        # The release itself left this job unfinished, and any later one carries it on.
        stopping = sys.argv[2:] == ["begin"]
        progress = stop_after(estimate.windows - 1 if stopping else np.inf, cancel)
        try:
            job = "in.wav", "out.wav", tasks, options
            restorer.restore_file(*job, progress=progress, cancel=cancel)
        except CancelledError:
            return
        assert np.array_equal(soundfile.read("out.wav", dtype="float32")[0], whole)

        with restorer.open_recording("in.wav", progress=lambda seconds: None) as recording:
            assert isinstance(recording, Recording) and recording.length == len(audio)
            original, preview, _ = recording.preview(tasks, Options(steps=2, seed=5, end=1))
            assert np.array_equal(original, recording.read(0, RATE))
            assert np.array_equal(preview[:, 0], whole[:RATE])
        restorer.restore_file("in.wav", io.BytesIO(), gap, subtype="PCM_16")
    assert a2sb_trt.Progress(1, 2).total_windows == 2
    print(json.dumps([restorer.model, estimate.summary, whole[::7000].tolist()]))


if __name__ == "__main__":
    logging.basicConfig(level=logging.INFO)
    main(sys.argv[1])
