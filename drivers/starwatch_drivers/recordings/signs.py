"""The sign of each sensor's acceleration, where its format comes in both and does not say which."""

import logging
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from starwatch_drivers.common.wording import quoted
from starwatch_drivers.formats.spool import ChunkIndex
from starwatch_drivers.quantities import accel_sign, physics
from starwatch_drivers.quantities.accel_sign import Sign, SignFacts
from starwatch_drivers.quantities.plausible import TURNING
from starwatch_drivers.recordings.member import Member
from starwatch_drivers.samples import Batch

log = logging.getLogger(__name__)

_CHOICES = {True: "negated, by the dip", False: "kept, by the dip", None: "kept as it is"}


class Signs:
    """Until it is told what a config says, it takes the sign that makes the field point down."""

    def __init__(self, members: Sequence[Member], ids: tuple[str, ...]) -> None:
        self._members = members
        having = ((m.file, name, span) for m in members for name, span in m.spans() if "accel" in span.kinds)
        self.stated: dict[str, Sign] = {
            name: sign for file, name, span in having if (sign := span.sign or file.sign)
        }
        """What each sensor's format says, if anything."""
        either = (name for name, sign in self.stated.items() if sign == "either")
        self._dips_deg = {name: _dip_deg(members, ids, name) for name in either}
        self._facts: SignFacts | None = None
        self._choose(SignFacts())

    def go_by(self, facts: SignFacts) -> None:
        """Choose anew, and warn of each sign that is still a guess."""
        if facts == self._facts:
            return
        self._facts = facts
        for name, is_reversed in self._choose(facts).items():
            unsaid = f"sensor {quoted(name)}: its file does not say which sign its acceleration has"
            if is_reversed is None and name not in facts.with_axes:
                cure = 'If it is shown upside down, set its accel_axes = "-x,-y,-z" and gyro_axes = "x,y,z"'
                log.warning("%s, and nor does its field. %s", unsaid, cure)
            elif is_reversed is not None and facts.dip_deg is None:
                cure = "South of the equator that is wrong, so set field.dip_deg in a config"
                log.warning("%s. It is read so that the field points down. %s", unsaid, cure)

    def applied_to(self, batch: Batch) -> Batch:
        """For samples as the files have them."""
        if not self.negated:
            return batch
        signs = np.array([-1.0 if name in self.negated else 1.0 for name in batch.ids])
        return replace(batch, accel=batch.accel * signs[batch.sensor, None])

    def _choose(self, facts: SignFacts) -> dict[str, bool | None]:
        chosen = {
            name: None if name in facts.with_axes else accel_sign.is_reversed(dip_deg, facts.dip_deg)
            for name, dip_deg in self._dips_deg.items()
        }
        self.negated = frozenset(name for name, is_reversed in chosen.items() if is_reversed)
        for member in self._members:
            for name in chosen.keys() & member.ids if member.file.sign else ():
                member.file.facts["sign"] = f"not stated, and {_CHOICES[chosen[name]]}"
        return chosen


def _dip_deg(members: Sequence[Member], ids: tuple[str, ...], name: str) -> float | None:
    """The median of one sensor's dip in excerpts from all over the recording, as its files have it."""
    chunks = [chunk for member in members if name in member.ids for chunk in member.chunks(ids)]
    index, dips_deg = ChunkIndex(chunks), []
    for chunk in chunks[:: len(chunks) // TURNING.most_stretches + 1]:
        batch = index.between(chunk.start_s, chunk.end_s, ids.index(name))
        with_accel, with_mag = (batch.take(physics.is_reading(each)) for each in (batch.accel, batch.mag))
        mag = physics.resampled(with_mag.t, with_mag.mag, with_accel.t)
        if (found_deg := accel_sign.dip_deg(with_accel.accel, mag)) is not None:
            dips_deg.append(found_deg)
    return float(np.median(dips_deg)) if dips_deg else None
