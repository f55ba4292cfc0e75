"""The registry of architectures: the kinds of network that a checkpoint or a model can hold.

To add one, write a subclass of `a2sb_trt_export.networks.network.Network`, and give it an entry
here. The entry holds what is needed without torch. The class holds the rest: how the network is
loaded, prepared for export and trained. Only `build`, `train` and the torch back end import it.
"""

import zipfile
import zlib
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Architecture:
    name: str  # as checkpoints and manifests store it
    family: str  # as `train --architecture` takes it
    network: str  # its class in torch, as "module:name"
    default_steps: int
    # Whether it is the paper's network, at any size. That one tolerates 16 bits on a CPU, fills
    # long gaps by itself, and takes seconds for a window.
    published: bool = False


_ENTRIES = (  # each family from its oldest member to its newest
    Architecture(
        name="lite",
        family="lite",
        network="a2sb_trt_export.networks.superseded.lite1:Lite1",
        default_steps=6,
    ),
    Architecture(
        name="lite-2",
        family="lite",
        network="a2sb_trt_export.networks.superseded.lite2:Lite2",
        default_steps=6,
    ),
    Architecture(
        name="lite-3",
        family="lite",
        network="a2sb_trt_export.networks.superseded.lite3:Lite3",
        default_steps=2,
    ),
    Architecture(
        name="lite-4",
        family="lite",
        network="a2sb_trt_export.networks.lite:Lite",
        default_steps=2,
    ),
    Architecture(
        name="a2sb",
        family="a2sb",
        network="a2sb_trt_export.networks.a2sb:A2SB",
        default_steps=25,
        published=True,
    ),
)
ARCHITECTURES = {entry.name: entry for entry in _ENTRIES}
NEWEST_BY_FAMILY = {entry.family: entry for entry in _ENTRIES}

_PICKLE_HEAD_BYTES = 256  # a checkpoint's pickle begins with its version and its architecture
_VALUE_BYTES = 32  # the architecture's name lies within this many bytes of its key


def is_published(name: str | None) -> bool:
    """A network that this release does not know is not, so it gets the cautious defaults."""
    return name in ARCHITECTURES and ARCHITECTURES[name].published


def search_checkpoint(checkpoint: Path) -> str | None:
    """The architecture that a checkpoint names, for a folder whose manifest names none.

    The pickle's bytes are searched, because loading it would need torch.
    """
    try:
        head = _pickle_head(checkpoint)
    except (OSError, ValueError, EOFError, RuntimeError, StopIteration, zipfile.error, zlib.error):
        return None
    _, _, after_key = head.partition(b"architecture")
    for name in ARCHITECTURES:
        pickled_name = len(name).to_bytes(4, "little") + name.encode()
        if pickled_name in after_key[:_VALUE_BYTES]:
            return name
    return None


def _pickle_head(checkpoint: Path) -> bytes:
    with zipfile.ZipFile(checkpoint) as archive:
        member = next(name for name in archive.namelist() if name.endswith("/data.pkl"))
        with archive.open(member) as file:
            return file.read(_PICKLE_HEAD_BYTES)
