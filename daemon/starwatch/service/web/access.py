"""Who may look: the checks that keep other web sites from reading a server on loopback."""

from collections.abc import Iterable
from ipaddress import ip_address
from urllib.parse import urlsplit


def is_loopback(name: str) -> bool:
    try:
        return ip_address(name).is_loopback
    except ValueError:
        return name == "localhost"


def _host_name(authority: str) -> str:
    """The name in ``name:port``, in lower case; empty if it is malformed."""
    try:
        parts = urlsplit(f"//{authority}")
    except ValueError:
        return ""
    return (parts.hostname or "") if parts.netloc == authority and parts.username is None else ""


class Access:
    """The rules for a server that listens on loopback only, or more widely."""

    def __init__(self, allowed_hosts: Iterable[str], *, loopback_only: bool) -> None:
        self._allowed = {name.lower() for name in allowed_hosts}
        self._loopback_only = loopback_only

    def admits_host(self, host: str) -> bool:
        """A site can point its own name at 127.0.0.1, but its requests then carry that name.

        Any port will do, since an SSH tunnel changes it.
        """
        name = _host_name(host)
        return not self._loopback_only or is_loopback(name) or name in self._allowed

    def admits_origin(self, origin: str | None, host: str) -> bool:
        """Browsers let any site open a WebSocket anywhere, and only say which site it is."""
        if origin is None:
            return True
        authority = origin.partition("://")[2]
        return authority.lower() == host.lower() or _host_name(authority) in self._allowed
