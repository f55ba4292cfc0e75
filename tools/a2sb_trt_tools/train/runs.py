"""What a `train` command asks for: one run for each expert, new or to be resumed."""

import copy
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import torch

from a2sb_trt.common.destinations import Destinations, holds_data, is_stream
from a2sb_trt.errors import InputError
from a2sb_trt.models.architecture import NEWEST_BY_FAMILY, Architecture
from a2sb_trt.models.catalogue import spread
from a2sb_trt.sampler import bridge
from a2sb_trt_export.checkpoint import read_checkpoint
from a2sb_trt_export.experts import Source, check_places, common_architecture
from a2sb_trt_export.networks.loading import load_network
from a2sb_trt_export.networks.network import TorchNetwork, network_class

_DEFAULT_FAMILY = "lite"

OptimiserState = Sequence[dict[str, Any]]


@dataclass(frozen=True)
class Recipe:
    """A run's settings, as its checkpoint stores them. A checkpoint may lack all but three."""

    steps: int
    batch: int
    seed: int
    architecture: str = "lite"  # the family, as --architecture takes it
    learning_rate: float = 2e-3
    partitions: int = 1
    expert: int = 0
    start: str = ""  # the SHA-256 of the checkpoint that it began with

    def t_range(self) -> tuple[float, float]:
        return bridge.t_ranges(self.partitions)[self.expert]


@dataclass(frozen=True)
class Run:
    path: Path
    recipe: Recipe
    start: Source | None
    steps_made: int

    def load(self) -> tuple[str, TorchNetwork, OptimiserState]:
        """The architecture's stored name, the network, and the optimiser's state if it has one."""
        if self.steps_made:
            checkpoint = read_checkpoint(self.path)
            name = str(self.path)
        elif self.start:
            checkpoint = replace(self.start.read(), training=None)
            name = self.start.name
        else:
            architecture = NEWEST_BY_FAMILY[self.recipe.architecture]
            torch.manual_seed(self.recipe.seed)
            return architecture.name, network_class(architecture).untrained(), ()
        # Copies, as the tensors are mapped from a file that the next checkpoint replaces.
        tensors = {key: tensor.clone() for key, tensor in checkpoint.tensors.items()}
        network = load_network(replace(checkpoint, tensors=tensors), name)
        state = copy.deepcopy(checkpoint.training["optimiser"]) if checkpoint.training else ()
        return checkpoint.architecture, network, state

    def state(self, step: int, optimiser: OptimiserState) -> dict[str, Any]:
        return {"recipe": asdict(self.recipe), "step": step, "optimiser": optimiser}


def _steps_stored(path: Path, recipe: Recipe) -> int:
    """Raises InputError unless the file is a run with that recipe."""
    remedy = "choose another -o, or use --overwrite to replace it"
    try:
        training = read_checkpoint(path).training
    except InputError as error:
        raise InputError(f"{error}; to train, {remedy}") from error
    if training is None:
        raise InputError(f"{path} exists and is not a run to resume: {remedy}")
    stored = asdict(Recipe(**training["recipe"]))
    asked = asdict(recipe)
    if stored["start"] != asked["start"]:
        raise InputError(f"{path} was started from other weights: name those, {remedy}")
    if stored != asked:
        differing = [key for key in stored if stored[key] != asked[key]]
        flags = [f"--{key.replace('_', '-')} {stored[key]}" for key in differing]
        raise InputError(f"{path} was started with {' '.join(flags)}: repeat those, {remedy}")
    return int(training["step"])


def _steps_made(path: Path, recipe: Recipe, overwrite: bool) -> int:
    """A run's own checkpoint is resumed even with `overwrite`, so that one command repeats."""
    if is_stream(path) or not holds_data(path):
        return 0
    try:
        return _steps_stored(path, recipe)
    except InputError:
        if overwrite:
            return 0
        raise


def _architecture(family: str | None, starts: Sequence[Source]) -> Architecture:
    """That of the starts, or with none, the newest of the family that was asked for."""
    if family is not None and family not in NEWEST_BY_FAMILY:
        raise InputError(f"the architecture is {family}: choose {' or '.join(NEWEST_BY_FAMILY)}")
    if not starts:
        return NEWEST_BY_FAMILY[family or _DEFAULT_FAMILY]
    found = common_architecture(starts)
    if family not in (None, found.family):
        raise InputError(
            f"{starts[0].name} has {found.family}'s architecture: leave out --architecture"
        )
    return found


def plan_runs(
    output: Path,
    starts: Sequence[Source],
    paths: Destinations,
    *,
    steps: int,
    batch: int,
    seed: int,
    architecture: str | None,
    learning_rate: float | None,
    partitions: int | None,
) -> list[Run]:
    """One run for each expert. `starts` are the networks to tune, from low t to high."""
    if len(starts) not in (0, *bridge.BOUNDARIES):
        raise InputError(f"{len(starts)} checkpoints were given: give 1, 2 or 4")
    if len(starts) > 1:  # a single expert may be the start of a network for all t
        check_places(starts)
    owners = spread("this network", range(max(len(starts), 1)), partitions)
    count = len(owners)
    if count > 1 and not starts:
        raise InputError(
            "experts are fine-tuned from a network: train one without --partitions, "
            "then name it with --checkpoint"
        )
    chosen = _architecture(architecture, starts)
    if learning_rate is None:
        plan = network_class(chosen).plan
        learning_rate = plan.tuning_rate if starts else plan.new_rate
    if not 0 < learning_rate <= 1:
        raise InputError(f"--learning-rate is {learning_rate:g}: give above 0 and at most 1")
    if not output.name:
        raise InputError(f"{output} is a folder: name a file with -o")
    runs = []
    for expert, owner in enumerate(owners):
        start = starts[owner] if starts else None
        path = output.with_stem(f"{output.stem}-{expert + 1}of{count}") if count > 1 else output
        recipe = Recipe(
            steps=steps,
            batch=batch,
            seed=seed,
            architecture=chosen.family,
            learning_rate=learning_rate,
            partitions=count,
            expert=expert,
            start=start.sha256 if start else "",
        )
        # Whether a file there is this run's is asked next, with a remedy for each difference.
        paths.writes("-o", path, is_ours=lambda _: True)
        runs.append(Run(path, recipe, start, _steps_made(path, recipe, paths.overwrite)))
    return runs
