"""What a hub calls the sensors of its gateways. Two units never share a name."""

from collections.abc import Collection

from starwatch_drivers.limits import MAX_ID_LENGTH, MAX_SENSORS

_LOCAL = ""  # no gateway has an empty prefix


class Names:
    """An id stays with the gateway that had it first. Another's becomes ``<gateway>/<id>``."""

    def __init__(self) -> None:
        self._owners: dict[str, tuple[str, str]] = {}
        self._reserved: tuple[str, ...] = ()
        self.clashes: dict[str, str] = {}
        """For each gateway whose sensors could not all keep their ids, what happened and the cure."""

    def reserve(self, ids: tuple[str, ...]) -> list[str]:
        """Give these to the hub's own units. Returns those that were other gateways'."""
        if ids == self._reserved:
            return []
        taken = [name for name in ids if name in self._owners and not self.is_own(name)]
        self._reserved = ids
        self._owners.update((name, (_LOCAL, name)) for name in ids)
        return taken

    def release(self, names: Collection[str]) -> None:
        for name in names:
            gateway, _ = self._owners.pop(name, (_LOCAL, name))
            self.clashes.pop(gateway, None)  # it is noted again if it still holds
        self._reserved = ()

    def known_as(self, gateway: str, sensor: str) -> str | None:
        """The name that a gateway's sensor has already."""
        names = sensor, f"{gateway}/{sensor}"
        return next((name for name in names if self._owners.get(name) == (gateway, sensor)), None)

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
        claimant, alias = (gateway, sensor), f"{gateway}/{sensor}"
        # An alias stays even when the id comes free, since the unit's zero and its history go by that name.
        has_alias = self._owners.get(alias) == claimant
        if not has_alias and self._claim(sensor, claimant):
            return sensor
        if has_alias or (sensor in self._owners and self._claim(alias, claimant)):
            if gateway not in self.clashes and sensor in self._owners:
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
