"""The web application: the page, the routes, and errors as JSON in plain words."""

from dataclasses import asdict
from importlib import metadata
from pathlib import Path
from typing import Any

from fastapi import APIRouter, Depends, FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.security import HTTPBearer
from starlette.exceptions import HTTPException
from starlette.responses import FileResponse

from a2sb_trt import A2SBError, InputError
from a2sb_trt.common.notes import spelling
from a2sb_trt.errors import first_line
from a2sb_trt_tools.serve.access import Access
from a2sb_trt_tools.serve.guard import Guard, cookie_name, error_response
from a2sb_trt_tools.serve.limits import PREVIEW_SECONDS, RefusalError
from a2sb_trt_tools.serve.metrics import RequestMeter
from a2sb_trt_tools.serve.order import as_field
from a2sb_trt_tools.serve.routes import Failure, TheService, jobs, operating, recordings
from a2sb_trt_tools.serve.service import Service
from a2sb_trt_tools.serve.stopping import InFlight, Stopping

_PAGE = {path.name: path for path in Path(__file__).with_name("page").iterdir()}
# Stated here, since Windows takes them from a registry that other programs change.
_TYPES = {
    ".html": "text/html",
    ".css": "text/css",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
}
_router = APIRouter()


@_router.get("/", include_in_schema=False)
@_router.get("/page/{name}", include_in_schema=False)
def _page(name: str = "index.html") -> Response:
    if name not in _PAGE:
        raise HTTPException(404)
    return FileResponse(_PAGE[name], media_type=_TYPES.get(_PAGE[name].suffix))


@_router.get("/v1/server", tags=["server"])
def get_server(service: TheService) -> dict[str, Any]:
    """The model that is loaded, the limits, and an id that is new each time the server starts."""
    return {
        "instance": service.instance,
        "model": service.restorer.model,
        "backend": service.restorer.backend,
        "precision": service.restorer.precision,
        "limits": asdict(service.limits) | {"preview_seconds": PREVIEW_SECONDS},
    }


@_router.post("/v1/session", tags=["server"], status_code=204)
def start_session(request: Request, response: Response) -> None:
    """Exchange the token for a cookie, which a browser also sends with downloads."""
    token = request.app.state.access.token
    if token:
        secure = request.headers.get("origin", "").startswith("https:")
        response.set_cookie(
            cookie_name(request), token, httponly=True, samesite="strict", secure=secure
        )


async def _speak_of_fields() -> None:
    spelling.set(as_field)


async def _explain(request: Request, error: Exception) -> Response:
    if isinstance(error, RefusalError):
        return error_response(error.status, str(error))
    if isinstance(error, A2SBError):
        return error_response(422 if isinstance(error, InputError) else 500, str(error))
    if isinstance(error, RequestValidationError):
        first = error.errors()[0]
        return error_response(422, f"{first['loc'][-1]}: {first['msg']}")
    if isinstance(error, HTTPException):
        response = error_response(error.status_code, error.detail.lower())
        response.headers.update(error.headers or {})
        return response
    return error_response(500, f"the server's disk failed: {first_line(error)}")


def make_app(service: Service, access: Access, in_flight: InFlight) -> FastAPI:
    dependencies = [Depends(_speak_of_fields)]
    if access.token:  # only so that the OpenAPI document names it: the Guard checks the token
        dependencies.append(Depends(HTTPBearer(auto_error=False)))
    app = FastAPI(
        title="a2sb-trt",
        version=metadata.version("a2sb-trt"),
        docs_url=None,  # these pages load their scripts from elsewhere
        redoc_url=None,
        redirect_slashes=False,
        responses={"default": {"model": Failure, "description": "The cause, in plain words."}},
    )
    app.state.service = service
    app.state.access = access
    for router in (_router, operating.router, jobs.router, recordings.router):
        app.include_router(router, dependencies=dependencies)
    app.include_router(operating.open_router)
    for kind in (RefusalError, A2SBError, RequestValidationError, HTTPException, OSError):
        app.add_exception_handler(kind, _explain)
    # Each wraps those above it.
    app.add_middleware(Stopping, in_flight=in_flight)
    app.add_middleware(Guard, access=access)
    app.add_middleware(RequestMeter, metrics=service.metrics)
    return app
