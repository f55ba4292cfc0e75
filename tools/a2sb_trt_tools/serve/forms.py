"""Reading a multipart form as it arrives: text into memory, and the audio straight to the disk.

Starlette's own parser stores a whole upload before any limit on it can be applied.
"""

import asyncio
import re
from collections import defaultdict
from contextlib import ExitStack
from typing import BinaryIO, NamedTuple
from urllib.parse import unquote_to_bytes

from python_multipart.exceptions import FormParserError
from python_multipart.multipart import MultipartParser, parse_options_header
from starlette.concurrency import run_in_threadpool
from starlette.requests import ClientDisconnect, Request

from a2sb_trt_tools.serve.limits import FIELD_BYTES, RefusalError, ServerLimits
from a2sb_trt_tools.serve.source import HeldFile
from a2sb_trt_tools.serve.storage import Folder
from a2sb_trt_tools.terminal import printable

_FRAMING_BYTES = 4 * FIELD_BYTES  # a form's text, with the boundaries and headers around it
_LONGEST_NAME = 200
_LONGEST_HEADER = 2**13
_LONGEST_BOUNDARY = 70  # by RFC 2046
_DISPOSITION = b"content-disposition"
_PATIENCE_SECONDS = 60  # with a client that sends nothing, and holds a place in a queue
# RFC 8187's form of a name, which .NET and some other clients send. The parser passes over it.
_ENCODED_NAME = re.compile(
    rb""";\s*filename\*\s*=\s*"?(utf-8|iso-8859-1)'[\w-]*'([^;"]+)""", re.IGNORECASE
)


class Form(NamedTuple):
    fields: dict[str, list[bytes]]
    upload: HeldFile | None


def _given_name(disposition: bytes) -> str:
    """The file name in a part's header, or no text if it has none."""
    encoded = _ENCODED_NAME.search(disposition)
    if encoded:
        charset, quoted = encoded.groups()
        return unquote_to_bytes(quoted.strip()).decode(charset.decode(), "replace")
    _, options = parse_options_header(disposition)
    plain = options.get(b"filename", b"")
    return plain.decode("utf-8", "replace").replace("%22", '"')  # as browsers and curl escape it


def _file_name(name: str) -> str:
    """The last part of the name. A long one keeps its extension."""
    _, _, last_part = name.replace("\\", "/").rpartition("/")
    name = printable(last_part[-_LONGEST_NAME:])
    return name if name.strip(". ") else "audio"


class _Parts:
    """The parser's callbacks.

    A browser sends a form's blank fields, and its file inputs in which no file was chosen. So a
    part with neither content nor a file name is left out. An empty file that has a name counts.
    """

    def __init__(self, folder: Folder | None, limits: ServerLimits, files: ExitStack) -> None:
        self._folder = folder
        self._limits = limits
        self._files = files
        # The part that is arriving.
        self._header = b""
        self._disposition = b""
        self._name = ""
        self._given_name = ""
        self._text = bytearray()
        self._file: BinaryIO | None = None
        # The form so far.
        self._text_bytes = 0
        self.fields: dict[str, list[bytes]] = defaultdict(list)
        self.upload: HeldFile | None = None
        self.uploaded = 0  # bytes
        self.whole = False

    def _count(self, size: int) -> None:
        self._text_bytes += size
        if self._text_bytes > FIELD_BYTES:
            raise RefusalError(413, f"the form's text is over {FIELD_BYTES / 1e6:.0f} MB")

    def on_header_data(self, data: bytes, start: int, end: int) -> None:
        self._header += data[start:end]
        if len(self._header) > _LONGEST_HEADER:
            raise RefusalError(413, "a header in the form is too long")

    def on_header_end(self) -> None:
        if self._header.lower().startswith(_DISPOSITION):
            self._disposition = self._header[len(_DISPOSITION) :]
        self._header = b""

    def on_headers_finished(self) -> None:
        _, options = parse_options_header(self._disposition)
        self._name = options.get(b"name", b"").decode("utf-8", "replace")
        self._given_name = _given_name(self._disposition)
        self._disposition = b""
        self._count(len(self._name) + 1)
        if self._name == "file" and self._given_name:
            self._begin_upload()

    def _begin_upload(self) -> None:
        if not self._folder:
            raise RefusalError(422, "this takes no file")
        if self.upload:
            raise RefusalError(422, "this takes one file")
        name = _file_name(self._given_name)
        path = self._folder.path / "upload"
        self.upload = HeldFile(path, name, self._folder, name)
        self._file = self._files.enter_context(path.open("wb"))

    def on_part_data(self, data: bytes, start: int, end: int) -> None:
        if self._name == "file" and not self._file and end > start:
            self._begin_upload()
        if self._file and self._folder:
            self.uploaded += end - start
            self._limits.check_upload(self.uploaded)
            self._folder.resize(max(self._folder.size, self.uploaded))
            self._file.write(data[start:end])
        else:
            self._count(end - start)
            self._text += data[start:end]

    def on_part_end(self) -> None:
        if not self._file and (self._given_name or self._text.strip()):
            self.fields[self._name].append(bytes(self._text))
        self._file = None
        self._text = bytearray()

    def on_end(self) -> None:
        self.whole = True

    def parser(self, boundary: bytes) -> MultipartParser:
        return MultipartParser(
            boundary,
            {
                "on_header_field": self.on_header_data,
                "on_header_value": self.on_header_data,
                "on_header_end": self.on_header_end,
                "on_headers_finished": self.on_headers_finished,
                "on_part_data": self.on_part_data,
                "on_part_end": self.on_part_end,
                "on_end": self.on_end,
            },
        )


async def _feed(request: Request, parts: _Parts, boundary: bytes) -> None:
    """Parse the body as it arrives. The parser writes to the disk, so it runs in a thread."""
    parser = parts.parser(boundary)
    chunks = request.stream()
    received = 0
    while True:
        chunk = await asyncio.wait_for(anext(chunks, b""), _PATIENCE_SECONDS)
        if not chunk:
            return
        await run_in_threadpool(parser.write, chunk)
        received += len(chunk)
        if received > parts.uploaded + _FRAMING_BYTES:
            raise RefusalError(413, "the form has too many parts")


async def read_form(request: Request, limits: ServerLimits, folder: Folder | None = None) -> Form:
    """The part named `file` goes into `folder`. One that states too large a size is not read."""
    kind, options = parse_options_header(request.headers.get("content-type"))
    boundary = options.get(b"boundary", b"")
    if kind.lower() != b"multipart/form-data" or not 0 < len(boundary) <= _LONGEST_BOUNDARY:
        raise RefusalError(415, "send a multipart form, as curl -F does")
    if folder:
        stated = int(request.headers.get("content-length", 0))
        limits.check_upload(stated - FIELD_BYTES)
        folder.resize(stated)
    with ExitStack() as files:
        parts = _Parts(folder, limits, files)
        try:
            await _feed(request, parts, boundary)
        except (FormParserError, ClientDisconnect, TimeoutError):
            parts.whole = False
    if not parts.whole:
        raise RefusalError(400, "the form is damaged or cut off: send it again")
    if folder:
        folder.resize(parts.uploaded)
    return Form(parts.fields, parts.upload)
