"""Playing a scenario to a network source in real time, as phones and boards on Wi-Fi do."""

import contextlib
import http.client
import math
import socket
import sys
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from urllib.parse import SplitResult, urlsplit

from starwatch.simulation.devices.playing import ended_by_signals, looped
from starwatch.simulation.devices.wire import Iphone, Speaker, speaker_for
from starwatch.simulation.scenario import Scenario
from starwatch_drivers.common.wording import counted, printable
from starwatch_drivers.errors import InputError

POST_EVERY_S, DATAGRAMS_EVERY_S = 1.0, 0.01
TIMEOUT_S = 5.0


def send_scenario(
    scenario: Scenario, url: str, *, protocol: str, iphone: bool = False, duration_s: float | None = None
) -> None:
    """Each unit posts a batch a second to an http:// address, or sends each sample to a udp:// one."""
    parts, kind = _parts(url), speaker_for(protocol)
    if iphone and protocol != "sensor-logger":
        raise InputError("--iphone needs --protocol sensor-logger")
    speakers: list[Speaker] = [(Iphone if iphone else kind)(scenario.rate_hz) for _ in scenario.ids]
    is_http = parts.scheme == "http"
    period_s = POST_EVERY_S if is_http else DATAGRAMS_EVERY_S
    with contextlib.ExitStack() as stack:
        stack.enter_context(ended_by_signals())
        senders = [stack.enter_context((_posting if is_http else _datagrams)(parts)) for _ in speakers]
        print(
            f"Sending {counted(len(speakers), 'unit')} to {parts.scheme}://{parts.netloc}.", file=sys.stderr
        )
        began, unix_s, sent = time.monotonic(), time.time(), 0
        while sent < (total := (duration_s or math.inf) * scenario.rate_hz - 1e-6):
            time.sleep(period_s - (time.monotonic() - began) % period_s)
            due = math.ceil(min((time.monotonic() - began) * scenario.rate_hz, total))
            batch, sent = looped(scenario, sent, due), due
            for index, (speaker, send) in enumerate(zip(speakers, senders, strict=True)):
                own = batch.take(batch.sensor == index)
                own = replace(own, t=own.t + unix_s) if speaker.has_unix_time else own
                for message in [speaker.message(own)] if is_http and len(own) else speaker.datagrams(own):
                    send(message)


def _parts(url: str) -> SplitResult:
    with contextlib.suppress(ValueError):
        if (parts := urlsplit(url)).scheme in ("http", "udp") and parts.hostname and parts.port:
            return parts
    raise InputError("--send should be like http://127.0.0.1:8090/TOKEN or udp://127.0.0.1:9000")


@contextlib.contextmanager
def _posting(url: SplitResult) -> Iterator[Callable[[bytes], None]]:
    """As a phone does, it carries on when a batch is not taken."""
    connection, told = http.client.HTTPConnection(url.hostname or "", url.port, timeout=TIMEOUT_S), set()

    def post(body: bytes) -> None:
        try:
            connection.request("POST", url.path or "/", body)
            response = connection.getresponse()
            text = response.read(200).decode(errors="replace").strip()
            problem = None if response.status == 200 else f"{response.status} {text}"
        except (OSError, http.client.HTTPException) as error:
            problem = str(error)
        if problem:
            connection.close()
            if problem not in told:
                told.add(problem)
                print(f"A batch was not taken: {printable(problem)}", file=sys.stderr)

    with contextlib.closing(connection):
        yield post


@contextlib.contextmanager
def _datagrams(url: SplitResult) -> Iterator[Callable[[bytes], None]]:
    try:
        family, kind, _, _, address = socket.getaddrinfo(url.hostname, url.port, type=socket.SOCK_DGRAM)[0]
    except (OSError, UnicodeError):
        raise InputError(f"--send: the host {url.hostname} is unknown") from None

    def send(datagram: bytes) -> None:
        with contextlib.suppress(OSError):
            sender.sendto(datagram, address)

    with socket.socket(family, kind) as sender:
        yield send
