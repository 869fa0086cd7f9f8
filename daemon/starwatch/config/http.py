"""The ``[http]`` table of the config."""

from typing import Annotated

from pydantic import Field, StringConstraints

from starwatch_drivers.common.config_table import Settings

Name = Annotated[str, StringConstraints(min_length=1, max_length=255)]


class HttpSettings(Settings):
    """The live page, /metrics, /healthz and /snapshot. They are read-only and have no password."""

    host: Name = "127.0.0.1"
    """The address to listen on. With "0.0.0.0", everyone on the network can look."""
    port: int = Field(8080, ge=0, le=65535)
    """0 takes any free port."""
    allowed_hosts: tuple[Name, ...] = ()
    """Further names that browsers may use for this server, such as a reverse proxy's, without a port."""
