"""The name of a model that is built from a user's checkpoints."""

import re
from collections.abc import Sequence
from pathlib import Path

from a2sb_trt.models import catalogue

CUSTOM = "custom"  # for a model that has nothing else to be called by
_EXPERT_NUMBER = re.compile(r"-\dof\d$")  # as `train` adds it
_LONGEST_NAME = 60


def _shared_stem(checkpoints: Sequence[Path]) -> str:
    stems = {_EXPERT_NUMBER.sub("", path.stem) for path in checkpoints}
    return stems.pop() if len(stems) == 1 else ""


def name_for(checkpoints: Sequence[Path], folder: Path | None) -> str:
    """The folder's name, or with no folder the one that the checkpoints share.

    It goes into reports and tags, so it is a short line, and never the name of another model.
    """
    text = folder.resolve().name if folder else _shared_stem(checkpoints)
    name = "".join(filter(str.isprintable, text))[:_LONGEST_NAME].strip(" .")
    if name.lower() in catalogue.NAMES:
        return f"{name}-{CUSTOM}"
    return name or CUSTOM
