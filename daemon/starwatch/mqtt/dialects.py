"""The forms of MQTT that a broker may insist on, and what each one gives up."""

from dataclasses import dataclass
from itertools import product


@dataclass(frozen=True, slots=True)
class Dialect:
    mqtt5: bool = True
    retain: bool = True
    qos: int = 1

    @property
    def version(self) -> str:
        return "5" if self.mqtt5 else "3.1.1"

    @property
    def is_guess(self) -> bool:
        """A broker that forbids retain or QoS 1 says so under MQTT 5. Under 3.1.1 it only hangs up."""
        return not self.mqtt5 and not (self.retain and self.qos)

    def weaknesses(self) -> list[str]:
        """What a user must do without, in plain words."""
        applies = {
            "MQTT 3.1.1 has no way to refuse a message, so the broker may discard one unnoticed": (
                not self.mqtt5
            ),
            "the broker does not retain messages, so a new subscriber must wait for status, info and the "
            "sensors to be repeated": not self.retain,
            "the broker allows only QoS 0, so it may discard a message unnoticed, and keeps none for a "
            "subscriber that is away": not self.qos,
        }
        return [weakness for weakness, is_so in applies.items() if is_so]


def dialects(version: str) -> list[Dialect]:
    """Those that ``mqtt.version`` allows, the best first."""
    every = (
        Dialect(mqtt5, retain, qos) for mqtt5, qos, retain in product((True, False), (1, 0), (True, False))
    )
    return [dialect for dialect in every if version in ("auto", dialect.version)]
