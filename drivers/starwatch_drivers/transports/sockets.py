"""Binding a listener's socket."""

import asyncio
import errno
import os
import socket

from starwatch_drivers.transports import LinkError


async def bound_socket(host: str, port: int, kind: socket.SocketKind) -> socket.socket:
    """It does not block. Raises LinkError with the cure."""
    try:
        family, _, _, _, address = (await asyncio.get_running_loop().getaddrinfo(host, port, type=kind))[0]
    except (OSError, UnicodeError):
        raise LinkError(
            f"cannot listen: the host {host} is unknown; give an address of this machine"
        ) from None
    try:
        bound = socket.socket(family, kind)
        try:
            # For UDP this option would let two programs share the port, and each get some of the datagrams.
            bound.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, kind == socket.SOCK_STREAM)
            bound.bind(address)
            if kind == socket.SOCK_STREAM:
                bound.listen()
        except OSError:
            bound.close()
            raise
    except OSError as error:
        cures = {
            errno.EADDRINUSE: "close the program that has it, or change port",
            errno.EADDRNOTAVAIL: "wait for the network, or change host to an address of this machine",
            errno.EACCES: "choose a port above 1023",
        }
        number = error.errno or errno.EIO
        cure = cures.get(number, "check host and port")
        raise LinkError(f"cannot listen on port {port}: {os.strerror(number).lower()}; {cure}") from None
    bound.setblocking(False)
    return bound
