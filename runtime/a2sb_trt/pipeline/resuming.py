"""What identifies a job on a file, so that it finds its own draft again."""

from functools import cache
from importlib import metadata

from a2sb_trt.audio.formats import Format
from a2sb_trt.models.catalogue import is_bundled
from a2sb_trt.output.identity import DECODER, FORMAT, MODEL, RELEASE, JobIdentity
from a2sb_trt.output.unfinished import ResumableJob
from a2sb_trt.pipeline.plan import Plan
from a2sb_trt.pipeline.renderer import Renderer

_DECODED_ALIKE = ("WAV", "WAVEX", "RF64", "W64", "FLAC", "AIFF", "CAF", "AU")  # by any library
_DECODING_PACKAGES = ("a2sb-trt", "av", "soundfile")
installed_version = cache(metadata.version)


def resumable_job(plan: Plan, renderer: Renderer, source: Format, result: Format) -> ResumableJob:
    """Add what runs the plan, and what it is read from and written as, to its identity."""
    values = {RELEASE: installed_version("a2sb-trt")}
    values |= renderer.setup.identity()
    values[FORMAT] = f"{result.container} {result.subtype}"
    if source.container not in _DECODED_ALIKE:
        values[DECODER] = ", ".join(
            f"{name} {installed_version(name)}" for name in _DECODING_PACKAGES
        )

    derived = {RELEASE, DECODER}
    if is_bundled(renderer.setup.model):  # an upgrade replaces it
        derived.add(MODEL)

    identity = plan.identity | JobIdentity(values, frozenset(derived))
    start, stop = plan.stretch()
    return ResumableJob(identity, renderer.automatic, plan.source, range(start, stop))
