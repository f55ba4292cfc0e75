"""The middleware that every request passes: it checks access, and sets the browser's rules."""

from starlette.datastructures import MutableHeaders
from starlette.requests import HTTPConnection
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from a2sb_trt_tools.serve.access import Access
from a2sb_trt_tools.serve.limits import RefusalError

_HEADERS = {
    "content-security-policy": "default-src 'self'; base-uri 'none'; frame-ancestors 'none'",
    "cross-origin-resource-policy": "same-origin",
    "referrer-policy": "same-origin",
    "x-content-type-options": "nosniff",
    "cache-control": "no-store",
}
_RETRY = {"retry-after": "5"}
_ADVICE = {401: {"www-authenticate": "Bearer"}, 429: _RETRY, 503: _RETRY}
HEALTH_PATH = "/healthz"


def error_response(status: int, message: str) -> JSONResponse:
    return JSONResponse({"error": message}, status, _ADVICE.get(status))


def cookie_name(connection: HTTPConnection) -> str:
    """A browser shares cookies among a machine's ports, so each server has its own."""
    return f"a2sb-trt-{connection.scope['server'][1]}"


class Guard:
    def __init__(self, app: ASGIApp, access: Access) -> None:
        self._app = app
        self._access = access

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_HEADERS)
            await send(message)

        try:
            self._check(HTTPConnection(scope))
        except RefusalError as error:
            refusal = error_response(error.status, str(error))
            await refusal(scope, receive, with_headers)
        else:
            await self._app(scope, receive, with_headers)

    def _check(self, connection: HTTPConnection) -> None:
        path = connection.scope["path"]
        if path == HEALTH_PATH:  # a probe may come by any name, and learns only that we answer
            return
        self._access.check_origin(connection.headers)
        if path != "/" and not path.startswith("/page/"):  # these hold nothing of the user's
            scheme, _, token = connection.headers.get("authorization", "").partition(" ")
            cookie = connection.cookies.get(cookie_name(connection), "")
            self._access.check_token(token if scheme.lower() == "bearer" else "", cookie)
