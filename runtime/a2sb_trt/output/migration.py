"""Converts the job in a resume file of an earlier version, one version at a time."""

import hashlib
import re

from a2sb_trt.output import identity
from a2sb_trt.output.identity import JobIdentity, steps_key, time_value

# The names that version 2 stored, and the key that each has become.
_KEYS_OF_VERSION_2 = {
    "input": identity.INPUT,
    "decoder": identity.DECODER,
    "release": identity.RELEASE,
    "model": identity.MODEL,
    "back end": identity.BACKEND,
    "precision": identity.PRECISION,
    "window overlap": identity.OVERLAP,
    "seed": identity.SEED,
    "stereo mode": identity.STEREO,
    "sample rate": identity.RATE,
    "start": identity.START,
    "end": identity.END,
    "sample format": identity.FORMAT,
    "cutoff": "bwe.cutoff",
    "fill": "inpaint.fill",
    "set of gaps": "inpaint.gaps",
}
_STEPS_OF_VERSION_2 = re.compile("number of (?P<task>.+) steps")

# Facts about the jobs that version 1 stored.
_LITE_HASHES = ("7a156a4145848ad0", "b7ed41d0201a94cd")  # of lite's first expert
_LITE_STEPS = {"True": 6, "False": 4}  # its default, by whether windows overlap
_MODEL_RATE = 44_100
_NO_GAPS = hashlib.sha256().hexdigest()


def _key_for(name: str) -> str:
    steps = _STEPS_OF_VERSION_2.fullmatch(name)
    if steps:
        return steps_key(steps["task"])
    return _KEYS_OF_VERSION_2.get(name, name)


def from_version_2(job: JobIdentity) -> JobIdentity:
    """Version 2 stored each value under the words that a message had for it.

    Keys of version 3, and a plug-in task's own, stay as they are.
    """
    return JobIdentity(
        values={_key_for(name): value for name, value in job.values.items()},
        derived=frozenset(map(_key_for, job.derived)),
        optional=frozenset(map(_key_for, job.optional)),
    )


def from_version_1(stored: dict[str, str]) -> JobIdentity:
    """Give the job as version 2 has it.

    Version 1 did not say what the user chose, so its damage is taken to have been found.
    """
    values = dict(stored)
    extended = values["cutoff"] != "None"
    filled = values["set of gaps"] != _NO_GAPS
    is_lite = values["model"].startswith(_LITE_HASHES)
    derived = {"release", "decoder", "set of gaps", "cutoff", "fill"}
    optional = {"fill"}
    if is_lite:
        derived.add("model")

    backend, precision = values.pop("back end or precision").rsplit(" ", 1)
    values["back end"] = backend
    values["precision"] = precision

    source_rate, _channels, length, _checksum = map(int, values["input"].split())
    start, stop = map(int, values.pop("start or end").split())
    rate = max(source_rate, _MODEL_RATE) if extended else source_rate
    values["sample rate"] = str(rate)
    values["start"] = time_value(start, rate)
    values["end"] = time_value(stop, rate)
    values["fill"] = "network"
    if stop + 1 > length * rate / source_rate:  # it ran to the end of the recording
        derived.add("end")

    inpaint_passes, bwe_passes = map(int, values.pop("number of steps").split())
    for task, passes in (("inpaint", inpaint_passes), ("bwe", bwe_passes)):
        name = f"number of {task} steps"
        steps = passes + 1
        values[name] = str(steps)
        if is_lite and steps == _LITE_STEPS[values["window overlap"]]:
            derived.add(name)
    if not filled:
        optional |= {"set of gaps", "number of inpaint steps"}
    if not extended:
        optional |= {"cutoff", "number of bwe steps"}
    return JobIdentity(values, frozenset(derived), frozenset(optional))


def with_solvers(job: JobIdentity) -> JobIdentity:
    """A task for which a job stores no solver had the paper's, and nobody chose that."""
    for key in job.values:
        if not key.endswith(identity.STEPS_SUFFIX):
            continue
        solver_key = identity.solver_key(key.removesuffix(identity.STEPS_SUFFIX))
        if solver_key not in job.values:
            keys = frozenset({solver_key})
            optional = keys if key in job.optional else frozenset()
            job |= JobIdentity({solver_key: "ddpm"}, derived=keys, optional=optional)
    return job


def with_direction(job: JobIdentity) -> JobIdentity:
    """A band for which a job stores no direction had none, and nobody chose that."""
    if "bwe.cutoff" not in job.values or "bwe.direction" in job.values:
        return job
    keys = frozenset({"bwe.direction"})
    optional = keys if "bwe.cutoff" in job.optional else frozenset()
    return job | JobIdentity({"bwe.direction": "none"}, derived=keys, optional=optional)
