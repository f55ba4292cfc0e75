"""Who may use the service: the names that it answers to, and its token."""

import hmac
import ipaddress
import re
import socket
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from a2sb_trt import InputError
from a2sb_trt_tools.serve.limits import RefusalError

_HOST = re.compile(r"(?:\[([0-9a-f:.]+)\]|([a-z0-9._-]+))(?::[0-9]{1,5})?")
_TOKEN = re.compile(r"[A-Za-z0-9._~-]{16,256}")  # safe in a header, a cookie and an address


def _address(name: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        return ipaddress.ip_address(name)
    except ValueError:
        return None


def is_loopback(host: str) -> bool:
    return address.is_loopback if (address := _address(host)) else host.lower() == "localhost"


@dataclass(frozen=True)
class Access:
    host: str
    token: str | None
    names: frozenset[str]

    @classmethod
    def checked(cls, host: str, token: str | None, other_names: Iterable[str]) -> "Access":
        """Raise InputError if the service would be open to other machines without a token."""
        names, local = {name.lower() for name in other_names}, is_loopback(host)
        if token is None and (names or not local):
            cause = f"{'--allow-host' if local else f'--host {host}'} lets other machines in"
            raise InputError(f"{cause}: set A2SB_TRT_TOKEN, or give --token")
        if token is not None and not _TOKEN.fullmatch(token):
            raise InputError("a token is 16 to 256 letters, digits, dots, dashes or underscores")
        own = () if local else (host.lower(), socket.gethostname().lower())
        return cls(host, token, frozenset([*names, *own]))

    def check_origin(self, headers: Mapping[str, str]) -> None:
        """Refuse a name that another site points at this machine, and other sites' pages."""
        host = headers.get("host", "").lower()
        name = (match[1] or match[2]) if (match := _HOST.fullmatch(host)) else ""
        # No site can have a bare address as its name, unless this machine serves that site.
        by_address = _address(name) and not is_loopback(self.host)
        if not (is_loopback(name) or name in self.names or by_address):
            raise RefusalError(403, "the server does not go by that name: see --allow-host")
        origin = headers.get("origin")
        foreign = headers.get("sec-fetch-site", "none") not in ("none", "same-origin")
        if (origin is not None and origin.lower() not in (f"http://{host}", f"https://{host}")) or (
            foreign and headers.get("sec-fetch-dest") != "document"  # a link may lead here
        ):
            raise RefusalError(403, "pages of other sites may not use this server")

    def check_token(self, *offered: str) -> None:
        secret = (self.token or "").encode()
        if secret and not any(hmac.compare_digest(each.encode(), secret) for each in offered):
            raise RefusalError(
                401, "the token is missing or wrong: send Authorization: Bearer TOKEN"
            )
