"""Looking at a recording, and hearing stretches of it."""

import zlib
from collections.abc import Sequence
from pathlib import Path
from threading import Event, Semaphore
from typing import Annotated, Literal

from fastapi import APIRouter, Query, Request, Response
from pydantic import BaseModel, Field
from starlette.concurrency import run_in_threadpool
from starlette.responses import FileResponse

from a2sb_trt_tools.serve import spectrogram
from a2sb_trt_tools.serve.forms import read_form
from a2sb_trt_tools.serve.limits import RefusalError
from a2sb_trt_tools.serve.order import FIELDS, TRACK, Order
from a2sb_trt_tools.serve.recordings import OpenRecording, PreviewStatus, RecordingStatus, Version
from a2sb_trt_tools.serve.routes import (
    FILE,
    TheService,
    binary,
    form_of,
    new_folder,
    speaking_of,
    wait_for,
)

router = APIRouter(prefix="/v1/recordings", tags=["recordings"])
_BYTES = "application/octet-stream"
_TILE = binary(
    _BYTES,
    f"{spectrogram.ROWS} rows from top_hz down, of {spectrogram.COLUMNS} bytes for "
    f"{spectrogram.LOWEST_DB} to {spectrogram.HIGHEST_DB} dB. A column is 2^(level - 13) s wide.",
)
_Level = Annotated[int, Query(ge=0, lt=spectrogram.LEVELS)]
_Index = Annotated[int, Query(ge=0, lt=2**spectrogram.LEVELS)]
_drawing = Semaphore(1)  # more tiles at once would only make the first come later


class Command(BaseModel):
    command: str
    labels: str | None = Field(default=None, description="The text of the label file it names.")
    labels_name: str | None = Field(default=None, description="The name to give that file.")


def _labels_name(recording_name: str, labels: str) -> str:
    """It changes with the gaps, so that a command cannot take an earlier download for its own."""
    return f"{Path(recording_name).stem}.gaps-{zlib.crc32(labels.encode()):08x}.txt"


def _command(
    opened: OpenRecording, order: Order, model_flags: Sequence[str], *, with_labels: bool
) -> Command:
    labels = order.labels(opened.rate_of(order.options.track)) if with_labels else None
    name = None if labels is None else _labels_name(opened.source.name, labels)
    command = order.command(opened.source, model_flags, name)
    return Command(command=command, labels=labels, labels_name=name)


@router.post("", openapi_extra=form_of(FILE | TRACK, "file"), status_code=202)
async def open_recording(request: Request, service: TheService) -> RecordingStatus:
    """Upload a file. It is read in the background: ask for it until it is ready."""
    with service.place_among("recordings"), new_folder(service) as folder:
        fields, source = await read_form(request, service.limits, folder)
        if fields.keys() - TRACK.keys() or not source:
            raise RefusalError(422, "give one file, and no field but track")
        track = Order.of(fields).options.track
        return service.open_recording(source, uploaded=True, track=track).status


@router.get("", response_model_exclude={"__all__": {"damage"}})
def list_recordings(service: TheService, keep: bool = False) -> list[RecordingStatus]:
    """All that are open, without their damage. With `keep`, this counts as a use of each."""
    if keep:
        service.keep_recordings()
    return [opened.status for opened in service.recordings()]


@router.get("/{recording}")
def get_recording(recording: str, service: TheService) -> RecordingStatus:
    """How far it has been read, and then its damage."""
    return service.recording(recording).status


@router.delete("/{recording}", status_code=204)
def close_recording(recording: str, service: TheService) -> None:
    """Delete the server's copy, once no job needs it."""
    service.delete_recording(service.recording(recording).status.id)


@router.get("/{recording}/spectrogram", responses=_TILE, response_class=Response)
def get_tile(recording: str, level: _Level, index: _Index, service: TheService) -> Response:
    """A tile of its spectrogram, as the mean over its channels."""
    found = service.recording(recording).recording
    top_hz = spectrogram.top_hz(found.rate)
    with _drawing:
        tile = spectrogram.tile(found.read, found.rate, top_hz, level, index)
    return Response(tile, media_type=_BYTES)


@router.post("/{recording}/command", openapi_extra=form_of(FIELDS))
async def get_command(
    recording: str, request: Request, service: TheService, labels: bool = False
) -> Command:
    """The command line that gives the same result as a job with these fields.

    With `labels`, it takes any gaps that the form names from a label file, which comes with it.
    """
    opened = service.recording(recording)
    form = await read_form(request, service.limits)
    order = await run_in_threadpool(Order.of, opened.with_track(form.fields))
    with speaking_of(opened.source):
        return await run_in_threadpool(
            _command, opened, order, service.model_flags, with_labels=labels
        )


@router.post("/{recording}/previews", openapi_extra=form_of(FIELDS), status_code=201)
async def make_preview(recording: str, request: Request, service: TheService) -> PreviewStatus:
    """Restore from `start` to `end`, as the whole result will have it."""
    opened = service.recording(recording)
    form = await read_form(request, service.limits)
    with service.place_among("previews"), speaking_of(opened.source):
        order = await run_in_threadpool(Order.of, form.fields)
        cancel = Event()
        work = service.preview(opened, order, cancel)
        try:
            await wait_for(work.done, request)
        finally:
            work.cancel()
            cancel.set()
        return work.result()


@router.get(
    "/{recording}/previews/{preview}/audio",
    responses=binary("audio/wav", "WAV in 32-bit floats."),
    response_class=Response,
)
def get_audio(
    recording: str, preview: str, version: Version, service: TheService, stereo: bool = False
) -> Response:
    """A preview before or after, in step. With `stereo`, more channels are mixed down to two."""
    opened = service.recording(recording)
    found = opened.preview(preview)
    if stereo:
        return Response(found.in_stereo(version, opened.status.speakers), media_type="audio/wav")
    return FileResponse(found.files[version], media_type="audio/wav")


@router.get("/{recording}/previews/{preview}/spectrogram", responses=_TILE, response_class=Response)
def get_preview_tile(
    recording: str,
    preview: str,
    version: Literal["restored", "changed"],
    level: _Level,
    index: _Index,
    service: TheService,
) -> Response:
    """A tile on the recording's own grid, which is silent outside the preview."""
    opened = service.recording(recording)
    found = opened.preview(preview)
    top_hz = spectrogram.top_hz(opened.recording.rate)
    with _drawing:
        read = found.reader(changed=version == "changed")
        tile = spectrogram.tile(read, found.status.rate, top_hz, level, index)
    return Response(tile, media_type=_BYTES)
