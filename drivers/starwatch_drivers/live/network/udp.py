"""The source ``driver = "udp"``.

Datagrams are read on a timer, as ports are, since waking for each costs more than decoding it.
"""

import asyncio
import socket
import sys
from collections.abc import Sequence
from typing import NoReturn

from starwatch_drivers.codecs.packets import Carrier, Packet
from starwatch_drivers.live.cpu_share import CpuShare
from starwatch_drivers.live.decoder import Decoder
from starwatch_drivers.live.network.listener import Listener
from starwatch_drivers.live.network.message_source import Refusal
from starwatch_drivers.live.shared import Shared
from starwatch_drivers.transports.network_settings import UdpSettings

DATAGRAMS_PER_S = 2500
"""From one sender: a receiver that forwards each frame of a dozen units at 200 Hz."""
MAX_DATAGRAM_BYTES = 1 << 16
BUFFER_BYTES = 1 << 22
"""What is asked of the kernel. It gives at most net.core.rmem_max, which by default holds 500 datagrams."""
READ_EVERY_S = 1 / 32
SO_RXQ_OVFL = 40
"""Linux's option to be told how many datagrams a full buffer has dropped."""


async def udp_source(settings: UdpSettings, shared: Shared) -> "UdpSource":
    return UdpSource(settings, shared)


class UdpSource(Listener):
    kind = socket.SOCK_DGRAM

    def __init__(self, settings: UdpSettings, shared: Shared) -> None:
        super().__init__(settings, shared, messages_per_s=DATAGRAMS_PER_S)
        self._socket: socket.socket | None = None
        self._reading = CpuShare(shared.limits)
        self._is_drained = True
        self._overflowed = 0

    async def serve(self, bound: socket.socket) -> NoReturn:
        bound.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, BUFFER_BYTES)
        bound.setsockopt(socket.SOL_SOCKET, SO_RXQ_OVFL, 1)
        self._socket = bound
        try:
            while True:
                await asyncio.sleep(READ_EVERY_S if self._is_drained else self._reading.wait_s())
                self._reading.take_turn(self._read_one)
        finally:
            self._socket = None

    def gather(self) -> Sequence[Decoder]:
        self._reading.take_turn(self._read_one)
        return super().gather()

    def _read_one(self) -> bool:
        self._is_drained = True
        if self._socket is None:
            return False
        try:
            data, notes, _, address = self._socket.recvmsg(MAX_DATAGRAM_BYTES, socket.CMSG_SPACE(4))
        except OSError:
            return False
        for _, _, count in notes:
            if (overflowed := int.from_bytes(count, sys.byteorder)) > self._overflowed:
                self.refuse(Refusal.FLOOD, count=overflowed - self._overflowed)
            self._overflowed = overflowed
        self.receive(Packet(data, Carrier.DATAGRAM), self.origin_of(address, *address[:2]))
        self._is_drained = False
        return True
