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
    address = _address(host)
    return address.is_loopback if address else host.lower() == "localhost"


def _name_in(host: str) -> str:
    """A Host header without its port or brackets. It is empty if the header is malformed."""
    match = _HOST.fullmatch(host)
    if not match:
        return ""
    return match[1] or match[2]


def _is_from_another_site(headers: Mapping[str, str], host: str) -> bool:
    origin = headers.get("origin")
    if origin is not None and origin.lower() not in (f"http://{host}", f"https://{host}"):
        return True
    is_foreign = headers.get("sec-fetch-site", "none") not in ("none", "same-origin")
    is_a_followed_link = headers.get("sec-fetch-dest") == "document"
    return is_foreign and not is_a_followed_link


@dataclass(frozen=True)
class Access:
    host: str
    token: str | None
    names: frozenset[str]

    @classmethod
    def checked(cls, host: str, token: str | None, other_names: Iterable[str]) -> "Access":
        """Raise InputError if the service would be open to other machines without a token."""
        names = {name.lower() for name in other_names}
        local = is_loopback(host)
        if token is None and (names or not local):
            flag = "--allow-host" if local else f"--host {host}"
            raise InputError(f"{flag} lets other machines in: set A2SB_TRT_TOKEN, or give --token")
        if token is not None and not _TOKEN.fullmatch(token):
            raise InputError("a token is 16 to 256 letters, digits, dots, dashes or underscores")
        if not local:
            names |= {host.lower(), socket.gethostname().lower()}
        return cls(host, token, frozenset(names))

    def check_origin(self, headers: Mapping[str, str]) -> None:
        """Refuse a name that another site points at this machine, and other sites' pages."""
        host = headers.get("host", "").lower()
        name = _name_in(host)
        # No site can have a bare address as its name, unless this machine serves that site.
        by_address = _address(name) and not is_loopback(self.host)
        if not (is_loopback(name) or name in self.names or by_address):
            raise RefusalError(403, "the server does not go by that name: see --allow-host")
        if _is_from_another_site(headers, host):
            raise RefusalError(403, "pages of other sites may not use this server")

    def check_token(self, *offered: str) -> None:
        secret = (self.token or "").encode()
        if secret and not any(hmac.compare_digest(each.encode(), secret) for each in offered):
            raise RefusalError(
                401, "the token is missing or wrong: send Authorization: Bearer TOKEN"
            )
