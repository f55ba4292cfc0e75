"""An audio file that the service holds, and what clients are told about it."""

import logging
import os
from pathlib import Path
from typing import NamedTuple

from a2sb_trt import A2SBError, InputError
from a2sb_trt.errors import first_line
from a2sb_trt_tools.serve.limits import RefusalError
from a2sb_trt_tools.serve.storage import Folder

_log = logging.getLogger("uvicorn.error")


class HeldFile(NamedTuple):
    path: Path
    name: str  # the client's, which is never part of a path
    folder: Folder  # that holds it, if it was uploaded
    typed: str  # how a command would name it

    def public(self, text: str) -> str:
        """A message with the client's name for the file, in place of the server's paths."""
        parts = text.split(str(self.path))
        return self.name.join(
            part.replace(f"{self.folder.path.parent}{os.sep}", "") for part in parts
        )

    def refusal(self, error: Exception) -> RefusalError:
        """What to answer for an error that the work on this file raised."""
        if isinstance(error, RefusalError):
            return error
        if isinstance(error, A2SBError):
            status = 422 if isinstance(error, InputError) else 500
            return RefusalError(status, self.public(str(error)))
        _log.error("an unexpected failure", exc_info=error)
        return RefusalError(500, self.public(f"the server failed: {first_line(error)}"))
