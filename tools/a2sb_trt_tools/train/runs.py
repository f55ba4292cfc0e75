"""What a `train` command asks for: one run for each expert, new or to be resumed."""

import copy
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import torch
from torch import nn

from a2sb_trt.common.destinations import Destinations, holds_data, is_stream
from a2sb_trt.errors import InputError
from a2sb_trt.models.catalogue import spread
from a2sb_trt.sampler import bridge
from a2sb_trt_export.checkpoint import read_checkpoint
from a2sb_trt_export.experts import Source, check_places, common_architecture
from a2sb_trt_export.networks.lite import Lite
from a2sb_trt_export.networks.loading import load_network
from a2sb_trt_export.networks.unet import PUBLISHED_SHAPE, UNet

# By a checkpoint's architecture.
_FAMILIES = {"lite": "lite", "lite-2": "lite", "lite-3": "lite", "a2sb": "a2sb"}
_NEW_RATES = {"lite": 2e-3, "a2sb": 8e-5}
_TUNING_RATES = {"lite": 2e-4, "a2sb": 8e-5}

OptimiserState = Sequence[dict[str, Any]]


@dataclass(frozen=True)
class Recipe:
    """A run's settings, as its checkpoint stores them. Early runs stored only the first three."""

    steps: int
    batch: int
    seed: int
    architecture: str = "lite"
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

    def load(self) -> tuple[str, nn.Module, OptimiserState]:
        """The architecture's stored name, the network, and the optimiser's state if it has one."""
        if self.steps_made:
            checkpoint, name = read_checkpoint(self.path), str(self.path)
        elif self.start:
            checkpoint, name = replace(self.start.read(), training=None), self.start.name
        else:
            torch.manual_seed(self.recipe.seed)
            if self.recipe.architecture == "lite":
                return "lite-3", Lite(), ()
            return "a2sb", UNet(PUBLISHED_SHAPE), ()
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
        flags = (f"--{k.replace('_', '-')} {v}" for k, v in stored.items() if v != asked[k])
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


def _family(asked: str | None, starts: Sequence[Source]) -> str:
    if asked is not None and asked not in _NEW_RATES:
        raise InputError(f"the architecture is {asked}: choose {' or '.join(_NEW_RATES)}")
    if not starts:
        return asked or "lite"
    found = _FAMILIES[common_architecture(list(starts))]
    if asked not in (None, found):
        raise InputError(f"{starts[0].name} has {found}'s architecture: leave out --architecture")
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
    """`starts` serve the t ranges of their own count, from low t to high."""
    if len(starts) not in (0, *bridge.BOUNDARIES):
        raise InputError(f"{len(starts)} checkpoints were given: give 1, 2 or 4")
    if len(starts) > 1:  # a single expert may be the start of a network for all t
        check_places(starts)
    owners = spread("this network", range(max(len(starts), 1)), partitions)
    if (count := len(owners)) > 1 and not starts:
        raise InputError(
            "experts are fine-tuned from a network: train one without --partitions, "
            "then name it with --checkpoint"
        )
    family = _family(architecture, starts)
    if learning_rate is None:
        learning_rate = (_TUNING_RATES if starts else _NEW_RATES)[family]
    if not 0 < learning_rate <= 1:
        raise InputError(f"--learning-rate is {learning_rate:g}: give above 0 and at most 1")
    if not output.name:
        raise InputError(f"{output} is a folder: name a file with -o")
    runs = []
    for expert, owner in enumerate(owners):
        start = starts[owner] if starts else None
        path = output.with_stem(f"{output.stem}-{expert + 1}of{count}") if count > 1 else output
        origin = start.sha256 if start else ""
        recipe = Recipe(steps, batch, seed, family, learning_rate, count, expert, origin)
        # Whether a file there is this run's is asked next, with a remedy for each difference.
        paths.writes("-o", path, is_ours=lambda _: True)
        runs.append(Run(path, recipe, start, _steps_made(path, recipe, paths.overwrite)))
    return runs
