"""The folder that holds what must outlive the process."""

import errno
import fcntl
import itertools
import math
import os
import shutil
import threading
from pathlib import Path
from urllib.parse import quote

from starwatch.config.root import Config
from starwatch_drivers.common.ordering import natural_order

_MAX_NAME = 200  # of the 255 bytes that a file's name may have
SPARE_BYTES = 4_000_000  # enough to write state.json anew for the most sensors
SPARE_SHARE = 0.25  # of a disk that is too small for that


def state_path(config: Config) -> Path:
    """``state_dir``, else systemd's folder, else one of the user's for this prefix and broker."""
    if config.state_dir:
        return config.state_dir
    if from_systemd := os.environ.get("STATE_DIRECTORY"):
        return Path(from_systemd.split(":")[0])
    mqtt = config.mqtt
    name = quote(f"{mqtt.prefix}@{mqtt.host}_{mqtt.broker_port}", safe="@")[-_MAX_NAME:]
    # Unlike Path.home(), this does not raise for a user who has no home.
    base = os.environ.get("XDG_STATE_HOME") or os.path.expanduser("~/.local/state")  # noqa: PTH111
    return Path(base, "starwatch", name)


class StateFolder:
    """A folder that one daemon at a time may use. The lock ends with the process, however that ends."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._descriptor: int | None = None
        self._is_anothers = False
        self._threads = threading.Lock()

    def claim(self) -> Path:
        """The folder, created and locked. Raises ``OSError`` if it cannot be used."""
        with self._threads:
            self.path.mkdir(parents=True, exist_ok=True)
            if self._descriptor is None and not self._is_anothers:
                self._lock()
            if self._is_anothers:  # for good: what that daemon leaves behind is not ours to overwrite
                raise OSError(errno.EBUSY, "another starwatch uses this folder")
            return self.path

    def room_bytes(self, of_spare: float = 0.0) -> float:
        """What may be written while room is left for ``state.json``, or all but ``of_spare`` of that room."""
        disk = shutil.disk_usage(self.path)
        if not disk.total:  # some network file systems do not say
            return math.inf
        return disk.free - (1 - of_spare) * min(SPARE_BYTES, SPARE_SHARE * disk.total)

    def release(self) -> None:
        if self._descriptor is not None:
            os.close(self._descriptor)
            self._descriptor = None

    def _lock(self) -> None:
        descriptor = os.open(self.path, os.O_RDONLY | os.O_DIRECTORY)
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            self._is_anothers = True
            os.close(descriptor)
            return
        except OSError:
            pass  # some network file systems have no locks, and are usable all the same
        self._descriptor = descriptor


def set_aside(path: Path) -> Path:
    """Rename a file that cannot be used, without overwriting an earlier one. Returns its new path."""
    names = (path.with_name(f"{path.name}.set-aside-{number}") for number in itertools.count(1))
    return path.rename(next(name for name in names if not name.exists()))


def last_set_aside(path: Path) -> Path | None:
    return max(
        path.parent.glob(f"{path.name}.set-aside-*"), key=lambda each: natural_order(each.name), default=None
    )


def cause_of(error: Exception) -> str:
    """An error's own words, without its number or path."""
    return (error.strerror if isinstance(error, OSError) else None) or str(error)
