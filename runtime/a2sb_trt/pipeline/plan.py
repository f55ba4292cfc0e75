"""The plan: from a survey to the list of stages that restores the recording."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace

from a2sb_trt.audio.channels import ChannelMatrix
from a2sb_trt.audio.original import Original
from a2sb_trt.audio.signal import Samples, Signal
from a2sb_trt.common import effort, limits
from a2sb_trt.common.monitor import Monitor
from a2sb_trt.common.notes import argument, note
from a2sb_trt.errors import InputError
from a2sb_trt.models.manifest import Model
from a2sb_trt.options import Options
from a2sb_trt.output.identity import DIFFERENCE, END, INPUT, RATE, START, JobIdentity, time_value
from a2sb_trt.output.migration import from_version_2
from a2sb_trt.pipeline.findings import Findings
from a2sb_trt.pipeline.sampling import (
    passes_for,
    reported_sampler,
    sampler_identity,
    schedule_identity,
)
from a2sb_trt.pipeline.survey import Survey
from a2sb_trt.sampler.sharing import Runner
from a2sb_trt.sampler.spectral import Sampling
from a2sb_trt.tasks.protocol import Context, Cost, Description, Stage, Task


class _StageOutput:
    """A stage's result, as the signal that the next stage reads."""

    def __init__(self, stage: Stage, source: Signal, runner: Runner) -> None:
        self._stage = stage
        self._source = source
        self._runner = runner
        self.rate = stage.rate(source.rate)
        self.channels = source.channels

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
    findings: Findings = field(default_factory=Findings)
    identity: JobIdentity = field(default_factory=JobIdentity)  # of all but what runs it
    tasks: list[Task] = field(default_factory=list)

    @property
    def rate(self) -> int:
        """The result's sample rate."""
        rate = self.source.rate
        for stage in self.stages:
            rate = stage.rate(rate)
        return rate

    def _length_after(self, stages: Sequence[Stage]) -> int:
        length = self.source.length
        for stage in stages:
            length = stage.length(length)
        return length

    def stretch(self) -> tuple[int, int]:
        """The start and stop of the result's samples that were asked for."""
        length = self._length_after(self.stages)
        start = round(self.options.start * self.rate)
        stop = length
        end = self.options.end
        if end is not None and end <= limits.SECONDS:  # a later one may be infinite
            stop = min(round(end * self.rate), length)
        if start >= stop:
            ends = f"{argument('start')} and {argument('end')}"
            raise InputError(f"nothing lies between {ends} in its {length / self.rate:.3f} s")
        return start, stop

    def cost(self, start: int, stop: int) -> Cost:
        """The windows that a stretch of the result takes, and the recording's that it reads."""
        windows = 0
        wanted = [(start, stop)]
        # From the last stage to the first: what each reads is wanted of the one before it.
        for index in reversed(range(len(self.stages))):
            source_length = self._length_after(self.stages[:index])
            reads = []
            for wanted_start, wanted_stop in wanted:
                cost = self.stages[index].cost(source_length, wanted_start, wanted_stop)
                windows += cost.windows
                reads += cost.reads
            wanted = reads
        return Cost(windows, wanted)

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
        original = None
        if self.options.difference:
            original = Original(self.source, self.rate, start, stop)
            signal = original.source
        for stage in self.stages:
            signal = _StageOutput(stage, signal, runner)
        for block in signal.blocks(start, stop):
            if original:
                block = block - original.take(len(block))
            with runner.shared.turn():  # raises once the model is closed
                runner.monitor.check()
            yield block


def make_plan(survey: Survey, options: Options, model: Model, lfe: Sequence[int] = ()) -> Plan:
    """Ask each task for its damage, and for the stages that mend it."""
    source = survey.recording
    if options.start and not survey.levels:
        raise InputError(f"a stream is restored from its beginning: leave out {argument('start')}")
    matrix = ChannelMatrix.choose(source.channels, options.mid_and_side, survey.levels)
    is_silent = not matrix.numbers
    if is_silent:
        note("the audio is digital silence: left unchanged")

    plan = Plan(source, options)
    for task, finder in survey.finders:
        passes = passes_for(task, options, model)
        context = Context(
            recording=source,
            options=options,
            sampling=Sampling(matrix, passes, options.seed),
            model=model,
            lfe=lfe,
            lost=survey.lost,
            levels=survey.levels,
            pauses=survey.pauses,
        )
        damage = survey.damage(task, finder, context)
        description = task.describe(context, damage)
        stages = [] if is_silent else task.mend(context, damage)

        identity = _damage_identity(description) | schedule_identity(task, options, model)
        if stages:
            plan.findings.samplers[task.name] = reported_sampler(task, options, model)
        else:  # a task with nothing to mend makes no difference to the audio
            identity = replace(identity, optional=frozenset(identity.values))
        plan.tasks.append(task)
        plan.stages += stages
        plan.findings.add(description)
        plan.identity |= identity

    plan.identity |= _input_identity(survey)
    plan.identity |= sampler_identity(options)
    plan.identity |= _stretch_identity(plan)
    return plan


def _damage_identity(description: Description) -> JobIdentity:
    """A plug-in's keys are converted as those in its old resume files are, so the two agree."""
    return from_version_2(JobIdentity(description.identity, frozenset(description.derived)))


def _input_identity(survey: Survey) -> JobIdentity:
    source = survey.recording
    fingerprint = f"{source.rate} {source.channels} {source.length} {survey.checksum}"
    return JobIdentity({INPUT: fingerprint})


def _stretch_identity(plan: Plan) -> JobIdentity:
    start, stop = plan.stretch()
    values = {
        RATE: str(plan.rate),
        START: time_value(start, plan.rate),
        END: time_value(stop, plan.rate),
    }
    if plan.options.difference:
        values[DIFFERENCE] = "difference"
    if plan.options.end is None:
        return JobIdentity(values, derived=frozenset({END}))
    return JobIdentity(values)
