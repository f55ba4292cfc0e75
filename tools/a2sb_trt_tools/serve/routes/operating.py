"""What an orchestrator and a monitor ask for.

Both are answered on the event loop, so that they never wait for a thread that draws or decodes.
"""

from typing import Literal

from fastapi import APIRouter, Response
from fastapi.responses import PlainTextResponse
from prometheus_client import generate_latest
from pydantic import BaseModel

from a2sb_trt_tools.serve.guard import HEALTH_PATH
from a2sb_trt_tools.serve.routes import TheService

router = APIRouter(tags=["server"])
open_router = APIRouter(tags=["server"])  # whose routes need no token
_METRICS_TYPE = "text/plain; version=0.0.4; charset=utf-8"  # which every Prometheus reads


class Health(BaseModel):
    status: Literal["ok"]


@open_router.get(HEALTH_PATH)
@open_router.head(HEALTH_PATH, include_in_schema=False)
async def get_health() -> Health:
    """Whether it is serving. This needs no token, and answers to any Host."""
    return Health(status="ok")


@router.get("/metrics", response_class=PlainTextResponse)
async def get_metrics(service: TheService) -> Response:
    """The queues, windows, latencies and failures, in Prometheus's text format."""
    return Response(generate_latest(service.metrics.registry), media_type=_METRICS_TYPE)
