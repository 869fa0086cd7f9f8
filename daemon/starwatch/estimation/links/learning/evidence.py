"""What pairs of units have sensed alike, in tables of a fixed size.

A long stay in one pose repeats the same offsets and teaches no more than a short one. So evidence is kept in
cells, one for each direction, and newer evidence takes the place of older.
"""

import math
from dataclasses import dataclass

import numpy as np

from starwatch.estimation import quaternion
from starwatch.estimation.links.link_table import angle_between
from starwatch.estimation.links.renumbering import Renumbering
from starwatch.estimation.links.tuning import TUNING
from starwatch_drivers.samples import Floats, Indices, Mask


@dataclass(frozen=True, slots=True)
class Observations:
    """One kind of vector, as units a and b read it in each cell. The vectors are (pairs, cells, 3)."""

    at_a: Floats
    at_b: Floats
    slope_a: Floats
    """Per second."""
    slope_b: Floats
    weight: Floats
    """(pairs, cells) 1 / the variance per axis. Zero in an empty cell."""
    has_length: Mask
    """(pairs, cells) the lengths mean something, and not only the directions."""


class RestPoses:
    """Gravity at each distinct rest of each pair.

    In the methods, ``ups`` is (pairs, 2, 3): the direction of gravity at a and at b in the present rest.
    ``lengths_g`` is (pairs, 2): its size, or NaN where only the direction is known.
    """

    def __init__(self, pairs: int) -> None:
        self._gravity_g = np.zeros((pairs, TUNING.poses, 2, 3))
        """As read by a and by b. Zero in an empty cell."""
        self._has_length = np.zeros((pairs, TUNING.poses), np.bool_)

    def is_new(self, pairs: Indices, ups: Floats) -> Mask:
        near = angle_between(self._gravity_g[pairs, :, 0], ups[:, :1]) < TUNING.same_pose_rad
        return np.asarray(~(self._filled(pairs) & near).any(axis=1))

    def turned_apart(self, pairs: Indices, ups: Floats, lengths_g: Floats, limit_rad: Floats) -> Mask:
        """Since some known pose, a and b have turned by different angles, and offsets do not explain it.

        An offset changes the angle between two readings of gravity, but not the distance between them.
        """
        stored_g = self._gravity_g[pairs]
        turn_a, turn_b = np.moveaxis(angle_between(stored_g, ups[:, None]), -1, 0)
        way_a, way_b = np.moveaxis(quaternion.norm(stored_g - (ups * lengths_g[..., None])[:, None]), -1, 0)
        unlike_turns = np.abs(turn_a - turn_b) > TUNING.shifted_limits * limit_rad[:, None]
        like_ways = self._has_length[pairs] & (np.abs(way_a - way_b) < limit_rad[:, None])
        return np.asarray((self._filled(pairs) & unlike_turns & ~like_ways).any(axis=1))

    def add(self, pairs: Indices, ups: Floats, lengths_g: Floats) -> None:
        """Take the cell of the same pose, else an empty one, else the nearest."""
        cosine = np.vecdot(self._directions(pairs)[:, :, 0], ups[:, :1])
        cell = np.where(self._filled(pairs), cosine, math.cos(TUNING.same_pose_rad)).argmax(axis=1)
        has_length = np.isfinite(lengths_g.sum(axis=1))
        self._gravity_g[pairs, cell] = ups * np.where(has_length[:, None], lengths_g, 1.0)[..., None]
        self._has_length[pairs, cell] = has_length

    def clear(self, pairs: Indices) -> None:
        self._gravity_g[pairs] = 0

    def observations(self, pairs: Indices) -> Observations:
        at_a, at_b = self._gravity_g[pairs, :, 0], self._gravity_g[pairs, :, 1]
        weight, no_slope = self._filled(pairs) / TUNING.rest_noise_g**2, np.zeros_like(at_a)
        return Observations(at_a, at_b, no_slope, no_slope, weight, self._has_length[pairs])

    def saved(self, pair: int) -> Floats:
        """One pair's poses, as in ``SavedPair``."""
        poses = np.column_stack([self._gravity_g[pair].reshape(-1, 6), self._has_length[pair]])
        return np.asarray(poses[poses[:, :3].any(axis=1)])

    def restore(self, pair: int, poses: Floats) -> None:
        self._gravity_g[pair] = 0
        self._gravity_g[pair, : len(poses)] = poses[:, :6].reshape(-1, 2, 3)
        self._has_length[pair, : len(poses)] = poses[:, 6] > 0

    def take_over(self, earlier: "RestPoses", pairs: Renumbering) -> None:
        pairs.copy(self._gravity_g, earlier._gravity_g)
        pairs.copy(self._has_length, earlier._has_length)

    def _filled(self, pairs: Indices) -> Mask:
        return np.asarray(self._gravity_g[pairs, :, 0].any(axis=2))

    def _directions(self, pairs: Indices) -> Floats:
        gravity = self._gravity_g[pairs]
        return np.asarray(gravity / np.maximum(quaternion.norm(gravity), 1e-9)[..., None])


class MotionCells:
    """Weighted means of steps in motion. Both units' readings are linear in it, so the means still match."""

    def __init__(self, pairs: int, cells: int) -> None:
        self._sums = np.zeros((pairs, cells, 14))
        """The count of steps, their weight, and their twelve weighted readings."""

    def add(self, pair: Indices, cell: Indices, variance: Floats, readings: Floats) -> None:
        """A row for each step. ``readings`` is (steps, 4, 3): the values at a and b, then the slopes."""
        weight = 1 / variance[:, None]
        terms = np.hstack([np.ones_like(weight), weight, weight * readings.reshape(-1, 12)])
        np.add.at(self._sums, (pair, cell), terms)
        sums = self._sums[pair, cell]
        self._sums[pair, cell] = sums * np.minimum(1, TUNING.remembered_steps / sums[:, :1])

    def clear(self, pairs: Indices) -> None:
        self._sums[pairs] = 0

    def observations(self, pairs: Indices) -> Observations:
        sums = self._sums[pairs]
        count, weight = sums[..., 0], sums[..., 1]
        means = sums[..., 2:] / np.maximum(weight, 1e-30)[..., None]
        at_a, at_b, slope_a, slope_b = np.split(means, 4, axis=2)
        # Most of a step's error is the same for the whole cell, and does not average out.
        return Observations(at_a, at_b, slope_a, slope_b, weight / (count + 1), count > 0)

    def take_over(self, earlier: "MotionCells", pairs: Renumbering) -> None:
        pairs.copy(self._sums, earlier._sums)
