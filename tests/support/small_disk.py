"""A real file system that soon fills: a tmpfs, in a mount namespace of its own."""

import contextlib
import subprocess
from dataclasses import dataclass
from pathlib import Path

import pytest

from tests.support.programs import need


@dataclass
class SmallDisk:
    path: Path
    """Its top, as seen from outside."""
    launcher: list[str]
    """Put this before a command that should see the disk at its mount point."""

    def fill(self):
        with contextlib.suppress(OSError), (self.path / "filler").open("ab", buffering=0) as file:
            while True:
                file.write(bytes(4096))


@contextlib.contextmanager
def small_disk(mount_point, size_kb):
    mount_point.mkdir()
    script = f'mount -t tmpfs -o size={size_kb}k small "$0" && echo mounted && read -r _'
    command = [need("unshare", "util-linux"), "--map-root-user", "--mount", "sh", "-c", script, mount_point]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        if not holder.stdout.readline():
            pytest.skip("this system allows no mount in a user namespace")
        launcher = ["nsenter", f"--target={holder.pid}", "--user", "--mount", "--preserve-credentials"]
        yield SmallDisk(Path(f"/proc/{holder.pid}/root{mount_point}"), launcher)
