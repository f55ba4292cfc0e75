"""The options that apply to every task."""

import math
from dataclasses import dataclass

from a2sb_trt.common import limits
from a2sb_trt.common.notes import argument
from a2sb_trt.errors import InputError

PRESETS = ("fast", "default", "paper")
SOLVERS = ("ddpm", "dpm++")
STEREO_MODES = ("parametric", "ms", "lr")
_FEWEST_STEPS = 2  # the two ends of the bridge, with one pass between them
_LARGEST_SEED = 2**64 - 1


def _check_choice(name: str, value: str, choices: tuple[str, ...]) -> None:
    if value not in choices:
        raise InputError(f"{argument(name)} is {value}: choose {' or '.join(choices)}")


@dataclass(frozen=True, kw_only=True)
class Options:
    """How a job samples, and which stretch of the result it gives.

    Args:
        steps: Points on the sampler's grid of t, from 2 to 1,000: one more than its passes
            through the network. Overrides the count of `preset`.
        solver: "ddpm" is the paper's, and "dpm++" needs about a third of its passes. By default it
            is the paper's, unless the preset is "fast", or the model is tuned and chooses `steps`.
        preset: "default" takes the model's own step count; "paper" takes 50, or 200 for gaps;
            "fast" takes "dpm++", with windows that do not overlap.
        seed: The key of the sampler's noise, from 0 to 2**64 - 1.
        stereo: "parametric" runs the network once for a pair of channels, and "ms" on both mid and
            side. Both place the band where its source is. "lr" restores each channel apart. By
            default it is "parametric" for `lite` and in the preset "fast", and otherwise "ms".
        start: The second at which the result begins. Its samples are those of the whole result.
        end: The second at which the result ends; by default, the end of the recording.
        track: The sound track of a file that has several, counted from 1. By default it is the one
            that ffmpeg would take.
        difference: Whether to give only what changed, so that the source plus the output is the
            result. If the result's rate is raised, the source is taken at that rate.

    Raises:
        InputError: A value is out of its range.
    """

    steps: int | None = None
    solver: str | None = None
    preset: str = "default"
    seed: int = 0
    stereo: str | None = None
    start: float = 0.0
    end: float | None = None
    track: int | None = None
    difference: bool = False

    def __post_init__(self) -> None:
        if self.steps is not None:
            limits.check_whole(argument("steps"), self.steps, _FEWEST_STEPS, limits.STEPS)
        limits.check_whole(argument("seed"), self.seed, 0, _LARGEST_SEED)
        object.__setattr__(self, "seed", int(self.seed))  # it may be one of numpy's integers
        if self.solver is not None:
            _check_choice("solver", self.solver, SOLVERS)
        _check_choice("preset", self.preset, PRESETS)
        if self.stereo is not None:
            _check_choice("stereo", self.stereo, STEREO_MODES)
        if self.track is not None:
            limits.check_whole(argument("track"), self.track, 1, limits.TRACKS)
            object.__setattr__(self, "track", int(self.track))
        end = math.inf if self.end is None else self.end
        limits.check_stretch("the stretch to write", self.start, end)

    @property
    def mid_and_side(self) -> bool:
        """Whether a pair of channels is matrixed before it is restored."""
        return self.stereo != "lr"
