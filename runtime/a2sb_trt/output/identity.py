"""All that decides a job's audio, by which a draft is known as that job's.

Keys are stored in resume files, so they never change. Messages take their words from `words_for`.
"""

from dataclasses import dataclass, field

INPUT = "job.input"
DECODER = "job.decoder"
RELEASE = "job.release"
MODEL = "network.model"
BACKEND = "network.backend"
PRECISION = "network.precision"
OVERLAP = "sampler.overlap"
SEED = "sampler.seed"
STEREO = "sampler.stereo"
RATE = "output.rate"
START = "output.start"
END = "output.end"
FORMAT = "output.format"
DIFFERENCE = "output.difference"  # which only a job that writes one has
STEPS_SUFFIX = ".steps"
_SOLVER_SUFFIX = ".solver"

_WORDS = {
    INPUT: "input",
    DECODER: "decoder",
    RELEASE: "release",
    MODEL: "model",
    BACKEND: "back end",
    PRECISION: "precision",
    OVERLAP: "window overlap",
    SEED: "seed",
    STEREO: "stereo mode",
    RATE: "sample rate",
    START: "start",
    END: "end",
    FORMAT: "sample format",
    DIFFERENCE: "kind of output",
    # A draft's keys are shown even when its task is not part of this job.
    "bwe.cutoff": "cutoff",
    "bwe.direction": "stereo mode of the band",
    "bwe.gain": "band gain",
    "bwe.mode": "band mode",
    "bwe.passages": "set of passages",
    "bwe.findings": "finding of holes and hiss",
    "inpaint.clicks": "choice for clicks",
    "inpaint.fill": "fill",
    "inpaint.gaps": "set of gaps",
}
_LONGEST_SHOWN = 16  # a longer value is a hash
_TIME_DECIMALS = 6  # which tell samples apart at any rate


def steps_key(task_name: str) -> str:
    """The key of a task's step count."""
    return task_name + STEPS_SUFFIX


def solver_key(task_name: str) -> str:
    return task_name + _SOLVER_SUFFIX


def words_for(key: str) -> str:
    """What a message calls a key. That of a plug-in task is shown as it is."""
    if key.endswith(STEPS_SUFFIX):
        return f"number of {key.removesuffix(STEPS_SUFFIX)} steps"
    if key.endswith(_SOLVER_SUFFIX):
        return f"{key.removesuffix(_SOLVER_SUFFIX)} solver"
    return _WORDS.get(key, key)


def time_value(sample: int, rate: int) -> str:
    """A place in the result, exact to the sample at any rate."""
    return f"{round(sample / rate, _TIME_DECIMALS)} s"


@dataclass(frozen=True)
class JobIdentity:
    """A job's settings and findings.

    Attributes:
        values: Each as text, by its key.
        derived: The keys of those that the user did not choose. Another release may make them
            otherwise, and it is still the same job.
        optional: The keys of those that count only if the other job needs them, as do those of a
            task that has nothing to mend.
    """

    values: dict[str, str] = field(default_factory=dict)
    derived: frozenset[str] = frozenset()
    optional: frozenset[str] = frozenset()

    def __or__(self, other: "JobIdentity") -> "JobIdentity":
        return JobIdentity(
            values=self.values | other.values,
            derived=self.derived | other.derived,
            optional=self.optional | other.optional,
        )

    def _needed(self) -> set[str]:
        return self.values.keys() - self.optional

    def differences(self, other: "JobIdentity") -> list[str]:
        """The keys that either job needs, and in which the two differ."""
        needed = self._needed() | other._needed()
        keys = [key for key in self.values | other.values if key in needed]
        return [key for key in keys if self.values.get(key) != other.values.get(key)]

    def conflicts(self, other: "JobIdentity") -> list[str]:
        """The differences that make it another job: those that a user chose, in either."""
        derived_in_both = self.derived & other.derived
        return [key for key in self.differences(other) if key not in derived_in_both]

    def shown(self, keys: list[str]) -> str:
        """List the keys in words, each with its value if a person can read that."""
        phrases = []
        for key in keys:
            phrase = words_for(key)
            value = self.values.get(key, "")
            if key != INPUT and 0 < len(value) <= _LONGEST_SHOWN:
                phrase += f" ({value})"
            phrases.append(phrase)
        return ", ".join(phrases)
