"""a2sb-trt serve"""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from a2sb_trt import Restorer, inspect_file
from a2sb_trt.common import destinations
from a2sb_trt.errors import needs_extra
from a2sb_trt_tools.cli import model_options
from a2sb_trt_tools.serve.limits import ServerLimits


def _model_flags(**settings: str | int | None) -> list[str]:
    """The flags with which restore loads the same model. Those left to auto need none."""
    flags = []
    for name, value in settings.items():
        if value not in (None, "auto"):
            flags += [f"--{name}", str(value)]
    return flags


def serve(
    files: Annotated[
        list[Path] | None, Argument(metavar="[FILE]...", help="Audio to open in the page.")
    ] = None,
    host: Annotated[
        str, Option(metavar="ADDRESS", help="Where to listen. All but loopback need a token.")
    ] = "127.0.0.1",
    port: Annotated[
        int, Option(min=0, max=65535, metavar="N", help="0 takes any that is free.")
    ] = 8441,
    token: Annotated[
        str | None,
        Option(metavar="TEXT", envvar="A2SB_TRT_TOKEN", help="The secret that clients must send."),
    ] = None,
    allow_host: Annotated[
        list[str] | None,
        Option(metavar="NAME", help="Another name by which clients reach it. Repeatable."),
    ] = None,
    model: model_options.Model = "auto",
    backend: model_options.Backend = "auto",
    precision: model_options.Precision = "auto",
    batch: model_options.Batch = None,
    device: model_options.Device = None,
    folder: Annotated[
        Path | None,
        Option(metavar="DIR", help="For uploads and results; by default, in the user's cache."),
    ] = None,
    max_upload: Annotated[
        float, Option(min=0, metavar="MB", help="The largest upload.")
    ] = ServerLimits.upload_mb,
    max_length: Annotated[
        float, Option(min=0, metavar="MINUTES", help="The longest recording, once decoded.")
    ] = ServerLimits.length_minutes,
    max_queue: Annotated[
        int, Option(min=1, metavar="N", help="The most jobs that may wait or run.")
    ] = ServerLimits.queue,
    max_disk: Annotated[
        float, Option(min=0, metavar="MB", help="The most that --folder may hold.")
    ] = ServerLimits.disk_mb,
    keep: Annotated[
        float, Option(min=0, metavar="MINUTES", help="How long unused files are kept.")
    ] = ServerLimits.keep_minutes,
) -> None:
    """Serve a page for seeing and hearing a restoration, and an HTTP API.

    \b
    a2sb-trt serve
    a2sb-trt serve tape.wav --port 8000
    """
    with needs_extra("serve", "serve"):
        from a2sb_trt_tools.serve.access import Access
        from a2sb_trt_tools.serve.server import listen, run_server

    access = Access.checked(host, token, allow_host or ())
    limits = ServerLimits(max_upload, max_length, max_queue, max_disk, keep)
    if folder:
        destinations.check_folder(f"--folder {folder}", folder)
    for file in files or ():
        inspect_file(file)
    flags = _model_flags(
        model=model, backend=backend, precision=precision, batch=batch, device=device
    )
    with (
        listen(host, port) as listener,
        Restorer(model, backend=backend, precision=precision, batch=batch, device=device) as loaded,
    ):
        run_server(listener, access, loaded, flags, limits, folder, files or ())
