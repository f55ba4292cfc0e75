"""An output folder's ledger, and the names that are given out by it.

An input that begins with FIELDS is the values of one line, between commas, and not the file itself.
"""

import functools
import json
import tempfile
from pathlib import Path

from a2sb_trt_tools.naming.folder import OutputFolder
from a2sb_trt_tools.naming.ledger import LEDGER, Origin, fingerprint, read_ledger, record_origin

FIELDS = b"!"


@functools.cache
def _scratch():
    scratch = tempfile.TemporaryDirectory()
    Path(scratch.name, "out").mkdir()
    for name in ("a.flac", "a.mp3", "b.restored.flac", "out/a-9.restored.flac", "out/notes.txt"):
        Path(scratch.name, name).write_text(name)
    return scratch


def seeds():
    folder = Path(_scratch().name)
    (folder / "out" / LEDGER).unlink(missing_ok=True)
    record_origin(folder / "a.mp3", folder / "out/a-9.restored.flac")
    record_origin(folder / "a.flac", folder / "out/a.restored.flac")
    lines = [
        b"a-9.restored.flac,21,../moved/a.mp3," + fingerprint(folder / "a.mp3").encode(),
        b"../b.restored.flac,,../a.mp3,",
        b"notes.txt,,../a.flac,",
    ]
    return [(folder / "out" / LEDGER).read_bytes(), b"[" * 4000, *(FIELDS + each for each in lines)]


def _line(data):
    values = data.decode("utf-8", "surrogateescape").split(",")
    content = dict(zip(Origin._fields, values, strict=False), version=1)
    size = content.get("output_bytes", "")[:20]
    return json.dumps(content | {"output_bytes": int(size) if size.isdecimal() else size or None})


def run(data):
    folder = Path(_scratch().name, "out")
    (folder / LEDGER).write_bytes(_line(data[1:]).encode() if data.startswith(FIELDS) else data)
    assert all(isinstance(name, str) for name in read_ledger(folder))
    sources = [folder.parent / "a.flac", folder.parent / "a.mp3"]
    outputs = OutputFolder(
        folder, sources, set(), start=0, overwrite=True, skips=True, difference=False
    ).outputs
    assert len({outputs[source] for source in sources}) == 2
    for output in outputs.values():
        assert output.parent == folder and output.name.endswith(".restored.flac")
