"""What tests of the running daemon share: recordings with known truth, and a network that can fail."""

import contextlib
import select
import socket
import threading
import time

import numpy as np
from scipy.spatial.transform import Rotation

GRAVITY = [0, 0, 9.80665]
FIELD_UT = [0, 20, -42]
FAST = "[window]\nlength_s = 1\nmin_s = 0.2\n[solver]\nrate_hz = 20\n"
REFERENCE = "reference = { w = 1, x = 0, y = 0, z = 0 }\n"


def poses(ids, seed=0):
    """A random attitude, sensor to ENU, for each id."""
    return dict(zip(ids, Rotation.random(len(ids), random_state=seed), strict=True))


def resting(path, attitudes, *, duration_s=2, loop=True, field_ut=FIELD_UT):
    """Write a recording of units at rest, free of noise, and return the source that replays it."""
    readings = {
        name: ",".join(map(str, rotation.inv().apply([GRAVITY, field_ut]).ravel()))
        for name, rotation in attitudes.items()
    }
    rows = [
        f"{k / 100},{name},{row}\n" for k in range(round(100 * duration_s)) for name, row in readings.items()
    ]
    path.write_text("t,sensor,ax,ay,az,mx,my,mz\n" + "".join(rows))
    return f"[[sources]]\ndriver = 'replay'\npath = '{path}'\nloop = {str(loop).lower()}\n"


def rotation_of(entry):
    return Rotation.from_quat([entry["q"][key] for key in "xyzw"])


def error_deg(entry, truth):
    return np.degrees((rotation_of(entry).inv() * truth).magnitude())


def all_still(*ids):
    """A condition on snapshots."""
    return lambda snapshot: all(snapshot["sensors"].get(name, {}).get("state") == "still" for name in ids)


def delivered(heard, run=None, prefix="starwatch"):
    """The snapshots that have arrived on either topic, by seq."""
    messages = heard.messages(f"{prefix}/attitudes") + heard.messages(f"{prefix}/backlog")
    return {message["seq"]: message for message in messages if run in (None, message["run"])}


class Relay:
    """A TCP relay on loopback. Its ``mode`` is "open", "cut" (it hangs up) or "black hole" (it swallows).

    With ``uplink_bytes_per_s`` it passes no more than that towards the target. With ``farewell`` it answers
    the first bytes that hold ``farewell[0]`` with ``farewell[1]``, and hangs up.
    """

    def __init__(self, target_port):
        self.mode = "open"
        self.uplink_bytes_per_s = self.farewell = None
        self._uplinks, self._uplink_free_s = set(), 0.0
        self._target_port = target_port
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.port = self._listener.getsockname()[1]
        self._peers = {}
        self._swallowed = set()  # a stream that has lost bytes stays dead, and its end goes unnoticed
        self._is_closed = False
        self._thread = threading.Thread(target=self._serve, daemon=True)

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._is_closed = True
        self._thread.join()
        for end in [self._listener, *self._peers]:
            end.close()

    def _serve(self):
        while not self._is_closed:
            if self.mode == "cut":
                for end in list(self._peers):
                    self._close(end)
            busy = self._uplinks if time.monotonic() < self._uplink_free_s else set()
            for end in select.select([self._listener, *self._peers.keys() - busy], [], [], 0.02)[0]:
                if end is self._listener:
                    self._accept()
                elif end in self._peers:
                    self._pass_on(end)

    def _accept(self):
        near, _ = self._listener.accept()
        try:
            if self.mode == "cut":
                raise ConnectionRefusedError
            far = socket.create_connection(("127.0.0.1", self._target_port))
        except OSError:
            near.close()
            return
        self._peers |= {near: far, far: near}
        self._uplinks.add(near)
        for end in (near, far):
            end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def _pass_on(self, end):
        peer = self._peers[end]
        if self.mode == "black hole":
            self._swallowed |= {end, peer} & self._peers.keys()
        is_swallowed = end in self._swallowed
        rate = self.uplink_bytes_per_s if end in self._uplinks else None
        with contextlib.suppress(OSError):
            if data := end.recv(1460 if rate else 1 << 16):
                if rate:
                    self._uplink_free_s = max(self._uplink_free_s, time.monotonic() - 0.05) + len(data) / rate
                if self.farewell and end in self._uplinks and self.farewell[0] in data:
                    end.sendall(self.farewell[1])
                    self._swallowed |= {end, peer}
                    peer.shutdown(socket.SHUT_RDWR)
                elif not is_swallowed:
                    peer.sendall(data)
                return
        self._close(end)
        if not is_swallowed:
            self._close(peer)

    def _close(self, end):
        self._peers.pop(end, None)
        self._swallowed.discard(end)
        self._uplinks.discard(end)
        end.close()
