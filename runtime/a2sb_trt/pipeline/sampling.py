"""How a job's options and its model set the sampler, and what of that identifies the job."""

from a2sb_trt.models.manifest import Model
from a2sb_trt.options import Options
from a2sb_trt.output import identity
from a2sb_trt.output.identity import JobIdentity
from a2sb_trt.sampler import bridge
from a2sb_trt.tasks.protocol import Task

_FEWEST_FAST_STEPS = 4  # unless the model's own count is lower


def _steps_for(task: Task, options: Options, model: Model) -> int:
    if options.steps:
        return options.steps
    if options.preset == "paper":
        return task.paper_steps
    if options.preset == "fast":
        halved = max(model.default_steps // 2, _FEWEST_FAST_STEPS)
        return min(model.default_steps, halved)
    return model.default_steps


def _windows_overlap(options: Options) -> bool:
    return options.preset != "fast"


def passes_for(task: Task, options: Options, model: Model) -> list[bridge.Pass]:
    """The sampler's schedule for a task, from the preset or the step count."""
    steps = _steps_for(task, options, model)
    return bridge.schedule(steps, model.partitions, staggered=not _windows_overlap(options))


def schedule_identity(task: Task, options: Options, passes: list[bridge.Pass]) -> JobIdentity:
    """What identifies one task's schedule."""
    key = identity.steps_key(task.name)
    values = {key: str(len(passes) + 1)}
    if options.steps or options.preset == "paper":
        return JobIdentity(values)
    return JobIdentity(values, derived=frozenset({key}))  # the model chose the count


def sampler_identity(options: Options) -> JobIdentity:
    """What identifies the sampling of all of a job's tasks."""
    values = {
        identity.OVERLAP: str(_windows_overlap(options)),
        identity.SEED: str(options.seed),
        identity.STEREO: options.stereo,
    }
    return JobIdentity(values)
