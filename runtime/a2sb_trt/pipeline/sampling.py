"""How a job's options and its model set the sampler, and what of that identifies the job."""

from a2sb_trt.models.manifest import Model
from a2sb_trt.options import Options
from a2sb_trt.output import identity
from a2sb_trt.output.identity import JobIdentity
from a2sb_trt.report import ReportedSampler
from a2sb_trt.sampler import bridge
from a2sb_trt.sampler.solvers import FAST_SOLVER, PAPER_SOLVER, SOLVERS, Sampler
from a2sb_trt.tasks.protocol import Task

_FEWEST_FAST_STEPS = 4  # of the paper's solver, unless the model's own count is lower
_ONE_PASS = Sampler(PAPER_SOLVER, 2)


def _model_chooses_steps(options: Options) -> bool:
    return not options.steps and options.preset != "paper"


def _named_solver(options: Options) -> str | None:
    if options.solver is None and options.preset == "fast":
        return FAST_SOLVER
    return options.solver


def _tuned(task: Task, options: Options, model: Model) -> Sampler | None:
    """What `tune` chose for the task, unless the options ask for something else."""
    tuned = model.tuned.get(task.name)
    if tuned and _model_chooses_steps(options) and _named_solver(options) in (None, tuned.solver):
        return tuned
    return None


def _steps_for(task: Task, options: Options, model: Model, solver: str) -> int:
    if options.steps:
        return options.steps
    if options.preset == "paper":
        return task.paper_steps
    if options.preset == "fast" and solver == PAPER_SOLVER:
        halved = max(model.default_steps // 2, _FEWEST_FAST_STEPS)
        return min(model.default_steps, halved)
    return SOLVERS[solver].usual_steps(model.default_steps)


def sampler_for(task: Task, options: Options, model: Model) -> Sampler:
    """A task's solver and step count. What the user names wins over the model's tuning."""
    tuned = _tuned(task, options, model)
    if tuned:
        return tuned
    solver = _named_solver(options) or PAPER_SOLVER
    steps = _steps_for(task, options, model, solver)
    if steps == _ONE_PASS.steps:  # which is the same in every solver
        return _ONE_PASS
    return Sampler(solver, steps)


def _windows_overlap(options: Options) -> bool:
    return options.preset != "fast"


def passes_for(task: Task, options: Options, model: Model) -> list[bridge.Pass]:
    sampler = sampler_for(task, options, model)
    return sampler.passes(model.partitions, staggered=not _windows_overlap(options))


def reported_sampler(task: Task, options: Options, model: Model) -> ReportedSampler:
    solver, steps = sampler_for(task, options, model)
    return {"solver": solver, "steps": steps, "tuned": _tuned(task, options, model) is not None}


def schedule_identity(task: Task, options: Options, model: Model) -> JobIdentity:
    """What identifies one task's schedule."""
    sampler = sampler_for(task, options, model)
    steps_key = identity.steps_key(task.name)
    solver_key = identity.solver_key(task.name)
    derived = set()
    if _model_chooses_steps(options):
        derived.add(steps_key)
    if options.solver is None:
        derived.add(solver_key)
    values = {steps_key: str(sampler.steps), solver_key: sampler.solver}
    return JobIdentity(values, frozenset(derived))


def sampler_identity(options: Options) -> JobIdentity:
    """What identifies the sampling of all of a job's tasks."""
    values = {
        identity.OVERLAP: str(_windows_overlap(options)),
        identity.SEED: str(options.seed),
        identity.STEREO: "ms" if options.mid_and_side else "lr",
    }
    return JobIdentity(values)
