"""Restoring whole files: in one request, or as a job."""

import asyncio
import json
import time
from typing import Annotated

from fastapi import APIRouter, Header, Request, Response
from starlette.concurrency import run_in_threadpool
from starlette.responses import FileResponse
from starlette.types import Receive, Scope, Send

from a2sb_trt_tools.serve.forms import read_form
from a2sb_trt_tools.serve.jobs import Job, JobRequest, JobStatus, bytes_needed
from a2sb_trt_tools.serve.limits import RefusalError
from a2sb_trt_tools.serve.order import FIELDS, Order
from a2sb_trt_tools.serve.routes import (
    FILE,
    POLL_SECONDS,
    TheService,
    binary,
    form_of,
    new_folder,
    speaking_of,
    wait_for,
)
from a2sb_trt_tools.serve.service import Service

router = APIRouter(prefix="/v1", tags=["jobs"])
_RECORDING = {"recording": {"type": "string", "description": "An open one's id, in place of file."}}
_FORM = form_of(FILE | _RECORDING | FIELDS)
_MEDIA_TYPE = "application/octet-stream"  # which no browser shows as a page
_AUDIO = binary(_MEDIA_TYPE, "The restored audio.")
_NOTES = 8  # that go into a header, since clients limit its size
_NOTE_LENGTH = 400
_Key = Annotated[
    str,
    Header(max_length=255, description="A repeat of a kept job's key gets that job, and no other."),
]


class _Download(FileResponse):
    """A job's audio, which stays on the disk until it is sent or the client has gone."""

    def __init__(self, job: Job) -> None:
        super().__init__(job.result, media_type=_MEDIA_TYPE, filename=job.status.result_name)
        notes = (job.status.report or {})["notes"][:_NOTES]
        self.headers["a2sb-trt-notes"] = json.dumps([note[:_NOTE_LENGTH] for note in notes])
        self._folder = job.folder
        self._folder.hold()

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        try:
            await super().__call__(scope, receive, send)
        finally:
            self._folder.release()


async def _submit(
    request: Request, service: Service, *, waited_for: bool, key: str | None = None
) -> Job:
    with service.place_among("jobs"), new_folder(service) as uploads, new_folder(service) as folder:
        fields, source = await read_form(request, service.limits, uploads)
        ids = fields.pop("recording", [])
        files_given = len(ids) + (1 if source else 0)
        if files_given != 1:
            raise RefusalError(422, "give one file, as with curl -F file=@song.flac")
        seconds = None  # an upload's length is not known until it is decoded
        recording_id = None
        if not source:
            recording_id = ids[0].decode("ascii", "replace")
            opened = service.recording(recording_id)
            source = opened.source
            recording = opened.recording
            opened.check_unchanged()
            if "track" not in fields:  # another track has another length
                seconds = recording.length / recording.rate
            fields = opened.with_track(fields)
        with speaking_of(source):
            order = await run_in_threadpool(Order.of, fields)
            # This refuses an impossible format, before any decoding.
            command = await run_in_threadpool(order.command, source, service.model_flags)
            size = await run_in_threadpool(bytes_needed, source, order, service.limits, seconds)
        folder.resize(size)
        asked = JobRequest(source, order, command, recording_id, key)
        return service.start_job(folder, asked, waited_for=waited_for)


async def _submit_once(request: Request, service: Service, key: str) -> Job:
    """Give the job that has this key, or else start it. A repeat waits for the first request."""
    while key in service.arriving_keys:  # `wait_for` would discard the body, which may be needed
        await asyncio.sleep(POLL_SECONDS)
    earlier = service.job_with_key(key)
    if earlier:
        return earlier
    service.arriving_keys.add(key)
    try:
        return await _submit(request, service, waited_for=False, key=key)
    finally:
        service.arriving_keys.remove(key)


@router.post("/restore", openapi_extra=_FORM, responses=_AUDIO, response_class=Response)
async def restore(request: Request, service: TheService) -> Response:
    """Restore a file, and reply with the audio. Nothing is kept."""
    job = await _submit(request, service, waited_for=True)
    try:
        await wait_for(lambda: job.ended, request)
        if job.status.state != "done":
            raise job.failure or RefusalError(409, "the job was cancelled")
        return _Download(job)
    finally:
        service.delete_job(job.status.id)


@router.post("/jobs", openapi_extra=_FORM, status_code=202)
async def submit_job(
    request: Request, response: Response, service: TheService, idempotency_key: _Key = ""
) -> JobStatus:
    """Put a file in the queue."""
    if idempotency_key:
        job = await _submit_once(request, service, idempotency_key)
    else:
        job = await _submit(request, service, waited_for=False)
    response.headers["location"] = f"/v1/jobs/{job.status.id}"
    return job.status


@router.get("/jobs")
def list_jobs(service: TheService, brief: bool = False) -> list[JobStatus]:
    """All that are kept, the oldest first.

    With `brief`, a long command is cut short, and a report has only its notes and its seconds.
    """
    if brief:
        return [job.status.in_brief() for job in service.jobs()]
    return [job.status for job in service.jobs()]


@router.get("/jobs/{job}")
def get_job(job: str, service: TheService) -> JobStatus:
    """Its progress, and in the end its report or error."""
    return service.job(job).status


@router.post("/jobs/{job}/cancel")
def cancel_job(job: str, service: TheService) -> JobStatus:
    """Stop it after its current batch. One that has ended stays as it is."""
    found = service.job(job)
    service.cancel_job(found)
    return found.status


@router.get("/jobs/{job}/result", responses=_AUDIO, response_class=Response)
def get_result(job: str, service: TheService) -> Response:
    """The restored audio of a job that is done."""
    found = service.job(job)
    state = found.status.state
    if state != "done":
        raise RefusalError(409, found.status.error or f"the job is {state}, and has no result")
    found.last_used = time.monotonic()
    return _Download(found)


@router.delete("/jobs/{job}", status_code=204)
def delete_job(job: str, service: TheService) -> None:
    """Cancel it, and delete its files."""
    service.delete_job(service.job(job).status.id)
