"""What a hub calls the sensors of its gateways. Two units never share a name."""

from starwatch_drivers.limits import MAX_ID_LENGTH, MAX_SENSORS

_LOCAL = ""  # no gateway has an empty prefix


class Names:
    """An id stays with the gateway that had it first. Another's becomes ``<gateway>/<id>``."""

    def __init__(self) -> None:
        self._owners: dict[str, tuple[str, str]] = {}
        self._reserved: tuple[str, ...] = ()
        self.clashes: dict[str, str] = {}
        """For each gateway whose sensors could not all keep their ids, what happened and the cure."""

    def reserve(self, ids: tuple[str, ...]) -> None:
        """Give these to the hub's own units, whoever had them."""
        if ids != self._reserved:
            self._reserved = ids
            self._owners.update((name, (_LOCAL, name)) for name in ids)

    def is_own(self, name: str) -> bool:
        return name in self._owners and self._owners[name][0] == _LOCAL

    def origin(self, name: str, own_gateway: str) -> tuple[str, str] | None:
        """The gateway that reads a unit, and its id there. None if no such unit has been heard."""
        if name not in self._owners:
            return None
        gateway, sensor = self._owners[name]
        return gateway or own_gateway, sensor

    def of(self, gateway: str, sensor: str) -> str | None:
        """The name for a gateway's sensor, or None if there can be none."""
        if self._claim(sensor, (gateway, sensor)):
            return sensor
        alias = f"{gateway}/{sensor}"
        if sensor in self._owners and self._claim(alias, (gateway, sensor)):
            if gateway not in self.clashes:
                owner = self._owners[sensor][0] or "the hub"
                self.clashes[gateway] = (
                    f"the id {sensor} of {gateway} clashes with that of {owner}, "
                    f'so it is called {alias}. For names that last, set prefix = "{{gateway}}/" on the source'
                )
            return alias
        if len(self.clashes) < MAX_SENSORS:
            self.clashes.setdefault(
                gateway, f"sensors of {gateway} are left out: there are too many, or their ids are too long"
            )
        return None

    def _claim(self, name: str, claimant: tuple[str, str]) -> bool:
        if name not in self._owners and len(self._owners) < MAX_SENSORS and len(name) <= MAX_ID_LENGTH:
            self._owners[name] = claimant
        return self._owners.get(name) == claimant
