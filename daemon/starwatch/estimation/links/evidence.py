"""What pairs of units have sensed alike, in tables of a fixed size.

A long stay in one pose repeats the same offsets and teaches no more than a short one. So evidence is kept by
direction, and newer evidence takes the place of older.
"""

from dataclasses import dataclass

import numpy as np

from starwatch.estimation import quaternion
from starwatch.estimation.links.link_table import angle_between
from starwatch.estimation.links.resampling import Signal
from starwatch_drivers.samples import Floats, Indices, Mask

POSES = 12
SAME_POSE_COSINE = float(np.cos(np.radians(10)))
REST_NOISE_G = 0.003
FACETS = 24
RATE_CELLS = 2 * FACETS + 1
REMEMBERED_FRAMES = 40
SLOW_RAD_S = 0.25
GYRO_BIAS_RAD_S = 0.35
GENTLE_G = 0.12
LEVER_S2 = 0.015  # a lever arm of 15 cm, over g
STRAY_RAD = float(np.radians(20))


@dataclass(frozen=True, slots=True)
class Observations:
    """(pairs, cells, ...) one vector as read by a and by b. A cell with no weight is empty."""

    at_a: Floats
    at_b: Floats
    slope_a: Floats
    slope_b: Floats
    weight: Floats
    """1 / the variance per axis."""
    has_length: Mask
    """Lengths mean something, and not only directions."""


class Poses:
    """Gravity at each distinct rest, in g."""

    def __init__(self, pairs: int) -> None:
        self.vectors = np.zeros((pairs, POSES, 2, 3))
        """As read by a and by b. Zero in an empty place."""
        self.has_length = np.zeros((pairs, POSES), np.bool_)

    def clear(self, pairs: Indices) -> None:
        self.vectors[pairs] = 0

    def compare(self, pairs: Indices, ups: Floats) -> tuple[Mask, Floats]:
        """For (pairs, 2, 3) directions: is the pose new, and how unlike are the turns to the others?"""
        angles = angle_between(self.vectors[pairs], ups[:, None])
        filled = self.vectors[pairs, :, 0].any(axis=2)
        known = filled & (np.cos(angles[..., 0]) > SAME_POSE_COSINE)
        return known.sum(axis=1) == 0, np.abs(filled * (angles[..., 0] - angles[..., 1])).max(axis=1)

    def change_rad(self, pairs: Indices, ups: Floats, link: Floats) -> Floats:
        """How much the two units' disagreement over the link differs from that in the nearest known pose."""
        stored = self.vectors[pairs]
        stored = stored / np.maximum(quaternion.norm(stored), 1e-9)[..., None]
        likeness = np.vecdot(stored[:, :, 0], ups[:, :1]) - 3 * ~stored.any(axis=(2, 3))
        change = ups - stored[np.arange(len(pairs)), likeness.argmax(axis=1)]
        return _miss(change.reshape(-1, 6), link)

    def add(self, pairs: Indices, ups: Floats, lengths: Floats) -> None:
        """Take the place of the same pose, else an empty one, else the nearest. Lengths may be NaN."""
        stored = self.vectors[pairs, :, 0]
        size = quaternion.norm(stored)
        cosine = np.vecdot(stored, ups[:, :1]) / np.maximum(size, 1e-9)
        place = np.where(size > 0, cosine, SAME_POSE_COSINE).argmax(axis=1)
        has_length = np.isfinite(lengths.sum(axis=1))
        self.vectors[pairs, place] = ups * np.where(has_length[:, None], lengths, 1.0)[..., None]
        self.has_length[pairs, place] = has_length

    def observations(self, pairs: Indices) -> Observations:
        at_a, at_b = self.vectors[pairs, :, 0], self.vectors[pairs, :, 1]
        weight, still = (quaternion.norm(at_a) > 0) / REST_NOISE_G**2, np.zeros_like(at_a)
        return Observations(at_a, at_b, still, still, weight, self.has_length[pairs])


class Cells:
    """Weighted sums of frames. Both units' readings are linear in the motion, so their means still match."""

    def __init__(self, pairs: int, cells: int) -> None:
        self._sums = np.zeros((pairs, cells, 14))
        """The count, the weight, and the weighted values and slopes."""

    def clear(self, pairs: Indices) -> None:
        self._sums[pairs] = 0

    def add(self, pair: Indices, cell: Indices, variance: Floats, readings: Floats) -> None:
        """``readings`` is (frames, 12): the values at a and b, then the slopes."""
        weight = 1 / variance[:, None]
        np.add.at(self._sums, (pair, cell), np.hstack([np.ones_like(weight), weight, weight * readings]))
        sums = self._sums[pair, cell]
        self._sums[pair, cell] = sums * np.minimum(1, REMEMBERED_FRAMES / sums[:, :1])

    def observations(self, pairs: Indices) -> Observations:
        sums = self._sums[pairs]
        count, weight = sums[..., 0], sums[..., 1]
        at_a, at_b, slope_a, slope_b = np.split(
            sums[..., 2:] / np.maximum(weight, 1e-30)[..., None], 4, axis=2
        )
        # Most of a frame's error is the same for the whole cell, and does not average out.
        return Observations(at_a, at_b, slope_a, slope_b, weight / (count + 1), count > 0)


def add_gentle_motion(
    cells: Cells, accel: Signal, rate: Signal | None, pairs: Indices, ends: Indices, link: Floats
) -> Indices:
    """Add the frames in which acceleration is mostly gravity, and return their pairs.

    ``ends`` is (pairs, 2). ``link`` is (pairs, 4), NaN where it is not known.
    """
    turning = quaternion.norm(accel.slope)
    if rate is not None:
        turning = np.fmax(turning, quaternion.norm(rate.value) - 0.1)
    gentle = np.abs(quaternion.norm(accel.value) - 1) < GENTLE_G
    pair, frame, readings = _readings(accel, ends, gentle)
    speed = turning[ends[pair], frame[:, None]].max(axis=1)
    swing = accel.bend[ends[pair], frame[:, None]].min(
        axis=1
    )  # where a turn reverses, it is slow but not gentle
    variance = 0.005**2 + (0.02 * speed) ** 2 + LEVER_S2**2 * (speed**4 + swing**2)
    slopes = quaternion.norm(readings[:, 6:].reshape(-1, 2, 3))
    alike = np.abs(slopes[:, 0] - slopes[:, 1]) < 0.15 + 0.5 * slopes.max(axis=1)
    keep = alike & ~(_miss(readings, link[pair]) > STRAY_RAD)
    cells.add(pairs[pair[keep]], _facet(readings[keep, :3]), variance[keep], readings[keep])
    return np.asarray(pairs[pair[keep]])


def add_rates(cells: Cells, rate: Signal, pairs: Indices, ends: Indices, link: Floats) -> Indices:
    """Add the frames in which both units turn about equally fast, and return their pairs."""
    pair, _, readings = _readings(rate, ends, np.isfinite(rate.value[..., 0]))
    speed_a, speed_b, change, _ = quaternion.norm(readings.reshape(-1, 4, 3)).T
    allowed = GYRO_BIAS_RAD_S + 0.1 * speed_a + 0.2 * change
    stray = _miss(readings, link[pair]) > allowed + STRAY_RAD * speed_a
    keep = (np.abs(speed_a - speed_b) < allowed) & ~stray
    # Kept apart, speeding up and slowing down show by how much one clock lags the other.
    speeding = np.vecdot(readings[:, :3], readings[:, 6:9]) > 0
    cell = np.where(speed_a < SLOW_RAD_S, 2 * FACETS, _facet(readings[:, :3]) + FACETS * speeding)
    variance = 0.006**2 + (0.004 * speed_a) ** 2 + (0.002 * change) ** 2
    cells.add(pairs[pair[keep]], cell[keep], variance[keep], readings[keep])
    return np.asarray(pairs[pair[keep]])


def _readings(signal: Signal, ends: Indices, usable: Mask) -> tuple[Indices, Indices, Floats]:
    """The pair, the frame and the twelve numbers wherever both ends are (units, frames) usable."""
    pair, frame = np.nonzero(usable[ends].all(axis=1))
    at = ends[pair], frame[:, None]
    return pair, frame, np.hstack([signal.value[at].reshape(-1, 6), signal.slope[at].reshape(-1, 6)])


def _miss(readings: Floats, link: Floats) -> Floats:
    return quaternion.norm(readings[:, :3] - quaternion.rotate(link, readings[:, 3:6]))


def _facet(vectors: Floats) -> Indices:
    """Which quarter of which face of a cube each (n, 3) vector points at."""
    return np.asarray(8 * np.abs(vectors).argmax(axis=1) + (vectors > 0) @ [1, 2, 4], np.intp)
