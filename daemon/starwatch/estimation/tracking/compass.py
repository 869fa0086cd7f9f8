"""Whether the filter may take its heading from the field, and what to do about a field that it refuses.

A field is refused while it is not the one that the filter knows. That can have four causes:

- a magnet nearby, which is waited out;
- a magnet on the unit, which is fitted as hard iron;
- a heading that was lost, which is taken anew;
- a known field that was the bad one all along, which is replaced.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from starwatch.estimation.arrays import Complexes
from starwatch.estimation.field.peers import Consensus
from starwatch.estimation.field.readings import NO_SIGNATURE
from starwatch.estimation.field.tuning import FIELD
from starwatch.estimation.rest.hops import scale_of, square_of
from starwatch.estimation.rows import Rows
from starwatch.estimation.tracking.averaging import share_of_mean
from starwatch.estimation.tracking.steps import Steps
from starwatch.estimation.tracking.tuning import COMPASS, FILTER
from starwatch_drivers.samples import Floats, Mask

_PAST_PROBATION_S = 2 * COMPASS.probation_s  # any time beyond the probation would do


def signature_of(field: Floats) -> Complexes:
    """log(strength) + i·dip of (N, 3) fields in the earth's axes."""
    north, up = np.hypot(field[:, 0], field[:, 1]), field[:, 2]
    signature: Complexes = np.log(scale_of(field)) / 2 + 1j * np.arctan2(-up, north)
    return signature


@dataclass(slots=True)
class Rival(Rows):
    """The field that is being refused."""

    field: Floats
    """(N, 3) its mean in the earth's axes, since it was last uneven."""
    uniform_s: Floats
    uniform_moving_s: Floats
    moving_s: Floats
    """For how long the unit has moved in it, uniform or not."""
    in_room: Floats
    """(N, 3) the recent mean of its misfit in the earth's axes."""
    on_unit: Floats
    """(N, 3) the same in the unit's axes."""
    square: Floats
    """The recent mean of that misfit's square."""
    turned_by: Floats
    """If it is the known field but for a turn about the vertical: that angle."""

    @classmethod
    def blank(cls, n: int) -> Self:
        return cls(*(np.zeros(shape) for shape in [(n, 3), n, n, n, (n, 3), (n, 3), n, n]))

    def add(self, field: Floats, misfit: Floats, attitude: Floats, refused_s: Floats, moving: Mask) -> None:
        uneven = (refused_s > 0) & (square_of(field - self.field) > COMPASS.steady_share**2 * scale_of(field))
        self.uniform_s = self.uniform_s * ~uneven + refused_s
        self.uniform_moving_s = self.uniform_moving_s * ~uneven + refused_s * moving
        share = share_of_mean(refused_s, self.uniform_s, COMPASS.rival_memory_s)
        self.field += (field - self.field) * share[:, None]
        self.moving_s += refused_s * moving
        share = share_of_mean(refused_s * moving, self.moving_s, COMPASS.rival_memory_s)
        self.in_room += (misfit - self.in_room) * share[:, None]
        self.on_unit += ((misfit[:, None] @ attitude)[:, 0] - self.on_unit) * share[:, None]
        self.square += (square_of(misfit) - self.square) * share

    def is_attached(self) -> Mask:
        """Whether an offset that turns with the unit explains the misfit far better than a fixed one."""
        on_unit, in_room = self.square - square_of(self.on_unit), self.square - square_of(self.in_room)
        return (self.moving_s > COMPASS.attached_fit_s) & (on_unit < COMPASS.attached_share * in_room)


@dataclass(slots=True)
class Compass(Rows):
    strength: Floats
    """The unit in which the filter measures the field: its strength when it was first seen."""
    known: Complexes
    """The signature of the field that the heading comes from; NaN for none."""
    unread_s: Floats
    """Since the field was last read."""
    passing_s: Floats
    """Since the last refusal."""
    proof_s: Floats
    """For how long the known field has been seen."""
    rival: Rival
    objects: Mask
    """The present field is a disturbed one, as far as the filter can tell."""
    found_clean: Mask
    found_disturbed: Mask
    """What the field's monitor has said of the present rest."""

    @classmethod
    def blank(cls, n: int) -> Self:
        objects, clean, disturbed = (np.zeros(n, bool) for _ in range(3))
        passing_s, known = np.full(n, _PAST_PROBATION_S), np.full(n, NO_SIGNATURE)
        return cls(
            np.ones(n), known, np.zeros(n), passing_s, np.zeros(n), Rival.blank(n), objects, clean, disturbed
        )

    @property
    def is_outlasted(self) -> Mask:
        """The unit has moved through other fields for longer than it saw the known one."""
        return self.rival.moving_s > self.proof_s

    def hear(self, clean: Mask, disturbed: Mask) -> None:
        self.found_clean, self.found_disturbed = clean, disturbed
        self.objects &= ~clean

    def know(self, field: Floats) -> None:
        """Take in the filter's (N, 2) estimate of the field, north and up."""
        north, up = field.T
        known = np.log(scale_of(field) * self.strength**2) / 2 + 1j * np.arctan2(-up, np.abs(north))
        np.copyto(self.known, known, where=np.isfinite(self.known))

    def may_start_from(self, field: Floats) -> Mask:
        """A heading that is lost waits for the field that it had, unless the monitor finds another clean."""
        limit = (COMPASS.gate_sigmas * COMPASS.gate_sigma) ** 2
        is_known = (np.abs(signature_of(field) - self.known) ** 2 < limit) & ~self.found_disturbed
        return is_known | np.isnan(self.known) | self.found_clean

    def adopt(self, rows: Mask, field: Floats) -> None:
        """The chosen units take their heading from this (N, 3) field, which is in the sensor's own unit."""
        np.copyto(self.proof_s, self.rival.uniform_s, where=rows & self.objects)
        # Any number marks the field as known, and ``know`` then fills in its signature.
        self.strength[rows], self.known[rows] = np.sqrt(square_of(field[rows])), 0
        self.end_refusal(rows)

    def end_refusal(self, rows: Mask) -> None:
        self.passing_s[rows], self.objects[rows] = _PAST_PROBATION_S, False
        self.rival[rows] = Rival.blank(1)

    def judge(self, steps: Steps, misfit: Floats, variance: Floats, steady: Mask) -> tuple[Floats, Floats]:
        """Judge each field by its (N, 3) misfit and the variance expected of that.

        Returns the time that it stands for if it may be used, and the same if it is refused.
        """
        # A slow magnetometer's reading stands for several steps.
        self.unread_s = np.minimum(self.unread_s + steps.duration_s, FILTER.memory_s)
        read = steps.has_field & np.isfinite(self.known)
        read_s, self.unread_s = self.unread_s * read, self.unread_s * ~read
        refused = read & (
            square_of(misfit / np.sqrt(variance + COMPASS.gate_sigma**2)) > COMPASS.gate_sigmas**2
        )
        self.found_clean &= steady
        self.passing_s = (self.passing_s + read_s) * ~refused
        self.objects &= refused | ~read
        used = read & (self.passing_s > COMPASS.probation_s) & ~self.found_disturbed
        self.proof_s = np.minimum(self.proof_s + used * read_s, COMPASS.longest_proof_s)
        back = used & (self.rival.uniform_s > 0)
        if np.count_nonzero(back):
            self.end_refusal(back)
        return used * read_s, refused * read_s

    def prefers_rival(self, refused: Mask, consensus: Consensus) -> Mask:
        """Whether the heading should be taken from the refused field. If nothing speaks for it, object."""
        rival = self.rival
        signature = signature_of(rival.field * self.strength[:, None])
        swing = np.arctan2(rival.field[:, 0], rival.field[:, 1])
        lost = self._is_known_field_turned(signature, swing)
        rival.turned_by = swing * lost
        better = _is_nearer(consensus, signature, self.known)
        self.objects = np.where(refused, ~(lost | better), self.objects)
        confirmed = (rival.uniform_s > COMPASS.confirming_s) & (better | (lost & ~self.found_disturbed))
        outlasts = rival.uniform_moving_s > np.maximum(self.proof_s, COMPASS.shortest_rival_s)
        if consensus.witnessed:
            outlasts &= ~_is_nearer(consensus, self.known, signature)
        return refused & (self.found_clean | confirmed | outlasts)

    def _is_known_field_turned(self, signature: Complexes, swing: Floats) -> Mask:
        """A field that keeps its strength and dip is no magnet's. It is the filter that has turned away."""
        sideways = 2 * np.abs(np.sin(swing / 2)) * np.cos(signature.imag)
        turned: Mask = np.abs(signature - self.known) < FIELD.change_per_turn * sideways
        return turned


def _is_nearer(consensus: Consensus, one: Complexes, other: Complexes) -> Mask:
    """Whether a field is clearly more like the other units' than another is."""
    nearer: Mask = 2 * np.abs(consensus.offset(one)) + COMPASS.same_signature < np.abs(
        consensus.offset(other)
    )
    return nearer
