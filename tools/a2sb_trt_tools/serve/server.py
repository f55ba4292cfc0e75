"""Running the application on a socket, until the process is told to stop."""

import asyncio
import logging
import os
import socket
from collections.abc import Sequence
from contextlib import closing, suppress
from pathlib import Path
from types import FrameType

import uvicorn

from a2sb_trt import InputError, Restorer
from a2sb_trt.common.notes import log
from a2sb_trt_tools import terminal
from a2sb_trt_tools.serve.access import Access
from a2sb_trt_tools.serve.app import make_app
from a2sb_trt_tools.serve.limits import ServerLimits
from a2sb_trt_tools.serve.service import Service
from a2sb_trt_tools.serve.stopping import InFlight
from a2sb_trt_tools.serve.storage import open_storage

_CONNECTIONS = 512
_GRACE_SECONDS = 2  # for downloads that have begun, once the server is told to stop


class _Server(uvicorn.Server):
    """Left to itself, uvicorn ends a slow request with a traceback, and a 500 in plain text."""

    def __init__(self, config: uvicorn.Config, in_flight: InFlight) -> None:
        super().__init__(config)
        self._in_flight = in_flight

    def handle_exit(self, sig: int, frame: FrameType | None) -> None:
        super().handle_exit(sig, frame)
        asyncio.get_running_loop().call_soon_threadsafe(self._in_flight.refuse)

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        graceful = asyncio.create_task(super().shutdown(sockets))
        await asyncio.wait([graceful], timeout=_GRACE_SECONDS)
        for connection in list(self.server_state.connections):
            connection.transport.abort()
        self._in_flight.cut()
        await asyncio.gather(graceful, *self.server_state.tasks)


def listen(host: str, port: int) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        return socket.create_server((host, port), family=family)
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno and error.errno > 0 else "no such address"
        raise InputError(
            f"cannot listen on {host}:{port} ({cause}): see --host and --port"
        ) from error


def _address(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)  # one that a browser can open
    if ":" in host:
        host = f"[{host}]"
    return f"http://{host}:{port}/"


def run_server(
    listener: socket.socket,
    access: Access,
    restorer: Restorer,
    model_flags: Sequence[str],
    limits: ServerLimits,
    folder: Path | None,
    files: Sequence[Path],
) -> None:
    log.setLevel(logging.ERROR)  # a job's notes go to its client
    logging.getLogger("python_multipart").setLevel(logging.CRITICAL)
    with (
        open_storage(folder, limits.disk_mb) as storage,
        closing(Service(restorer, model_flags, limits, storage)) as service,
    ):
        for path in files:
            service.open_file(path)
        in_flight = InFlight()
        config = uvicorn.Config(
            make_app(service, access, in_flight),
            ws="none",
            lifespan="off",
            log_level="error",
            proxy_headers=False,
            server_header=False,
            limit_concurrency=_CONNECTIONS,
        )
        terminal.say(f"serving {_address(listener)} (Ctrl-C stops it, and deletes its results)")
        with suppress(KeyboardInterrupt):  # the usual way to end
            _Server(config, in_flight).run([listener])
