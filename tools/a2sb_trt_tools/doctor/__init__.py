"""What this machine has, and whether it computes the right values."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Finding:
    section: str
    name: str
    state: Literal["ok", "missing", "failed"]
    detail: str
    fix: str | None = None
