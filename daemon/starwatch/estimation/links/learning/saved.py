"""What was learned of rigid bodies, as plain data that outlives the process."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from starwatch.estimation import quaternion
from starwatch.estimation.links.tuning import TUNING
from starwatch_drivers.samples import Floats

FURTHEST_FROM_1G = 0.2
"""Part of the stored format, so it must stay above the tuning's ``gravity_slack_g``."""


@dataclass(frozen=True, slots=True)
class SavedLink:
    q: Floats
    sigma_rad: float
    axis_variance: float


@dataclass(frozen=True, slots=True)
class SavedPair:
    poses: Floats
    """(poses, 7) gravity at a and at b in g, and 1 if their lengths count."""
    link: SavedLink | None


def export_pairs(pairs: Mapping[tuple[str, str], SavedPair]) -> list[dict[str, Any]]:
    """An entry for each pair that has a link or a pose."""
    entries = []
    for (a, b), pair in pairs.items():
        entry: dict[str, Any] = {"a": a, "b": b, "poses": pair.poses.round(7).tolist()}
        if pair.link is not None:
            entry["q"] = pair.link.q.tolist()
            entry["sigma_deg"] = float(np.degrees(pair.link.sigma_rad))
            entry["axis_sigma_deg"] = float(np.degrees(np.sqrt(pair.link.axis_variance)))
        if len(pair.poses) or pair.link is not None:
            entries.append(entry)
    return entries


def read_pairs(entries: Any) -> dict[tuple[str, str], SavedPair]:
    """The inverse of ``export_pairs``. Raises ValueError if any entry is damaged."""
    try:
        return {(entry["a"], entry["b"]): SavedPair(_poses(entry), _link(entry)) for entry in entries}
    except (KeyError, TypeError, ValueError, OverflowError) as error:
        raise ValueError(f"the learned links are damaged ({error})") from None


def _poses(entry: Any) -> Floats:
    poses = np.array(entry["poses"], np.float64).reshape(len(entry["poses"]), 7)
    lengths_g = np.hypot.reduce(poses[:, :6].reshape(-1, 3), axis=1)
    if len(poses) > TUNING.poses or not np.all(np.abs(lengths_g - 1) < FURTHEST_FROM_1G):
        raise ValueError("a pose is not one of gravity")
    return poses


def _link(entry: Any) -> SavedLink | None:
    if "q" not in entry:
        return None
    numbers = np.array([*entry["q"], entry["sigma_deg"], entry["axis_sigma_deg"]], np.float64).reshape(6)
    q, sigmas_deg = numbers[:4], numbers[4:]
    if not (abs(np.hypot.reduce(q) - 1) < 1e-3 and np.all((sigmas_deg > 1e-9) & (sigmas_deg <= 180))):
        raise ValueError("a link is not a rotation with a sigma")
    sigma_rad, axis_sigma_rad = np.radians(sigmas_deg).tolist()
    return SavedLink(quaternion.normalize(q), sigma_rad, axis_sigma_rad**2)
