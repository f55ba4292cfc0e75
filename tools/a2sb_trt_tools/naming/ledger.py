"""The hidden file in an output folder that says which input each output was made from.

It is JSON Lines and is only appended to, so that commands can share a folder and a crash costs at
most a line. The last line about an output counts.
"""

import hashlib
import json
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

LEDGER = ".a2sb.outputs"
_VERSION = 1  # of each line; those of another are passed over
_LONGEST_LINE = 2**16
_PROBES = 16  # stretches that a fingerprint reads, evenly spread over the file
_PROBE_BYTES = 2**14


class Origin(NamedTuple):
    """One line of a ledger."""

    output: str  # its name
    output_bytes: int | None  # None while it is a draft
    input: str  # its real path, from the output's folder
    fingerprint: str  # of the input


def fingerprint(path: Path) -> str:
    """A hash of a file's size and of 16 stretches of it. It is empty if there is no such file."""
    if not os.path.isfile(path):
        return ""
    try:
        with path.open("rb") as file:
            size = os.fstat(file.fileno()).st_size
            digest = hashlib.sha256(str(size).encode())
            last_start = max(size - _PROBE_BYTES, 0)
            for probe in range(_PROBES):
                file.seek(last_start * probe // (_PROBES - 1))
                digest.update(file.read(_PROBE_BYTES))
    except OSError:
        return ""
    return digest.hexdigest()[:32]


def path_from(folder: Path, source: Path) -> str:
    """A relative path, so that it stays true when a disk is mounted elsewhere."""
    real = os.path.realpath(source)
    with suppress(ValueError):  # Windows has none between drives
        real = os.path.relpath(real, os.path.realpath(folder))
    return Path(real).as_posix()


def _parse(line: bytes) -> Origin | None:
    with suppress(ValueError, TypeError, KeyError, RecursionError):
        content = json.loads(line)
        origin = Origin(*(content[key] for key in Origin._fields))
        texts = origin.output, origin.input, origin.fingerprint
        are_paths = all(b"\0" not in os.fsencode(text) for text in texts)
        is_size = isinstance(origin.output_bytes, int | None)
        if content["version"] == _VERSION and are_paths and is_size:
            return origin
    return None


def _lines(folder: Path) -> Iterator[Origin]:
    with suppress(OSError):
        if os.path.isfile(folder / LEDGER):
            with (folder / LEDGER).open("rb") as file:
                lines = iter(lambda: file.readline(_LONGEST_LINE), b"")
                yield from filter(None, map(_parse, lines))


def read_ledger(folder: Path) -> dict[str, Origin]:
    """Origins by their output's name. Damaged lines are passed over."""
    return {origin.output: origin for origin in _lines(folder)}


def is_another_recordings(source: Path, output: Path, *, entered: bool) -> bool:
    """Whether another command last claimed `output` for a recording that is not `source`.

    `entered` says that this command has added a line of its own, which does not count.
    """
    own = fingerprint(source)
    newest_first = reversed(list(_lines(output.parent)))
    claims = [origin.fingerprint for origin in newest_first if origin.output == output.name]
    if entered and own in claims:
        claims.remove(own)
    return bool(claims) and claims[0] != own


def record_origin(source: Path, output: Path) -> None:
    """Add a line, which says that `output` is or will be made from `source`. May raise OSError."""
    size = output.stat().st_size if os.path.isfile(output) else None
    origin = Origin(output.name, size, path_from(output.parent, source), fingerprint(source))
    output.parent.mkdir(parents=True, exist_ok=True)
    path = output.with_name(LEDGER)
    if os.path.islink(path) or (os.path.exists(path) and not os.path.isfile(path)):
        raise OSError("it is not a plain file")
    with path.open("ab") as file:
        # The line break comes first, to end any line that a crash cut short.
        file.write(b"\n" + json.dumps({"version": _VERSION} | origin._asdict()).encode())
        file.flush()
        os.fsync(file.fileno())
