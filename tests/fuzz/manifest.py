"""A model folder's manifest, beside the files that it may name.

Few mutations of JSON are JSON, so an input that begins with EDITS is a list of edits to a sound
manifest instead: pairs of bytes, each a place and one of the ODD values.
"""

import functools
import json
import os
import tempfile
from pathlib import Path

from a2sb_trt import InputError
from a2sb_trt.models.manifest import MANIFEST, is_model_folder, read_model, write_manifest
from a2sb_trt.sampler import bridge

EDITS = b"!"
ODD = [
    *(None, True, -1, 0, 1, 2, 1.0, 0.5, 10**400, float("inf"), float("nan")),
    *(
        "",
        ".",
        "..",
        "g",
        "l",
        "o",
        "/",
        "a\\b",
        "\0",
        "a\nb",
        "\ud800",
        "\x1b[2J",
        "é",
        "a" * 5000,
    ),
    *([], ["g"], [0, 1], [[]], {}, {"g": 1}, {"g": 1, "r": 1, "l": 1}, {"g": 1, "r": 1, "o": 1}),
]


@functools.cache
def _scratch():
    scratch = tempfile.TemporaryDirectory()
    for name in "gr":
        Path(scratch.name, name).write_bytes(b"1")
    if os.name == "posix":
        Path(scratch.name, "l").symlink_to("l")
        Path(scratch.name, "o").symlink_to(__file__)
    return scratch


def _manifest(partitions):
    expert = {"graph": "g", "rest": "r", "files": {"g": 1, "r": 1}}
    expert |= {"graph_sha256": "ab", "source_sha256": "cd", "parity_db": 99.5}
    ranges = zip(bridge.t_ranges(len(partitions)), partitions, strict=True)
    return {
        "format": "a2sb-trt model",
        "version": 1,
        "name": "m",
        "licence": "MIT",
        "precision": "fp32",
        "default_steps": 6,
        "experts": [expert] * len(set(partitions)),
        "partitions": [{"t": t, "expert": owner} for t, owner in ranges],
        "architecture": "a2sb",
    }


def _places(node):
    for key in list(node) if isinstance(node, dict) else range(len(node)):
        yield node, key
        if isinstance(node[key], dict | list):
            yield from _places(node[key])


PLACES = len(list(_places(_manifest([0, 1]))))


def _edited(edits):
    content = json.loads(json.dumps(_manifest([0, 1])))
    places = list(_places(content))
    for place, value in zip(edits[::2], edits[1::2], strict=False):
        node, key = places[place % PLACES]
        node[key] = ODD[value % len(ODD)]
    return json.dumps(content).encode()


def seeds():
    sound = [json.dumps(_manifest(each)).encode() for each in ([0], [0, 1], [0, 0, 1, 0])]
    return [*sound, b"[" * 4000, *(EDITS + bytes([place, 14]) for place in (2, 8, 13, 30))]


def run(data):
    folder = Path(_scratch().name)
    (folder / MANIFEST).write_bytes(_edited(data[1:]) if data.startswith(EDITS) else data)
    recognised = is_model_folder(folder)
    try:
        model = read_model(folder)
    except InputError as error:
        assert str(error).isprintable() and len(str(error)) < 500
        return
    assert recognised
    assert all(text.isprintable() for text in (model.name, model.identity()))
    assert len(bridge.schedule(model.default_steps, model.partitions)) == model.default_steps - 1
    for number, expert in enumerate(model.experts):
        assert model.graph(number).read_bytes() == b"1"
        assert isinstance(expert.source_sha256, str) and isinstance(expert.parity_db, int | float)
        low, high = model.t_range(number)
        assert 0 <= low < high <= 1
    write_manifest(model)
    assert read_model(folder).identity() == model.identity()
