"""A real Mosquitto, a subscriber that collects, and the daemon as a real process.

Import the fixtures that a test module needs::

    from tests.support.mosquitto import broker, run_daemon  # noqa: F401

    def test_it(broker, run_daemon):
        heard = broker.subscribe()
        daemon = run_daemon('[[sources]]\\ndriver = "replay"\\npath = "rig.sw12"')
        snapshot = heard.wait("starwatch/attitudes", lambda message: message["seq"] > 5)
        assert daemon.stop() == 0
"""

import getpass
import json
import os
import signal
import socket
import subprocess
import threading
import time
import uuid
from dataclasses import dataclass, field
from functools import cached_property

import paho.mqtt.client as paho
import pytest

from tests.support.programs import STARWATCH, free_port, need, wait_for


@dataclass
class Received:
    topic: str
    payload: bytes
    retained: bool
    arrived_t: float = field(default_factory=time.time)

    @cached_property
    def message(self):
        return json.loads(self.payload)


class Subscriber:
    """Collects what arrives on some topics. It is subscribed once constructed, and its session persists."""

    def __init__(self, port, *topics):
        self.received = []
        subscribed = threading.Event()
        filters = [(topic, 1) for topic in topics or ["#"]]
        self._client = paho.Client(paho.CallbackAPIVersion.VERSION2, uuid.uuid4().hex, clean_session=False)
        self._client.on_connect = lambda client, *_: client.subscribe(filters)
        self._client.on_subscribe = lambda *_: subscribed.set()
        self._client.on_message = lambda _client, _data, m: self.received.append(
            Received(m.topic, m.payload, bool(m.retain))
        )
        self._client.reconnect_delay_set(0.05, 0.2)
        self._client.connect("127.0.0.1", port)
        self._client.loop_start()
        assert subscribed.wait(30), "the broker did not answer a subscription"

    def messages(self, topic):
        """The decoded messages so far on exactly this topic."""
        return [item.message for item in list(self.received) if item.topic == topic and item.payload]

    def wait(self, topic, condition=lambda _message: True, timeout=60):
        """The first message on the topic, past or future, that meets the condition."""
        return self._wait_from(0, topic, condition, timeout)

    def wait_next(self, topic, condition=lambda _message: True, timeout=60):
        """Like ``wait``, among the messages that arrive from now on."""
        return self._wait_from(len(self.received), topic, condition, timeout)

    def _wait_from(self, start, topic, condition, timeout):
        def found():
            nonlocal start
            fresh = self.received[start:]
            start += len(fresh)
            return [item.message for item in fresh if item.topic == topic and condition(item.message)]

        return wait_for(found, timeout, f"a fitting message on {topic}")[0]

    def publish(self, topic, payload=b"", *, retain=False, qos=1):
        """Send bytes, text, or anything else as JSON. At QoS 1, wait for the broker to take it."""
        payload = payload if isinstance(payload, bytes | str) else json.dumps(payload)
        sent = self._client.publish(topic, payload, qos, retain)
        if qos:
            sent.wait_for_publish(30)

    def close(self):
        self._client.disconnect()
        self._client.loop_stop()


class Mosquitto:
    """A broker on a free loopback port. ``extra`` is more of its config, such as a second listener."""

    def __init__(self, folder, extra=""):
        self.port = free_port()
        self.log = folder / f"mosquitto-{self.port}.log"
        self._config = folder / f"mosquitto-{self.port}.conf"
        self._basics = (
            f"user {getpass.getuser()}\nper_listener_settings true\nset_tcp_nodelay true\n"
            f"max_queued_messages 1000000\npersistence true\npersistence_location {folder}/\n"
            f"persistence_file mosquitto-{self.port}.db\n"
            f"listener {self.port} 127.0.0.1\nallow_anonymous true\n"
        )
        self.configure(extra)
        self._subscribers = []
        self.process = None

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.stop()
        for subscriber in self._subscribers:
            subscriber.close()

    def configure(self, extra):
        """It takes effect on ``start`` or ``reload``."""
        self._config.write_text(f"{self._basics}{extra}\n")

    def reload(self):
        self.process.send_signal(signal.SIGHUP)

    def start(self):
        with self.log.open("a") as log:
            self.process = subprocess.Popen([need("mosquitto"), "-c", self._config], stdout=log, stderr=log)
        wait_for(self._listens, what="Mosquitto to listen")

    def _listens(self):
        assert self.process.poll() is None, self.log.read_text()
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0

    def stop(self):
        """Stop it. Sessions and retained messages are there again after ``start``."""
        self.thaw()
        self.process.terminate()
        self.process.wait(30)

    def freeze(self):
        self.process.send_signal(signal.SIGSTOP)

    def thaw(self):
        self.process.send_signal(signal.SIGCONT)

    def subscribe(self, *topics):
        """A subscriber to these topics, or to all. It is closed with the broker."""
        self._subscribers.append(Subscriber(self.port, *topics))
        return self._subscribers[-1]


class DaemonProcess:
    """``starwatch run`` on a config file. Its log goes to a file beside that.

    ``launcher`` is a command that becomes the daemon, such as ``nsenter``.
    """

    def __init__(self, config, env=None, launcher=()):
        self.config = config
        self._log = config.with_suffix(".log")
        with self._log.open("w") as log:
            self.process = subprocess.Popen(
                [*launcher, *STARWATCH, "run", "--config", config],
                stdout=log,
                stderr=log,
                env=os.environ | (env or {}),
            )

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.kill()

    @property
    def log(self):
        return self._log.read_text()

    def wait(self, timeout=60):
        """Its exit status, once it ends by itself."""
        return self.process.wait(timeout)

    def stop(self, number=signal.SIGTERM):
        """Its exit status after a signal."""
        self.process.send_signal(number)
        return self.wait()

    def reload(self):
        self.process.send_signal(signal.SIGHUP)

    def kill(self):
        self.process.kill()
        self.process.wait()


@pytest.fixture
def broker(tmp_path_factory):
    with Mosquitto(tmp_path_factory.mktemp("broker")) as running:
        yield running


@pytest.fixture
def run_daemon(broker, tmp_path):
    """Starts daemons on ``<tmp_path>/<name>.toml``, which holds ``text``.

    They use the ``broker`` fixture unless ``port`` names another; the environment says so, and ``text`` is
    free to have its own ``[mqtt]`` table. Their logs are shown if the test fails.
    """
    started = []

    def start(text, *, name="starwatch", port=None, env=None, launcher=()):
        config = tmp_path / f"{name}.toml"
        config.write_text(text)
        started.append(
            DaemonProcess(config, {"STARWATCH_MQTT__PORT": str(port or broker.port)} | (env or {}), launcher)
        )
        return started[-1]

    yield start
    for daemon in started:
        daemon.kill()
        print(f"--- {daemon.config.name} ---\n{daemon.log}")
