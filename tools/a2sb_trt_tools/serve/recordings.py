"""A recording that is open in the page, with its latest previews."""

import io
import secrets
import time
from dataclasses import asdict
from pathlib import Path
from threading import Event, Lock
from typing import Any, Literal, NamedTuple

import numpy as np
import soundfile
from pydantic import BaseModel, Field

from a2sb_trt import InputError, Recording, Restorer, inspect_file
from a2sb_trt.common.file_version import file_version
from a2sb_trt.common.monitor import Monitor
from a2sb_trt.output.hashing import file_sha256
from a2sb_trt.output.slots import discard
from a2sb_trt.report import OnProgress
from a2sb_trt_kernels.interface import RATE
from a2sb_trt_tools.serve import spectrogram
from a2sb_trt_tools.serve.downmix import to_stereo
from a2sb_trt_tools.serve.limits import PREVIEW_SECONDS, PREVIEW_VALUES, RefusalError, ServerLimits
from a2sb_trt_tools.serve.order import Order
from a2sb_trt_tools.serve.source import HeldFile
from a2sb_trt_tools.serve.spectrogram import Read, Samples

_PREVIEWS_KEPT = 8
_ROUNDING_SECONDS = 1e-3  # by which a preview may pass its limit
_FLOAT_BYTES = 4
Version = Literal["original", "restored"]


class RecordingStatus(BaseModel):
    id: str
    name: str
    uploaded: bool = Field(description="False if it was named on the server's command line.")
    path: str | None = Field(description="As it was named there. Null for an upload.")
    bytes: int = Field(description="The file's size.")
    sha256: str | None = Field(default=None, description="Of the file. It is known once ready.")
    track: int | None = Field(description="The sound track that was asked for, if any.")
    state: Literal["reading", "ready", "failed"] = "reading"
    error: str | None = None
    seconds: float = Field(default=0, description="Its length, or so much as has been read.")
    rate: int | None = None
    channels: int | None = None
    speakers: list[str] | None = Field(
        default=None,
        description="Each channel's speaker by FFmpeg's name, or empty if it has none. "
        "Null if the file has no layout.",
    )
    longest_preview: float | None = Field(default=None, description="In seconds.")
    top_hz: float | None = Field(
        default=None, description="The frequency at the top of its spectrogram."
    )
    damage: dict[str, Any] | None = Field(default=None, description="As in a dry run's report.")


class PreviewStatus(BaseModel):
    id: str
    start: float
    end: float
    rate: int
    full_scale: bool = Field(
        description="Whether the whole result's format clips at ±1. A preview never does."
    )
    peak: float = Field(description="The restored version's largest magnitude.")


class Preview(NamedTuple):
    status: PreviewStatus
    files: dict[Version, Path]  # WAV in floats, so that nothing is rounded or clipped
    is_difference: bool  # whether the restored version holds only the change

    def reader(self, *, changed: bool) -> Read:
        """The restored audio or its change, numbered as in the whole result, with zeros outside."""
        audio = self._audio("restored")
        if changed and not self.is_difference:
            audio = audio - self._audio("original")
        first = round(self.status.start * self.status.rate)

        def read(start: int, stop: int) -> Samples:
            samples = np.zeros((stop - start, audio.shape[1]), np.float32)
            low = max(start, first)
            high = min(stop, first + len(audio))
            if low < high:
                samples[low - start : high - start] = audio[low - first : high - first]
            return samples

        return read

    def in_stereo(self, version: Version, speakers: list[str] | None) -> bytes:
        """A version as a WAV of at most two channels."""
        file = io.BytesIO()
        mixed = to_stereo(self._audio(version), speakers)
        soundfile.write(file, mixed, self.status.rate, "FLOAT", format="WAV")
        return file.getvalue()

    def _audio(self, version: Version) -> Samples:
        with self.files[version].open("rb") as file:
            return np.asarray(soundfile.read(file, dtype="float32", always_2d=True)[0])


def _longest_preview(recording: Recording) -> float:
    """In seconds."""
    values_a_second = max(recording.rate, RATE) * recording.channels
    return min(PREVIEW_SECONDS, PREVIEW_VALUES / values_a_second)


class OpenRecording:
    """It holds its source's folder, which also takes the decoded copy and the previews."""

    def __init__(self, source: HeldFile, *, uploaded: bool, track: int | None) -> None:
        self.source = source
        self.last_used = time.monotonic()
        self.status = RecordingStatus(
            id=source.folder.id,
            name=source.name,
            uploaded=uploaded,
            path=None if uploaded else source.typed,
            bytes=source.path.stat().st_size,
            track=track,
        )
        self._version = file_version(source.path)
        self._recording: Recording | None = None
        self._previews: dict[str, Preview] = {}
        self._closed = Event()
        self._lock = Lock()
        self._stored = 0  # bytes in the folder before any preview

    def load(self, restorer: Restorer, limits: ServerLimits) -> None:
        """Decode it and find its damage. A failure is left in its status."""
        status = self.status
        folder = self.source.folder
        before = folder.size

        def count(seconds: float) -> None:
            if status.uploaded:
                limits.check_length(seconds)
            self._resize(before + round(seconds * info.rate) * info.channels * info.sample_bytes)
            status.seconds = seconds

        try:
            info = inspect_file(self.source.path, track=status.track)
            status.sha256 = self._sha256()
            recording = restorer.open_recording(
                self.source.path,
                track=status.track,
                folder=folder.path,
                progress=count,
                cancel=self._closed,
            )
        except Exception as error:
            if not self._closed.is_set():
                self._resize(before)
                status.error = str(self.source.refusal(error))
                status.state = "failed"
            return
        with self._lock:
            self._recording = recording
            self._stored = folder.size
        if self._closed.is_set():
            recording.close()
        status.rate = recording.rate
        status.channels = recording.channels
        status.speakers = list(recording.speakers) if recording.speakers else None
        status.longest_preview = _longest_preview(recording)
        status.top_hz = spectrogram.top_hz(recording.rate)
        status.damage = asdict(recording.damage)
        status.state = "ready"

    def _sha256(self) -> str:
        digest = file_sha256(self.source.path, Monitor(None, self._closed).check)
        if not digest:
            raise InputError(f"{self.source.path}: it cannot be read to its end")
        return digest

    def check_unchanged(self) -> None:
        """A job reads the file anew, so it must still be the one that was shown and edited."""
        try:
            has_changed = file_version(self.source.path) != self._version
        except OSError:
            has_changed = True
        if has_changed:
            cause = "it has changed on the disk since it was opened"
            raise RefusalError(409, f"{self.source.name}: {cause}: open it again")

    def rate_of(self, track: int | None) -> int:
        """The sample rate of one of its sound tracks, even while it is being read."""
        if self.status.rate and track == self.status.track:
            return self.status.rate
        return inspect_file(self.source.path, track=track).rate

    def with_track(self, form: dict[str, list[bytes]]) -> dict[str, list[bytes]]:
        """A form about it is about the track that it was opened with, unless it names another."""
        if self.status.track is None:
            return form
        return {"track": [str(self.status.track).encode()], **form}

    def _resize(self, size: int) -> None:
        with self._lock:
            if not self._closed.is_set():
                self.source.folder.resize(size)

    @property
    def recording(self) -> Recording:
        if not self._recording:
            raise RefusalError(409, self.status.error or "it is still being read: try again soon")
        return self._recording

    def make_preview(self, order: Order, progress: OnProgress, cancel: Event) -> PreviewStatus:
        recording = self.recording
        options = order.options
        longest = _longest_preview(recording)
        end = min(options.end or np.inf, self.status.seconds)
        if end - options.start > longest + _ROUNDING_SECONDS:
            raise InputError(f"a preview is at most {longest:.3g} s long: choose a shorter stretch")
        original, restored, rate = recording.preview(
            order.tasks, options, progress=progress, cancel=cancel
        )
        start = round(options.start * rate)
        key = secrets.token_hex(16)
        name = order.unchecked_name(self.source)
        status = PreviewStatus(
            id=key,
            start=start / rate,
            end=(start + len(restored)) / rate,
            rate=rate,
            full_scale=recording.clips_at_full_scale(name, options, subtype=order.subtype),
            peak=np.abs(restored).max(initial=0),
        )
        versions: dict[Version, Samples] = {"original": original, "restored": restored}
        files = {each: self.source.folder.path / f"{key}-{each}.wav" for each in versions}
        with self._lock:
            if self._closed.is_set():
                raise RefusalError(404, "the recording has been closed: open it again")
            self._make_room(len(versions) * _FLOAT_BYTES * restored.size)
            for version, samples in versions.items():
                with files[version].open("wb") as file:
                    soundfile.write(file, samples, rate, "FLOAT", format="WAV")
            self._previews[key] = Preview(status, files, options.difference)
        return status

    def _make_room(self, size: int) -> None:
        """Set bytes aside for a new preview, and delete the oldest if there are too many."""
        if len(self._previews) == _PREVIEWS_KEPT:
            oldest = next(iter(self._previews))
            for path in self._previews.pop(oldest).files.values():
                discard(path)
        for preview in self._previews.values():
            size += sum(path.stat().st_size for path in preview.files.values())
        self.source.folder.resize(self._stored + size)

    def preview(self, key: str) -> Preview:
        found = self._previews.get(key)
        if not found:
            raise RefusalError(404, "there is no such preview: only the latest few are kept")
        return found

    def close(self) -> None:
        with self._lock:
            self._closed.set()
            if self._recording:
                self._recording.close()
        self.source.folder.release()
