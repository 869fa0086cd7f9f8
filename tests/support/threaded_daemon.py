"""The daemon in a thread of the test, which starts a second sooner than a process."""

import asyncio
import contextlib
import itertools
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from starwatch.config import load_config
from starwatch.service.daemon import Daemon
from tests.support.programs import fetch, wait_for


class ThreadedDaemon:
    def __init__(self, config_path):
        self.config = config_path
        self._pool, self._made = ThreadPoolExecutor(1), threading.Event()

    def __enter__(self):
        async def run():
            self._loop = asyncio.get_running_loop()
            self.daemon = Daemon(load_config(self.config), config_path=self.config)
            self._made.set()
            await self.daemon.run()

        self._ran = self._pool.submit(asyncio.run, run())
        wait_for(lambda: self._ran.done() or (self._made.is_set() and self.daemon.started.is_set()), 60)
        assert not self._ran.done(), self._ran.result()
        return self

    def __exit__(self, *_):
        self.stop()

    def stop(self):
        if not self._ran.done():
            self._loop.call_soon_threadsafe(self.daemon.stop)
        self.wait()

    def wait(self):
        """Until it ends. Raises what would have made a process fail."""
        self._ran.result(60)
        self._pool.shutdown()

    def reload(self):
        self._loop.call_soon_threadsafe(self.daemon.reload)

    def healthz(self):
        return fetch(f"{self.daemon.url}healthz")

    def wait_for_fault(self, *words):
        """The first fault on /healthz that has all these words."""

        def found():
            return [fault for fault in self.healthz()["faults"] if all(word in fault for word in words)]

        return wait_for(found, 60, f"a fault with {words}", every_s=0.05)[0]


@pytest.fixture
def run_in_thread(broker, tmp_path, monkeypatch):
    """As ``run_daemon``, where no signal, exit status or limit of a process is tested."""
    with contextlib.ExitStack() as stack:

        def start(text, *, name="starwatch", port=None):
            monkeypatch.setenv("STARWATCH_MQTT__PORT", str(port or broker.port))
            (path := tmp_path / f"{name}.toml").write_text(text)
            return stack.enter_context(ThreadedDaemon(path))

        yield start


@pytest.fixture
def start_daemon(tmp_path):
    """Starts daemons on ``text``, with these keys under ``[mqtt]``, a page, and their state in ``name``."""
    numbers = itertools.count()
    with contextlib.ExitStack() as stack:

        def start(text, *, name=None, http_port=0, **mqtt):
            name = name or f"daemon{next(numbers)}"
            keys = {"health_interval_s": 0.2} | mqtt
            table = "".join(
                f"{key} = {str(value).lower() if value is True else repr(value)}\n"
                for key, value in keys.items()
            )
            path = tmp_path / f"{name}.toml"
            path.write_text(f"state_dir = '{name}'\n{text}\n[http]\nport = {http_port}\n[mqtt]\n{table}")
            return stack.enter_context(ThreadedDaemon(path))

        yield start
