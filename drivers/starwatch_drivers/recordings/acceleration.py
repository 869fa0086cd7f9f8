"""Each sensor's whole acceleration, where apps keep it, its linear part and gravity in separate files."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from starwatch_drivers.common.wording import listed, quoted
from starwatch_drivers.errors import InputError
from starwatch_drivers.formats.refusals import NotARecordingError
from starwatch_drivers.formats.spool import ChunkIndex
from starwatch_drivers.quantities import column_names, physics
from starwatch_drivers.quantities.unit_names import NAMES
from starwatch_drivers.recordings.member import Member
from starwatch_drivers.samples import Batch, Floats

log = logging.getLogger(__name__)

_MARGIN_S = 2.0  # gravity is fetched from this far around, which brackets any sample at 1 Hz or more


def settle_acceleration(members: Sequence[Member]) -> list[Member]:
    """The members that are still needed, once each sensor has its acceleration from the best of them."""
    whole = {name for m in members if m.file.accel_role == "total" and _has_accel(m) for name in m.ids}
    gravities = {tuple(sorted(m.ids)): m for m in members if m.file.accel_role == "gravity"}
    spent = set()
    for member in members:
        role, gravity = member.file.accel_role, gravities.get(tuple(sorted(member.ids)))
        if role in ("linear", "gravity") and whole.issuperset(member.ids):
            _leave_out(member)
        elif role in ("linear", "doubtful") and gravity:
            _add_gravity(member, gravity)
            spent.add(gravity)
        elif role == "linear":
            _leave_out(member)
        elif role == "doubtful":
            member.file.warnings.append(
                "its acceleration never rests at 1 g and averages far less, so it may have no gravity in it. "
                "If it has, say so by giving its unit with --accel-unit"
            )
    for gravity in gravities.values():
        if gravity in spent:
            _leave_out(gravity)
        elif _has_accel(gravity):
            gravity.file.warnings.append(
                "only the device's own estimate of gravity is used, which hides shaking, for "
                "want of the accelerometer's reading"
            )
    # A linear file is kept, to be blamed if its sensor is left with no acceleration.
    having = _sensors_with_accel(members)
    return [member for member in members if _is_of_use(member) or having.isdisjoint(member.ids)]


def without_lost_sensors(
    members: Sequence[Member], unused: Mapping[Path, NotARecordingError]
) -> list[Member]:
    """The members whose sensors have acceleration. Raises InputError, blaming the right file, if none has."""
    having = _sensors_with_accel(members)
    lost = [member for member in members if having.isdisjoint(member.ids) and member.file.lacking("accel")]
    if len(lost) == len(members):
        raise InputError(_blame(lost, unused))
    for ids in dict.fromkeys(tuple(member.ids) for member in lost):
        own = [member for member in lost if tuple(member.ids) == ids]
        log.warning("%s (The sensor %s is left out.)", _blame(own, {}), listed(ids, 3))
    return [member for member in members if member not in lost]


def _blame(lost: Sequence[Member], unused: Mapping[Path, NotARecordingError]) -> str:
    linear = [member for member in lost if member.file.accel_role == "linear"]
    for path, refusal in unused.items():
        if not linear and column_names.kind_of(path.name)[0] == "accel":
            return str(refusal)
    if linear or len(lost) == 1:
        return (linear or lost)[0].file.lacking("accel") or ""
    return (
        f"{lost[0].file.path.parent}: there is no acceleration in {listed(m.file.path.name for m in lost)}. "
        "Record or export the accelerometer too, and put its file beside them."
    )


def _is_of_use(member: Member) -> bool:
    return member.is_added_to_another or any(span.units or span.kinds for _, span in member.spans())


def _has_accel(member: Member) -> bool:
    return any("accel" in span.units or "accel" in span.kinds for _, span in member.spans())


def _sensors_with_accel(members: Sequence[Member]) -> set[str]:
    return {name for member in members if _has_accel(member) for name in member.ids}


def _leave_out(member: Member) -> None:
    for _, span in member.spans():
        span.units.pop("accel", None)
        span.kinds.discard("accel")
    if not member.is_added_to_another:
        member.file.facts.pop(NAMES["accel"], None)
    member.corrections.append(lambda batch: replace(batch, accel=np.full_like(batch.accel, np.nan)))


def _add_gravity(member: Member, gravity: Member) -> None:
    """Arrange it, unless the member turns out to hold gravity already."""
    ids = tuple(gravity.ids)
    index = ChunkIndex(Member(gravity.file, gravity.ids).chunks(ids))
    if member.file.accel_role == "doubtful":
        first = next(member.chunks(ids)).load()
        if not physics.lacks_this_gravity(first.accel, _gravity_at(first, index, ids)):
            return
    # A linear part that states no unit has gravity's.
    is_unstated = member.file.accel_role == "linear" and not member.file.accel_unit_is_stated
    factor = abs(next(gravity.spans())[1].units["accel"][0]) if is_unstated else 1.0
    member.corrections.append(partial(_with_gravity, index=index, ids=ids, factor=factor))
    member.file.facts[NAMES["accel"]] += f", plus {quoted(gravity.file.path.name)}"
    gravity.is_added_to_another = all(span.kinds <= {"accel"} for _, span in gravity.spans())


def _gravity_at(batch: Batch, index: ChunkIndex, ids: tuple[str, ...]) -> Floats:
    """(n, 3) for each of the batch's samples."""
    result = np.full_like(batch.accel, np.nan)
    for sensor in np.unique(batch.sensor).tolist():
        rows = batch.sensor == sensor
        t_s = batch.t[rows]
        near = index.between(t_s.min() - _MARGIN_S, t_s.max() + _MARGIN_S, ids.index(batch.ids[sensor]))
        near = near.take(np.isfinite(near.accel[:, 0]))
        result[rows] = physics.resampled(near.t, near.accel, t_s)
    return result


def _with_gravity(batch: Batch, index: ChunkIndex, ids: tuple[str, ...], factor: float) -> Batch:
    return replace(batch, accel=batch.accel * factor + _gravity_at(batch, index, ids))
