"""The names of the topics, and how a sensor's id is written in one."""

import re
from dataclasses import dataclass
from urllib.parse import quote, unquote

__all__ = ["Topics", "decode_id", "encode_id"]

# A broker closes the connection over a control character or a Unicode non-character in a topic.
_NON_CHARACTERS = "\ufdd0-\ufdef" + "".join(
    chr(plane << 16 | low) for plane in range(17) for low in (0xFFFE, 0xFFFF)
)
_RESERVED = re.compile(f"[%/+#\x00-\x1f\x7f-\x9f\ud800-\udfff{_NON_CHARACTERS}]")


def encode_id(sensor: str) -> str:
    """An id as one level of a topic."""
    return _RESERVED.sub(lambda match: quote(match[0], safe="", errors="surrogatepass"), sensor)


def decode_id(level: str) -> str:
    """The id that ``encode_id`` turned into ``level``."""
    return unquote(level)


@dataclass(frozen=True, slots=True)
class Topics:
    """One daemon's topics."""

    prefix: str = "starwatch"

    @property
    def attitudes(self) -> str:
        return f"{self.prefix}/attitudes"

    @property
    def backlog(self) -> str:
        return f"{self.prefix}/backlog"

    @property
    def events(self) -> str:
        return f"{self.prefix}/events"

    @property
    def status(self) -> str:
        return f"{self.prefix}/status"

    @property
    def info(self) -> str:
        return f"{self.prefix}/info"

    @property
    def health(self) -> str:
        return f"{self.prefix}/health"

    @property
    def means(self) -> str:
        return f"{self.prefix}/means"

    @property
    def probe(self) -> str:
        return f"{self.prefix}/probe"

    @property
    def every_sensor(self) -> str:
        """A filter."""
        return f"{self.prefix}/sensors/+"

    @property
    def every_angle(self) -> str:
        """A filter."""
        return f"{self.prefix}/angles/+"

    def kind_of(self, topic: str) -> str:
        """The first level below the prefix, such as ``sensors``. Of any other topic, its first level."""
        return topic.removeprefix(f"{self.prefix}/").partition("/")[0]

    def sensor(self, sensor: str) -> str:
        return f"{self.prefix}/sensors/{encode_id(sensor)}"

    def sensor_of(self, topic: str) -> str:
        """The id in a sensor's topic."""
        return decode_id(topic.rpartition("/")[2])

    def angle(self, name: str) -> str:
        return f"{self.prefix}/angles/{encode_id(name)}"

    def request(self, name: str) -> str:
        return f"{self.prefix}/request/{name}"

    def response(self, name: str) -> str:
        return f"{self.prefix}/response/{name}"
