"""One unit whose vectors, or even their axes, come in messages of their own."""

from typing import Any

from starwatch_drivers.codecs.json_messages.keys import MAX_KEYS, GivenKeys, VectorKeys, meaning
from starwatch_drivers.quantities import column_names
from starwatch_drivers.quantities.unit_names import Vector


class Pieces:
    """Its vectors are chosen among all the keys that it has sent, so two kinds of one are never mixed."""

    def __init__(self, given: GivenKeys) -> None:
        self.vectors: dict[Vector, VectorKeys] = {}
        self._given, self._paths = given, {path for _, path in given}
        self._newest: dict[str, Any] = {}
        self._unused: set[str] = set()

    @property
    def has_accel(self) -> bool:
        """Whether all three axes have been heard of."""
        return "accel" in self.vectors and self._newest.keys() >= set(self.vectors["accel"].names)

    def add(self, values: dict[str, Any]) -> tuple[dict[str, Any], dict[Vector, VectorKeys]]:
        """The newest value of each key, and the vectors that these values complete.

        Each axis is used once. A vector ends with its z, so that it never takes x from the next round.
        """
        known = len(self._newest)
        for name, value in values.items():
            has_room = name in self._newest or len(self._newest) < MAX_KEYS
            if name in self._paths or (has_room and (part := column_names.component(name)) and part.kind):
                self._newest[name] = value
                self._unused.add(name)
        if len(self._newest) > known:
            self.vectors = meaning(tuple(self._newest), self._given, is_one_unit=True).units.get("", {})
        whole = {
            kind: keys
            for kind, keys in self.vectors.items()
            if keys.names[2] in values and self._unused.issuperset(keys.names)
        }
        self._unused.difference_update(name for keys in whole.values() for name in keys.names)
        return self._newest, whole
