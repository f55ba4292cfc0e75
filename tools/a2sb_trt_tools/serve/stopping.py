"""What becomes of the requests in flight when the server is told to stop."""

import anyio
from anyio.lowlevel import checkpoint_if_cancelled
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from a2sb_trt_tools.serve.guard import error_response

_LINGER_SECONDS = 1  # for a client that is still sending to notice its reply


class InFlight:
    """The requests that are being served. Only the event loop may use it."""

    def __init__(self) -> None:
        self.is_stopping = False
        self.unanswered: set[anyio.CancelScope] = set()
        self.answering: set[anyio.CancelScope] = set()

    def refuse(self) -> None:
        """Refuse those whose reply has not begun, and all that come later."""
        self.is_stopping = True
        for request in self.unanswered:
            request.cancel()

    def cut(self) -> None:
        """Give up the replies that have begun."""
        for request in self.answering:
            request.cancel()


class Stopping:
    """The middleware that puts a 503 in the place of a request's work, once the server stops."""

    def __init__(self, app: ASGIApp, in_flight: InFlight) -> None:
        self._app = app
        self._in_flight = in_flight

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if self._in_flight.is_stopping or not await self._answer(scope, receive, send):
            await _refuse(receive, send)

    async def _answer(self, scope: Scope, receive: Receive, send: Send) -> bool:
        """Let the application answer, and tell whether its reply began."""
        in_flight = self._in_flight
        request = anyio.CancelScope()

        async def noting_the_start(message: Message) -> None:
            if message["type"] == "http.response.start":
                await checkpoint_if_cancelled()
                in_flight.unanswered.remove(request)
                in_flight.answering.add(request)
            await send(message)

        in_flight.unanswered.add(request)
        try:
            with request:
                await self._app(scope, receive, noting_the_start)
            return request in in_flight.answering
        finally:
            in_flight.unanswered.discard(request)
            in_flight.answering.discard(request)


async def _refuse(receive: Receive, send: Send) -> None:
    """Send the error, and read on: to close on an unread upload can destroy the reply."""
    refusal = error_response(503, "the server is stopping: try again when it is back")
    refusal.headers["connection"] = "close"
    start = {"status": refusal.status_code, "headers": refusal.raw_headers}
    await send({"type": "http.response.start", **start})
    await send({"type": "http.response.body", "body": refusal.body, "more_body": True})
    with anyio.move_on_after(_LINGER_SECONDS):
        while (await receive()).get("more_body"):
            pass
    await send({"type": "http.response.body"})
