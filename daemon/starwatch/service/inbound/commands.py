"""Commands on ``request/<name>``, answered on ``response/<name>``."""

import asyncio
import logging
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NoReturn

import orjson

from starwatch.mqtt.subscription import Listener, Subscription
from starwatch.pipeline import Pipeline
from starwatch.pipeline.snapshot import encode
from starwatch.service.host.saved_state import SavedState
from starwatch.service.publish.publisher import Publisher
from starwatch_drivers.common.tasks import first_to_end
from starwatch_drivers.common.token_bucket import TokenBucket
from starwatch_drivers.errors import InputError
from starwatch_drivers.limits import MAX_COMMAND_BYTES, MAX_ID_LENGTH

log = logging.getLogger(__name__)

NAMES = ("zero", "unzero", "relearn", "forget")
PER_S = 10
BURST = 50
EXAMPLE = '{"id": "a1", "sensors": ["1", "2"]}'


@dataclass(frozen=True, slots=True)
class _Request:
    name: str
    id: str | float | None
    sensors: list[str] | None


class Commands:
    def __init__(
        self,
        publisher: Publisher,
        pipeline: Pipeline,
        forget: Callable[[Sequence[str] | None], list[str]],
        state: SavedState,
        on_change: Callable[[], None],
    ) -> None:
        self._on_change = on_change
        self._publisher = publisher
        self._state = state
        actions = pipeline.zero, pipeline.unzero, pipeline.relearn, forget
        self._actions = dict(zip(NAMES, actions, strict=True))
        self._waiting: deque[_Request] = deque()
        self._has_work = asyncio.Event()
        # Beyond the rate limit each command's newest request is held, so that the last word always counts.
        self._held: dict[str, _Request] = {}
        # Separate, so that a flood of nonsense does not lock out a proper request.
        self._requests = TokenBucket(per_s=PER_S, burst=BURST)
        self._complaints = TokenBucket(per_s=PER_S, burst=BURST)
        self._obeyed = 0
        self.refused = 0
        self.subscription = Subscription(
            publisher.connection,
            publisher.topics.request("#"),
            Listener(self._receive, MAX_COMMAND_BYTES, marks_retained=True),
        )

    def health(self) -> dict[str, Any]:
        return {"obeyed": self._obeyed, "refused": self.refused, "fault": self.subscription.fault}

    async def run(self) -> None:
        await first_to_end(self.subscription.run(), self._obey())

    def _receive(self, topic: str, payload: bytes, is_retained: bool) -> None:
        start = self._publisher.topics.request("")
        if not topic.startswith(start):
            return
        name = topic.removeprefix(start)
        if is_retained or len(name) > MAX_ID_LENGTH:
            self.refused += 1
            return
        request_id = None
        try:
            body = _parse(payload)
            request_id = _id_of(body)
            if name not in NAMES:
                raise InputError(f"there is no such command; use {', '.join(NAMES)}")
            self._admit(_Request(name, request_id, _sensors_of(body)))
        except InputError as error:
            self._refuse(name, request_id, str(error))

    def _admit(self, request: _Request) -> None:
        if not self._held and len(self._waiting) < BURST and self._requests.take():
            self._waiting.append(request)
        else:
            if older := self._held.pop(request.name, None):
                self._refuse(older.name, older.id, f"too many requests; send at most {PER_S} a second")
            self._held[request.name] = request
        self._has_work.set()

    def _refuse(self, name: str, request_id: str | float | None, reason: str) -> None:
        self.refused += 1
        if self._complaints.take():
            self._respond(name, {"id": request_id, "ok": False, "error": reason})

    async def _next_request(self) -> _Request:
        while not self._waiting:
            if not self._held:
                self._has_work.clear()
                await self._has_work.wait()
            elif self._requests.take():
                return self._held.pop(next(iter(self._held)))
            else:
                await asyncio.sleep(1 / PER_S)
        return self._waiting.popleft()

    async def _obey(self) -> NoReturn:
        while True:
            request = await self._next_request()
            try:
                sensors = self._actions[request.name](request.sensors)
            except InputError as error:
                self.refused += 1
                self._respond(request.name, {"id": request.id, "ok": False, "error": str(error)})
                continue
            self._obeyed += 1
            self._on_change()
            log.info("obeyed %s for %s", request.name, ", ".join(sensors) or "no sensor")
            saved = await self._state.save()
            self._respond(request.name, {"id": request.id, "ok": True, "sensors": sensors, "saved": saved})

    def _respond(self, name: str, response: dict[str, Any]) -> None:
        self._publisher.send(self._publisher.topics.response(name), encode(response))


def _parse(payload: bytes) -> dict[str, Any]:
    if len(payload) > MAX_COMMAND_BYTES:
        raise InputError(f"a request may hold {MAX_COMMAND_BYTES >> 10} KiB, and this is larger")
    try:
        body = orjson.loads(payload.removeprefix(b"\xef\xbb\xbf"))
    except ValueError:
        body = None
    if not isinstance(body, dict):
        # That includes an empty message, which is also how a retained one is cleared.
        raise InputError(f"a request is a JSON object, such as {EXAMPLE}, or {{}} for all sensors")
    return body


def _id_of(body: dict[str, Any]) -> str | float | None:
    request_id = body.get("id")
    if request_id is None or isinstance(request_id, str | int | float):
        return request_id
    raise InputError("id should be text or a number")


def _sensors_of(body: dict[str, Any]) -> list[str] | None:
    sensors = body.get("sensors")
    if sensors is None:
        # A misspelt key must not turn a command for one sensor into one for all.
        if unknown := body.keys() - {"id", "sensors"}:
            raise InputError(f"unknown key {min(unknown)[:80]!r}; a request looks like {EXAMPLE}")
        return None
    if not isinstance(sensors, list) or not sensors or not all(type(name) in (str, int) for name in sensors):
        raise InputError('sensors should be a list of ids, such as ["1", "2"]; leave it out to mean all')
    return list(dict.fromkeys(map(str, sensors)))
