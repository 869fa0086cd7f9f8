"""The rules by which the filter takes its tilt, its heading or its hard iron anew. They keep no state."""

import numpy as np

from starwatch.estimation.field.peers import Consensus
from starwatch.estimation.rest.hops import square_of
from starwatch.estimation.tracking import kalman as parts
from starwatch.estimation.tracking.compass import Compass
from starwatch.estimation.tracking.kalman import InEarth, Kalman
from starwatch.estimation.tracking.steps import Steps
from starwatch.estimation.tracking.tuning import COMPASS, FILTER
from starwatch_drivers.samples import STANDARD_GRAVITY, Floats, Mask


def start_if_lost(kalman: Kalman, compass: Compass, steps: Steps) -> bool:
    """Take from the vectors what the filter knows too little of. Tells whether an attitude changed."""
    no_tilt = steps.has_accel & (kalman.tilt_variance > FILTER.lost_tilt_rad**2)
    if np.count_nonzero(no_tilt):
        force = kalman.in_earth(steps).force
        # What the force lacks of 1 g, or has too much, is likely to be matched by as much across it.
        off_1g = np.sqrt(square_of(force)) / STANDARD_GRAVITY - 1
        variance = (
            FILTER.levelled_sigma_rad**2 + off_1g**2 + FILTER.levelled_per_rate_s**2 * square_of(steps.rate)
        )
        variance = np.minimum(variance, FILTER.seated_sigma_rad**2)
        kalman.level(no_tilt & (square_of(force) > 0), force, variance)
    no_heading = steps.has_field & (kalman.heading_variance > FILTER.lost_heading_rad**2)
    no_heading &= kalman.tilt_variance < FILTER.seating_tilt_rad**2
    if np.count_nonzero(no_heading):
        field = kalman.in_earth(steps).field
        _seat(kalman, compass, no_heading & compass.may_start_from(field), field)
    return bool(no_tilt.any() or no_heading.any())


def answer_refusal(
    kalman: Kalman, compass: Compass, earth: InEarth, misfit: Floats, refused: Mask, consensus: Consensus
) -> None:
    """Apply the remedy, if there is one, for each field that was refused."""
    iron = kalman.state[:, parts.IRON]
    without_iron = misfit + np.vecdot(earth.attitude, iron[:, None])
    detached = refused & (square_of(without_iron) < COMPASS.attached_share**2 * square_of(iron))
    seat = compass.prefers_rival(refused & ~detached, consensus)
    attached = refused & ~(seat | detached) & compass.rival.is_attached()
    if (attached | detached).any():
        kalman.set_iron(attached, iron + compass.rival.on_unit, COMPASS.attached_sigma)
        kalman.set_iron(detached, np.zeros(iron.shape), FILTER.iron_sigma)
        compass.end_refusal(attached | detached)
    if np.count_nonzero(seat):
        _seat(kalman, compass, seat, earth.field * compass.strength[:, None])


def _seat(kalman: Kalman, compass: Compass, rows: Mask, field: Floats) -> None:
    """Take the heading from the (N, 3) field, which is in the earth's axes and the sensor's unit."""
    rows = rows & (square_of(field[:, :2]) > parts.SMALLEST_NORTH**2 * square_of(field))
    compass.adopt(rows, field)
    kalman.seat(rows, field / compass.strength[:, None])
    compass.know(kalman.state[:, parts.FIELD])
