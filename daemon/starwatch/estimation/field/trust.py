"""The states of trust in a unit's field, and the events that lead from one to another."""

from dataclasses import dataclass
from enum import Enum, IntEnum, auto
from typing import Self

import numpy as np

from starwatch.estimation.rows import Rows
from starwatch_drivers.samples import Indices, Mask


class Trust(IntEnum):
    UNKNOWN = 0
    """The unit has no clean past. Its next still field will be the clean one, unless the others object."""
    CLEAN = 1
    CHANGED = 2
    """The field is not what this unit knew. Its last clean heading is held, while it stays in its pose."""
    DIFFERS = 3
    """The field is not the other units', or the site's. Nothing is learned from it."""


class Event(Enum):
    RESTED = auto()
    """The unit is still, and nothing speaks against its field."""
    LEFT_OWN_PAST = auto()
    CONTRADICTED = auto()
    """The field is at odds with the heading that the gyroscope has carried into this rest."""
    RETURNED = auto()
    """The field is again what the unit knew."""
    ACCEPTED = auto()
    """The change has lasted, and is the new normal."""
    LEFT_PEERS = auto()
    JOINED_PEERS = auto()
    RELEARNED = auto()
    """By the user's command, by a new calibration, or because motion has shown a better field."""


TRANSITIONS = {
    (Trust.UNKNOWN, Event.RESTED): Trust.CLEAN,
    (Trust.UNKNOWN, Event.LEFT_PEERS): Trust.DIFFERS,
    (Trust.UNKNOWN, Event.CONTRADICTED): Trust.CHANGED,
    (Trust.CLEAN, Event.CONTRADICTED): Trust.CHANGED,
    (Trust.CLEAN, Event.LEFT_OWN_PAST): Trust.CHANGED,
    (Trust.CLEAN, Event.LEFT_PEERS): Trust.DIFFERS,
    (Trust.CHANGED, Event.RETURNED): Trust.CLEAN,
    (Trust.CHANGED, Event.ACCEPTED): Trust.UNKNOWN,
    (Trust.DIFFERS, Event.JOINED_PEERS): Trust.UNKNOWN,
    **{(state, Event.RELEARNED): Trust.UNKNOWN for state in Trust},
}
"""Any other event leaves the state as it is."""

_NEXT = {event: np.array([TRANSITIONS.get((state, event), state) for state in Trust]) for event in Event}


@dataclass(slots=True)
class TrustStates(Rows):
    state: Indices

    @classmethod
    def blank(cls, n: int) -> Self:
        return cls(np.full(n, Trust.UNKNOWN.value))

    def on(self, event: Event, rows: Mask) -> None:
        """The event has happened to these units."""
        if np.count_nonzero(rows):
            np.copyto(self.state, _NEXT[event][self.state], where=rows)

    def are(self, state: Trust) -> Mask:
        rows: Mask = self.state == int(state)
        return rows
