"""A resume file and its draft, beside the output of a short job that is then run to its end.

An input is a byte that chooses the output's format and what is replaced, then the replacement: the
journal, the audio, or a list of edits to a sound journal, as few mutations of JSON are JSON.
"""

import functools
import json
import logging
import os
import tempfile
from contextlib import suppress
from pathlib import Path
from unittest import mock

import numpy as np
import soundfile

from a2sb_trt import A2SBError
from a2sb_trt.audio.formats import Format
from a2sb_trt.audio.metadata import TimeMap, read_metadata
from a2sb_trt.audio.signal import ArraySignal
from a2sb_trt.common.notes import collecting_notes
from a2sb_trt.output.file import open_output
from a2sb_trt.output.identity import PRECISION, JobIdentity
from a2sb_trt.output.migration import from_version_2
from a2sb_trt.output.unfinished import ResumableJob

RATE, LENGTH, STOPPED_AT = 8000, 12_000, 10_000
FORMS = [
    Format(*pair, RATE, 1) for pair in (("WAV", "PCM_16"), ("FLAC", "PCM_16"), ("WAV", "FLOAT"))
]
JOURNAL, AUDIO, EDITS, EDITS_1 = range(4)
ODD = [
    *(None, True, -1, 0, 1, 2, 3, 45, 1.0, 10**400, 2**62, LENGTH, float("inf"), float("nan")),
    *("", "None", "a b", "1 1", "0 0 0 0", "-1 1 1 1", "0 " + "9" * 400, "9" * 5000),
    *("\0", "a\nb", "\ud800", "\x1b[2J", "é", "input", "model", "cutoff", "fp16"),
    *([], [[]], ["input"], [1], {}, {"input": 1}, {"a" * 999: ""}),
]
TONE = (np.sin(np.arange(LENGTH) * np.pi / 16)[:, None] / 4).astype(np.float32)
VERSION_1 = {
    "input": f"{RATE} 1 {LENGTH} 7",
    "cutoff": "None",
    "set of gaps": "ab",
    "number of steps": "5 5",
    "window overlap": "True",
    "start or end": f"0 {LENGTH}",
    "back end or precision": "openvino fp32",
    "model": "cd",
}


def _job(release):
    values = {name: VERSION_1[name] for name in ("set of gaps", "window overlap", "model")}
    values |= {"input": f"{RATE} 1 {LENGTH} {release}", "release": release, "decoder": release}
    values |= {"back end": "openvino", "precision": "fp32", "number of inpaint steps": "6"}
    values |= {"sample rate": str(RATE), "start": "0.0 s", "end": "1.5 s"}
    identity = JobIdentity(values, frozenset({"release", "decoder", "set of gaps", "end"}))
    return ResumableJob(
        from_version_2(identity), frozenset({PRECISION}), ArraySignal(TONE, RATE), range(LENGTH)
    )


def _write(folder, form, job, stop):
    output = Path(folder, f"out.{form.container.lower()}")
    metadata = read_metadata(None, form, form, TimeMap.of(job.recording, RATE, 0, LENGTH), {})
    with open_output(output, form, LENGTH, metadata, job, False) as writer:
        writer.write([TONE[writer.resume_point : stop]])
        if stop < LENGTH:
            raise KeyboardInterrupt
    return output


@functools.cache
def _stopped(form):
    """The names and contents of the audio and the journal that an earlier release left."""
    with tempfile.TemporaryDirectory() as folder:
        with suppress(KeyboardInterrupt):
            _write(folder, form, _job("1"), STOPPED_AT)
        return [(path.name, path.read_bytes()) for path in sorted(Path(folder).iterdir())]


def _places(node):
    for key in list(node) if isinstance(node, dict) else range(len(node)):
        yield node, key
        if isinstance(node[key], dict | list):
            yield from _places(node[key])


def _edited(journal, kind, edits):
    content = json.loads(journal) | (
        {"version": 1, "job": {**VERSION_1}} if kind == EDITS_1 else {}
    )
    places = list(_places(content))
    for place, value in zip(edits[::2], edits[1::2], strict=False):
        node, key = places[place % len(places)]
        node[key] = ODD[value % len(ODD)]
    return json.dumps(content).encode()


def seeds():
    found = [bytes([JOURNAL]) + b"[" * 4000]
    for number, form in enumerate(FORMS):
        (_, audio), (_, journal) = _stopped(form)
        sound = [(JOURNAL, journal), (JOURNAL, _edited(journal, EDITS_1, b"")), (AUDIO, audio)]
        sound += [(kind, bytes([0xFF - number, 4])) for kind in (EDITS, EDITS_1)]
        found += [bytes([4 * number + kind]) + data for kind, data in sound]
    return found


def run(data):
    number, kind = divmod(data[0] if data else 0, 4)
    (audio_name, audio), (journal_name, journal) = _stopped(form := FORMS[number % len(FORMS)])
    if kind == AUDIO:
        audio = data[1:]
    else:
        journal = data[1:] if kind == JOURNAL else _edited(journal, kind, data[1:])
    release = "1" if number // len(FORMS) % 2 else "2"  # the one that began it, or a later one
    with (
        tempfile.TemporaryDirectory() as folder,
        collecting_notes() as said,
        mock.patch.object(os, "fsync", int),
        mock.patch.object(logging.getLogger("a2sb_trt"), "disabled", True),
    ):
        (part := Path(folder, audio_name)).write_bytes(audio)
        Path(folder, journal_name).write_bytes(journal)
        try:
            assert soundfile.info(_write(folder, form, _job(release), LENGTH)).frames == LENGTH
            kept = any(text.startswith("keeping") for text in said)
        except A2SBError as error:
            assert "later release" in str(error) or "auto now chose" in str(error)
            said, kept = [*said, str(error)], True
        assert all(text.isprintable() and len(text) < 10_000 for text in said)
        assert part.read_bytes() == audio if kept else not part.exists()
