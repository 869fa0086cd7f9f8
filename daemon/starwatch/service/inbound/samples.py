"""The source ``driver = "mqtt"`` with a ``protocol``: units that publish their samples on the broker."""

from starwatch.config.mqtt import HubSettings
from starwatch.mqtt.connection import Connection
from starwatch.mqtt.subscription import Listener, Subscription
from starwatch_drivers.codecs.packets import Carrier, Packet
from starwatch_drivers.common.tasks import first_to_end
from starwatch_drivers.live.network.message_source import MessageSource, Refusal
from starwatch_drivers.live.network.senders import MAX_MESSAGE_BYTES, Origin
from starwatch_drivers.live.shared import LiveLimits
from starwatch_drivers.samples import SourceHealth

MESSAGES_PER_S = 1000
"""On one topic."""


class SampleSource(MessageSource):
    """Each topic is a sender, or with ``one_unit`` all of them together are."""

    def __init__(self, settings: HubSettings, connection: Connection) -> None:
        super().__init__(settings, LiveLimits(), place=settings.topic, messages_per_s=MESSAGES_PER_S)
        self._filter, self._is_one_unit = settings.topic, settings.one_unit
        self._subscription = Subscription(connection, settings.topic, Listener(self._hear, MAX_MESSAGE_BYTES))

    async def run(self) -> None:
        await first_to_end(self._subscription.run(), self.keep_decoding())

    def health(self) -> SourceHealth:
        self.listening_fault = self._subscription.fault
        return super().health()

    def _hear(self, topic: str, payload: bytes, is_retained: bool) -> None:
        if is_retained:
            self.refuse(Refusal.RETAINED)
        elif payload:  # an empty one only clears a retained message
            matched = wildcard_match(self._filter, topic)
            packet = Packet(payload, Carrier.MESSAGE, key=matched if self._is_one_unit else None)
            if self._is_one_unit:
                matched, topic = "", self._filter
            sensor = matched or self.sensor or topic
            self.receive(packet, Origin((topic, self.sender_in(payload)), topic, topic, sensor, topic))


def wildcard_match(topic_filter: str, topic: str) -> str:
    """The levels of the topic that + and # stand for, joined by slashes."""
    wanted, levels = topic_filter.split("/"), topic.split("/")
    wanted = wanted[2:] if wanted[0] == "$share" else wanted
    rest = levels[len(wanted) - 1 :] if wanted[-1:] == ["#"] else []
    return "/".join([*(level for want, level in zip(wanted, levels, strict=False) if want == "+"), *rest])
