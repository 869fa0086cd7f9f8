"""What was learned of rigid bodies, as plain data that outlives the process."""

from typing import Any

import numpy as np

from starwatch.estimation import quaternion
from starwatch.estimation.links.evidence import POSES
from starwatch.estimation.links.rigid import RigidLearner
from starwatch_drivers.samples import Floats


def export_pairs(learner: RigidLearner) -> list[dict[str, Any]]:
    """Each pair that has a link or a pose. A pose is gravity at a, gravity at b, and 1 if lengths count."""
    saved = []
    for pair, (a, b) in enumerate(learner.names):
        poses = np.column_stack([learner.poses.vectors[pair].reshape(-1, 6), learner.poses.has_length[pair]])
        entry: dict[str, Any] = {"a": a, "b": b, "poses": poses[poses[:, :3].any(axis=1)].round(7).tolist()}
        if np.isfinite(learner.q[pair, 0]):
            entry["q"] = learner.q[pair].tolist()
            entry["sigma_deg"] = float(np.degrees(learner.sigma_rad[pair]))
            entry["axis_sigma_deg"] = float(np.degrees(np.sqrt(learner.axis_variance[pair])))
        if entry["poses"] or "q" in entry:
            saved.append(entry)
    return saved


def restore_pairs(learner: RigidLearner, saved: Any) -> None:
    """Take over the pairs that are still on one body. If anything is damaged, nothing is taken."""
    try:
        entries = {(entry["a"], entry["b"]): _checked(entry) for entry in saved}
    except (KeyError, TypeError, ValueError, OverflowError) as error:
        raise ValueError(f"the learned links are damaged ({error})") from None
    for pair, names in enumerate(learner.names):
        if names not in entries:
            continue
        poses, link = entries[names]
        learner.poses.clear(np.array([pair]))
        learner.poses.vectors[pair, : len(poses)] = poses[:, :6].reshape(-1, 2, 3)
        learner.poses.has_length[pair, : len(poses)] = poses[:, 6] > 0
        if link is not None:
            learner.q[pair], learner.restored[pair] = quaternion.normalize(link[:4]), True
            learner.sigma_rad[pair], learner.axis_variance[pair] = np.radians(link[4:]) ** [1, 2]
    learner.publish()


def _checked(entry: Any) -> tuple[Floats, Floats | None]:
    poses = np.array(entry["poses"], np.float64).reshape(len(entry["poses"]), 7)
    lengths = np.hypot.reduce(poses[:, :6].reshape(-1, 3), axis=1)
    if len(poses) > POSES or not np.all(np.abs(lengths - 1) < 0.2):
        raise ValueError("a pose is not one of gravity")
    if "q" not in entry:
        return poses, None
    link = np.array([*entry["q"], entry["sigma_deg"], entry["axis_sigma_deg"]], np.float64).reshape(6)
    if not (abs(np.hypot.reduce(link[:4]) - 1) < 1e-3 and np.all((link[4:] > 1e-9) & (link[4:] <= 180))):
        raise ValueError("a link is not a rotation with a sigma")
    return poses, link
