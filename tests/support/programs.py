"""Running our own command and the outside programs that tests need."""

import asyncio
import atexit
import contextlib
import json
import os
import shutil
import socket
import subprocess
import sys
import time
import urllib.error
import urllib.request

import pytest
from typer.testing import CliRunner

from starwatch.cli.main import app

STARWATCH = [sys.executable, "-m", "starwatch"]


def starwatch(*arguments, timeout=100, **options):
    """Run the command as a real process, to its end."""
    command = [*STARWATCH, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=timeout, **options)


def output_of(*arguments):
    """What the command prints when it succeeds. It runs in this process, which saves it the imports."""
    result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def replayed(*arguments):
    """The snapshots that ``starwatch replay`` prints."""
    return [json.loads(line) for line in output_of("replay", *arguments, "--format", "jsonl").splitlines()]


def need(program, package=None):
    """The path of an outside program. Without it the test is skipped."""
    path = shutil.which(program, path=f"{os.environ['PATH']}:/usr/sbin")
    if path is None:
        pytest.skip(f"{program} is missing: apt-get install {package or program}")
    return path


_held_ports = contextlib.ExitStack()
atexit.register(_held_ports.close)


def free_port():
    """A loopback port on which nothing listens, and which nobody else is given while this process runs.

    A socket stays bound to it, so Linux gives it neither to another worker nor to an outgoing connection.
    That socket never listens, so a server can take the port if it sets SO_REUSEADDR, as Mosquitto and
    asyncio do.
    """
    holder = _held_ports.enter_context(socket.socket())
    holder.bind(("127.0.0.1", 0))
    holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    return holder.getsockname()[1]


def fetch(url):
    """The JSON at a loopback address, whatever the response's status."""
    try:
        response = urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url, timeout=60)
    except urllib.error.HTTPError as error:
        response = error
    with response:
        return json.load(response)


def wait_for(condition, timeout=30, what=None, every_s=0.01):
    """The first true value of ``condition()``."""
    deadline = time.monotonic() + timeout
    while not (value := condition()):
        assert time.monotonic() < deadline, f"timed out waiting for {what or condition}"
        time.sleep(every_s)
    return value


async def until(condition, timeout=60):
    """``wait_for``, in an event loop."""
    async with asyncio.timeout(timeout):
        while not (value := condition()):
            await asyncio.sleep(0.01)
    return value


@contextlib.asynccontextmanager
async def running(job):
    """A task that lasts as long as the block."""
    task = asyncio.create_task(job)
    try:
        yield task
    finally:
        task.cancel()
        with contextlib.suppress(asyncio.CancelledError):
            await task
