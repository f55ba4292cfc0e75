"""The plan: from a survey to the list of stages that restores the recording."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import reduce
from typing import Any

from a2sb_trt.audio.channels import ChannelMatrix
from a2sb_trt.audio.signal import Samples, Signal
from a2sb_trt.common import effort, limits
from a2sb_trt.common.monitor import Monitor
from a2sb_trt.common.notes import argument, note
from a2sb_trt.errors import InputError
from a2sb_trt.models.manifest import Model
from a2sb_trt.options import Options
from a2sb_trt.output.identity import JobIdentity, time_value
from a2sb_trt.pipeline.survey import Survey
from a2sb_trt.report import Estimate
from a2sb_trt.sampler import bridge
from a2sb_trt.sampler.sharing import Runner
from a2sb_trt.sampler.spectral import Sampling
from a2sb_trt.tasks.protocol import Context, Cost, Stage, Task

_FEWEST_FAST_STEPS = 4


class _StageOutput:
    """A stage's result, as the signal that the next stage reads."""

    def __init__(self, stage: Stage, source: Signal, runner: Runner) -> None:
        self._stage, self._source, self._runner = stage, source, runner
        self.rate, self.channels = stage.rate(source.rate), source.channels

    @property
    def length(self) -> int:
        return self._stage.length(self._source.length)

    def blocks(self, start: int, stop: int) -> Iterator[Samples]:
        return self._stage.render(self._source, start, stop, self._runner)


@dataclass
class Plan:
    """Exactly what a job computes. Only `render` needs a back end."""

    source: Signal
    options: Options
    stages: list[Stage] = field(default_factory=list)
    findings: dict[str, Any] = field(default_factory=dict)  # the damage, as fields of a Report
    identity: JobIdentity = field(default_factory=JobIdentity)  # of all but what runs it

    @property
    def rate(self) -> int:
        """The result's sample rate."""
        return reduce(lambda rate, stage: stage.rate(rate), self.stages, self.source.rate)

    def _length(self, stages: Sequence[Stage]) -> int:
        return reduce(lambda length, stage: stage.length(length), stages, self.source.length)

    def stretch(self) -> tuple[int, int]:
        """The start and stop of the result's samples that were asked for."""
        length, end = self._length(self.stages), self.options.end
        start = round(self.options.start * self.rate)
        stop = length if end is None or end > limits.SECONDS else round(end * self.rate)
        if start >= min(stop, length):
            ends = f"{argument('start')} and {argument('end')}"
            raise InputError(f"nothing lies between {ends} in its {length / self.rate:.3f} s")
        return start, min(stop, length)

    def cost(self, start: int, stop: int) -> Cost:
        """The windows that a stretch of the result takes, and the recording's that it reads."""
        windows, reads = 0, [(start, stop)]
        for index, stage in reversed(list(enumerate(self.stages))):
            costs = [stage.cost(self._length(self.stages[:index]), *each) for each in reads]
            windows += sum(cost.windows for cost in costs)
            reads = [stretch for cost in costs for stretch in cost.reads]
        return Cost(windows, reads)

    def effort(self, start: int, stop: int) -> float:
        """The host's work on a stretch of the result. See `common.effort`."""
        copies = len(self.stages) + 1  # the last is the output's
        total = effort.COPYING * copies * (stop - start) * self.source.channels
        rate = self.source.rate
        for stage in self.stages:
            rate = stage.rate(rate)
            total += stage.effort(start * rate // self.rate, stop * rate // self.rate)
        return total

    def counted(self, blocks: Iterable[Samples], start: int, monitor: Monitor) -> Iterator[Samples]:
        """Pass on the result's blocks from `start` on, and count the effort that each took."""
        for block in blocks:
            stop = start + len(block)
            monitor.count_effort(self.effort(start, stop))
            start = stop
            yield block

    def render(self, start: int, stop: int, runner: Runner) -> Iterator[Samples]:
        """Compute a stretch alone: the one operation behind jobs, previews, resuming, workers."""
        signal = self.source
        for stage in self.stages:
            signal = _StageOutput(stage, signal, runner)
        for block in signal.blocks(start, stop):
            with runner.shared.turn():  # raises once the model is closed
                runner.monitor.check()
            yield block


def passes_for(task: Task, options: Options, model: Model) -> list[bridge.Pass]:
    """The sampler's schedule for a task, from the preset or the step count."""
    own = model.default_steps
    presets = {"paper": task.paper_steps, "fast": min(own, max(own // 2, _FEWEST_FAST_STEPS))}
    steps = options.steps or presets.get(options.preset, own)
    return bridge.schedule(steps, model.partitions, staggered=options.preset == "fast")


def make_plan(survey: Survey, options: Options, model: Model, lfe: Sequence[int] = ()) -> Plan:
    """Ask each task for its damage, and for the stages that mend it."""
    source, plan = survey.recording, Plan(survey.recording, options)
    if options.start and not survey.levels:
        raise InputError(f"a stream is restored from its beginning: leave out {argument('start')}")
    matrix = ChannelMatrix.choose(source.channels, options.stereo == "ms", survey.levels)
    if not matrix.numbers:
        note("the audio is digital silence: left unchanged")
    plan.findings |= {"summary": {}, "details": {}}
    for task, finder in survey.finders:
        passes = passes_for(task, options, model)
        sampling = Sampling(matrix, passes, options.seed)
        context = Context(
            source, options, sampling, model, lfe, survey.lost, survey.levels, survey.pauses
        )
        damage = survey.damage(task, finder, context)
        summary, report, identity, derived = task.describe(context, damage)
        plan.findings["summary"] |= summary
        for key, value in report.items():
            place = plan.findings if key in Estimate.__annotations__ else plan.findings["details"]
            place[key] = value
        plan.stages += (stages := task.mend(context, damage) if matrix.numbers else [])
        steps = f"number of {task.name} steps"
        values = identity | {steps: str(len(passes) + 1)}
        derived = [*derived, steps] if not options.steps and options.preset != "paper" else derived
        plan.identity |= JobIdentity(
            values, frozenset(derived), frozenset(() if stages else values)
        )
    plan.identity |= _identity_of_options(plan, survey)
    return plan


def _identity_of_options(plan: Plan, survey: Survey) -> JobIdentity:
    source, options, (start, stop) = plan.source, plan.options, plan.stretch()
    values = {
        "input": f"{source.rate} {source.channels} {source.length} {survey.checksum}",
        "window overlap": str(options.preset != "fast"),
        "seed": str(options.seed),
        "stereo mode": options.stereo,
        "sample rate": str(plan.rate),
        "start": time_value(start, plan.rate),
        "end": time_value(stop, plan.rate),
    }
    return JobIdentity(values, frozenset(["end"] if options.end is None else []))
