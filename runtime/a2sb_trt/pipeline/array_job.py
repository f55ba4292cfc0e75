"""Jobs on audio in memory, of which nothing is decoded, written or resumed."""

import hashlib
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from a2sb_trt.audio.arrays import ArrayLayout
from a2sb_trt.audio.formats import Format
from a2sb_trt.audio.original import Original
from a2sb_trt.audio.readers.tracks import check_track
from a2sb_trt.audio.signal import CHUNK, ArraySignal, Samples, Signal
from a2sb_trt.common.monitor import Monitor
from a2sb_trt.common.notes import collecting_notes
from a2sb_trt.options import Options
from a2sb_trt.output.meter import ChangeMeter
from a2sb_trt.pipeline import evidence
from a2sb_trt.pipeline.plan import Plan, make_plan
from a2sb_trt.pipeline.renderer import LoadedModel
from a2sb_trt.pipeline.survey import survey_recording
from a2sb_trt.report import Estimate, Report
from a2sb_trt.tasks import Task


def plan_signal(
    signal: Signal,
    tasks: Task | Sequence[Task],
    options: Options,
    loaded: LoadedModel,
    monitor: Monitor,
) -> Plan:
    """Survey and plan an array or a stream of arrays."""
    check_track(options.track, 1)
    return make_plan(survey_recording(signal, tasks, monitor), options, loaded.setup.model)


def _sha256(array: Samples) -> str:
    """Of the bytes that `array.tobytes()` gives."""
    return hashlib.sha256(np.ascontiguousarray(array).data).hexdigest()


def _measured(plan: Plan, result: Samples) -> ChangeMeter:
    subtype = "DOUBLE" if result.dtype == np.float64 else "FLOAT"
    form = Format("WAV", subtype, plan.rate, plan.source.channels)
    original = Original(plan.source, plan.rate, *plan.stretch())
    meter = ChangeMeter(original, form, plan.options.difference)
    for first in range(0, len(result), CHUNK):
        meter.add(result[first : first + CHUNK])
    return meter


@dataclass(frozen=True)
class ArrayJob:
    """One array's restoration, as the arguments of `Restorer.restore_array` describe it."""

    array: Samples
    rate: int
    tasks: Task | Sequence[Task]
    options: Options
    channels_first: bool | None

    @property
    def _layout(self) -> ArrayLayout:
        return ArrayLayout.of(self.array, self.channels_first)

    def _plan(self, loaded: LoadedModel, monitor: Monitor) -> Plan:
        signal = ArraySignal(self._layout.as_ours(self.array), self.rate)
        return plan_signal(signal, self.tasks, self.options, loaded, monitor)

    def _render(self, loaded: LoadedModel, monitor: Monitor) -> tuple[Plan, Samples]:
        plan = self._plan(loaded, monitor)
        start, stop = plan.stretch()
        return plan, np.concatenate(list(loaded.render(plan, start, stop, monitor)))

    def run(self, loaded: LoadedModel, monitor: Monitor) -> tuple[Samples, int]:
        """Give the result and its rate."""
        plan, result = self._render(loaded, monitor)
        return self._layout.as_theirs(result), plan.rate

    def run_and_report(self, loaded: LoadedModel, monitor: Monitor) -> tuple[Samples, int, Report]:
        """Also measure and hash the audio, which takes more passes over it."""
        started = time.perf_counter()
        with collecting_notes() as notes:
            plan, result = self._render(loaded, monitor)
        meter = _measured(plan, result)
        report = evidence.report_of(plan, loaded, monitor, meter, {}, notes, started)
        result = self._layout.as_theirs(result)
        report = replace(report, input_sha256=_sha256(self.array), output_sha256=_sha256(result))
        return result, plan.rate, report

    def estimate(self, loaded: LoadedModel, monitor: Monitor) -> Estimate:
        """Make a dry run, which stops after the plan."""
        started = time.perf_counter()
        with collecting_notes() as notes:
            plan = self._plan(loaded, monitor)
        start, stop = plan.stretch()
        windows = plan.cost(start, stop).windows
        planning_seconds = time.perf_counter() - started
        seconds = planning_seconds + loaded.seconds_for(windows, plan.effort(start, stop))
        return plan.findings.estimate(windows, seconds, notes)
