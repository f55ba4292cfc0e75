"""The HTTP routes, and what they share."""

import asyncio
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Annotated, Any

from fastapi import Depends, Request
from pydantic import BaseModel

from a2sb_trt import A2SBError
from a2sb_trt_tools.serve.limits import RefusalError
from a2sb_trt_tools.serve.service import Service
from a2sb_trt_tools.serve.source import HeldFile
from a2sb_trt_tools.serve.storage import Folder

POLL_SECONDS = 0.01
FILE = {"file": {"type": "string", "format": "binary", "description": "The audio."}}


class Failure(BaseModel):
    error: str


def binary(media_type: str, description: str) -> dict[int | str, dict[str, Any]]:
    """The OpenAPI entry of a reply that is not JSON."""
    content = {media_type: {"schema": {"type": "string", "format": "binary"}}}
    return {200: {"description": description, "content": content}}


def form_of(fields: dict[str, Any], *required: str) -> dict[str, Any]:
    """The OpenAPI entry of a form, which `read_form` parses out of FastAPI's sight."""
    schema = {"type": "object", "properties": fields, "additionalProperties": False}
    content = {"multipart/form-data": {"schema": schema | {"required": [*required]}}}
    return {"requestBody": {"required": True, "content": content}}


async def _service(request: Request) -> Service:
    service: Service = request.app.state.service
    return service


TheService = Annotated[Service, Depends(_service)]


async def wait_for(is_done: Callable[[], bool], request: Request) -> None:
    """Raises RefusalError if the client leaves first, so that its work can be stopped."""
    while not is_done():
        if await request.is_disconnected():
            raise RefusalError(408, "the client has gone")
        await asyncio.sleep(POLL_SECONDS)


@contextmanager
def new_folder(service: Service) -> Iterator[Folder]:
    """It is removed after the block, unless something else has come to hold it."""
    folder = Folder(service.storage)
    try:
        yield folder
    finally:
        folder.release()


@contextmanager
def speaking_of(source: HeldFile) -> Iterator[None]:
    """Keep the server's paths out of any error that the block raises."""
    try:
        yield
    except A2SBError as error:
        raise source.refusal(error) from error
