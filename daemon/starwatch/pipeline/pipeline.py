"""Batches in, snapshots out. The pipeline does no I/O and is told the time, so live and replay agree."""

import logging
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from types import MappingProxyType
from typing import Any

import numpy as np

from starwatch.config.estimator import EstimatorConfig
from starwatch.estimation.arrays import nowhere, some
from starwatch.estimation.correction import Calibration
from starwatch.estimation.hops import HOPS_PER_S, TIME_SLACK_S
from starwatch.estimation.means import Means
from starwatch.estimation.reasons import NO_REASONS, Reasons
from starwatch.estimation.reports import UnitReports
from starwatch.estimation.roster import Roster
from starwatch.estimation.rows import NO_ROW
from starwatch.estimation.selfcheck import saved
from starwatch.estimation.turns.watch import TurnWatch
from starwatch.pipeline.all_units import AllUnits
from starwatch.pipeline.intake import RemoteReports, WaitingSamples
from starwatch.pipeline.own_units import OwnUnits
from starwatch.pipeline.snapshot import Snapshot
from starwatch.pipeline.zeros import Zeros
from starwatch_drivers.common.wording import listed
from starwatch_drivers.errors import InputError
from starwatch_drivers.quantities.accel_sign import Sign
from starwatch_drivers.samples import Batch, Floats, Indices

__all__ = ["Pipeline"]

log = logging.getLogger(__name__)

MOST_SAMPLES_FOR_A_TICK = 100_000
"""Beyond this, those that the next tick would take are taken in at once, so that a slow tick is not long."""
MOST_WAITING_SAMPLES = 2_000_000
"""About 180 MB. One batch may go beyond it, since its caller already holds as much."""
FAR_AHEAD_S = 86_400.0
"""Half of that many samples do not take so long to come, so their clock is not that of the ticks."""
UNCALIBRATED: Mapping[str, Calibration] = MappingProxyType({})


class Pipeline:
    """The whole estimator. ``feed`` it samples, and ``tick`` it for each snapshot."""

    def __init__(
        self,
        config: EstimatorConfig | None = None,
        *,
        run: str = "00000000",
        calibrations: Mapping[str, Calibration] = UNCALIBRATED,
    ) -> None:
        self._config = config = config or EstimatorConfig()
        self._now = -math.inf
        self._roster = Roster()
        self._waiting = WaitingSamples()
        self._left_by_tick = 0
        self._used_until = -math.inf
        self._remote: RemoteReports | None = None
        self._gateway_of: dict[str, str] = {}
        self._own = OwnUnits(self._roster, config, calibrations)
        self._all = AllUnits(self._roster, config, self._own.corrections, run)
        self._reported: tuple[tuple[str, ...], UnitReports, Reasons] = (), UnitReports.blank(0), NO_REASONS
        self._show_samples: Callable[[Batch, Indices], None] | None = None

    def feed(self, batch: Batch) -> None:
        """Add raw samples, which are copied. Each counts from the first tick after its time.

        Two million can wait for their tick. Beyond that the older half is used at once, and ``tick`` refuses
        the times before it ends. If they are ahead of the ticks, the later half is dropped with a warning.
        """
        if self._waiting.count > MOST_WAITING_SAMPLES:
            self._make_room()
        self._waiting.put(batch)
        if self._waiting.count > MOST_SAMPLES_FOR_A_TICK:
            self._take_in(max(self._now + 1 / self._config.solver.rate_hz, self._used_until))

    def feed_means(self, remote: Means, now: float, gateway: str | None = None) -> None:
        """Add another gateway's reports, which arrived at ``now``. ``gateway`` is its name in refusals."""
        self._remote = self._remote or RemoteReports(self._roster)
        self._remote.put(remote, now)
        if gateway is not None:
            self._gateway_of.update((name, gateway) for name in remote.ids if name in self._roster.row)

    def tick(self, now: float) -> Snapshot:
        """The attitudes from the windows that end at ``now``, on the samples' clock."""
        if now < self._used_until:
            raise InputError(
                f"there can be no tick at {now:.3f} s: over {MOST_WAITING_SAMPLES:,} samples were fed with "
                f"no tick, so those up to {self._used_until:.3f} s are already used. Tick as you feed, as "
                "starwatch.snapshots does."
            )
        self._now = now = float(now)
        self._take_in(now)
        self._left_by_tick = self._waiting.count
        reports, reasons = self._reports(now)
        self._reported = self._roster.ids, reports, reasons
        is_remote = nowhere(len(self._roster)) if self._remote is None else self._remote.in_use
        snapshot, verdict = self._all.solve(now, reports, reasons, is_remote)
        self._own.tracker.take_prior(verdict.prior, verdict.consensus)
        return snapshot

    def _reports(self, now: float) -> tuple[UnitReports, Reasons]:
        own = self._own.reports(now, self._all.signs.settled())
        return own if self._remote is None else self._remote.merged_with(*own, now)

    def means(self) -> Means:
        """The units' reports of the last tick, as a gateway sends them."""
        return Means.of(*self._reported)

    def paces_s(self) -> Floats:
        """(N,) how long each sensor waits between reports: zero if it streams, NaN until its second one."""
        pace = self._own.heard.pace
        return np.where(pace.is_known, pace.hops / HOPS_PER_S, np.nan)

    def placement(self) -> tuple[Floats, Floats]:
        """The last tick's (N, 4) attitudes with no zero taken off, and (N, 3) up in their frame."""
        return self._all.placement()

    @contextmanager
    def showing_samples(self, show: Callable[[Batch, Indices], None]) -> Iterator[None]:
        """Meanwhile, call ``show`` with the corrected samples as they are taken in, and the row of each."""
        self._show_samples = show
        try:
            yield
        finally:
            self._show_samples = None

    def sample_counts(self) -> dict[str, tuple[int, int]]:
        """Each sensor's numbers of valid and of unusable samples."""
        counts = self._own.sample_counts().astype(np.int64).tolist()
        return {name: (valid, bad) for name, (valid, bad) in zip(self._roster.ids, counts, strict=True)}

    def reconfigure(
        self, config: EstimatorConfig, calibrations: Mapping[str, Calibration] = UNCALIBRATED
    ) -> None:
        """Go on with another config. What was learned stays, as far as it still holds."""
        self._config, altered = config, self._own.reconfigure(config, calibrations)
        self._all.reconfigure(config, self._own.corrections, altered)

    def zero(self, ids: Sequence[str] | None = None) -> list[str]:
        """Make the present attitudes of these sensors, or of all that have one, their identity."""
        present = {name: self._all.outputs.present(self._roster.row[name]) for name in self._chosen(ids)}
        attitudes = {name: q for name, q in present.items() if q is not None}
        if ids is not None and (without := present.keys() - attitudes.keys()):
            raise InputError(f"sensor {min(without)!r} has no attitude now. Zero it once it is online.")
        if not attitudes:
            raise InputError("no sensor has an attitude now. Ask again once one is online.")
        self._all.zeros.add(attitudes)
        return list(attitudes)

    def unzero(self, ids: Sequence[str] | None = None) -> list[str]:
        """Undo ``zero`` for these sensors, or for all."""
        names = list(self._all.zeros.attitudes if ids is None else ids)
        self._chosen([name for name in names if name not in self._all.zeros.attitudes])
        self._all.zeros.remove(names)
        return names

    def relearn(self, ids: Sequence[str] | None = None) -> list[str]:
        """Forget the field baselines, self-calibrations and rigid links of these sensors, or of all.

        A unit that another gateway tracks has its heading from there. It is refused, or left out of "all".
        """
        names, elsewhere = self._chosen(ids), self._tracked_elsewhere()
        refused = [name for name in names if name in elsewhere]
        if refused and (ids is not None or len(refused) == len(names)):
            gateway = self._gateway_of.get(refused[0])
            ask = f"Send relearn to {gateway}/request/relearn" if gateway else "Send relearn to that gateway"
            raise InputError(
                f"sensor {refused[0]!r} is tracked by its own gateway, which holds its heading. {ask}."
            )
        names = [name for name in names if name not in elsewhere]
        rows = self._roster.mask_of(names)
        self._own.relearn(rows)
        self._all.forget_fields(rows)
        if self._all.links is not None:
            self._all.links.relearn(None if ids is None else names)
        return names

    def forget(self, ids: Sequence[str]) -> list[str]:
        """Remove these sensors, with all that is saved of them. One that sends again starts afresh.

        Raises InputError unless each is offline, or is known only from saved state.
        """
        names, state = list(dict.fromkeys(ids)), self.export_state()
        stored = {*state["zeros"], *state.get("self_calibrations", ()), *self._all.turns.export_state()}
        for name in self._chosen([name for name in names if name in self._roster.row or name not in stored]):
            if not self._all.outputs.offline[self._roster.row[name]]:
                raise InputError(f"sensor {name!r} is online. Only an offline sensor can be forgotten.")
        self.start_afresh(names)
        return names

    def start_afresh(self, ids: Sequence[str]) -> None:
        """As ``forget``, whatever their state: these ids are other units' from now on."""
        self._own.drop(ids)
        self._all.drop(ids)
        for name in ids:
            self._gateway_of.pop(name, None)
        self._roster.remove(ids)
        self._all.find_references()

    @property
    def state_revision(self) -> int:
        """Changes whenever ``export_state`` has something new."""
        return self._all.revision + self._own.self_check.learned.revision

    @property
    def self_calibrations(self) -> int:
        """Changes whenever a unit learns or drops a correction, but not when it refines one."""
        return self._own.self_check.renewals

    def export_state(self) -> dict[str, Any]:
        """What should outlive a restart: zeros, what was learned, and the poses that events count from."""
        state = {
            "zeros": {name: list(q) for name, q in self._all.zeros.attitudes.items()},
            "links": {} if self._all.links is None else self._all.links.export_state(),
        }
        if learned := self._own.self_check.learned.of:
            state["self_calibrations"] = {name: one.to_message() for name, one in learned.items()}
        return state if self._config.events is None else state | {"reported": self._all.turns.export_state()}

    def restore_state(self, state: Mapping[str, Any]) -> None:
        """Take back what ``export_state`` gave. Raises ValueError for anything else."""
        if not isinstance(state, Mapping) or not isinstance(state.get("links"), dict):
            raise ValueError("the learned links are missing")
        zeros = Zeros.checked(state.get("zeros"))
        reported = TurnWatch.checked(state.get("reported", {}))
        learned = saved.checked(state.get("self_calibrations", {}))
        if self._all.links is not None and state["links"]:
            self._all.links.restore_state(state["links"])
        self._all.zeros.add(zeros)
        self._all.turns.restore(reported)
        self._own.self_check.restore(learned)

    def state_field_units(self, in_microtesla: Mapping[str, bool]) -> None:
        """Say of these sensors whether their field is in µT. Of others, that is guessed from its strength."""
        self._all.earth.field.in_microtesla = in_microtesla

    @property
    def stated_signs(self) -> Mapping[str, Sign]:
        """What each sensor's format says of its acceleration's sign: ``fixed``, or ``either`` for both."""
        return self._all.signs.stated

    @stated_signs.setter
    def stated_signs(self, signs: Mapping[str, Sign]) -> None:
        self._all.signs.stated = dict(signs)

    def _tracked_elsewhere(self) -> set[str]:
        ids, reports, _ = self._reported
        if self._remote is None or len(self._remote.in_use) != len(ids):
            return set()
        return {ids[row] for row in np.flatnonzero(self._remote.in_use & reports.track.tracked)}

    def _make_room(self) -> None:
        """Halve the waiting samples, which pile up if ticks are missing or if their clock is ahead."""
        middle, clock = self._waiting.median_t(), max(self._now, self._used_until)
        is_far_ahead = math.isfinite(self._now) and middle > clock + FAR_AHEAD_S
        if is_far_ahead or self._left_by_tick > MOST_WAITING_SAMPLES / 2:
            count, names = self._waiting.count, self._waiting.drop_from(middle)
            log.warning(
                "dropped %d samples of %s, which are dated %.6g s or more after the last tick. "
                "Give samples and ticks the same clock",
                *(count - self._waiting.count, listed(sorted(names)), middle - self._now),
            )
        else:
            self._used_until = math.nextafter(middle + 2 * TIME_SLACK_S, math.inf)
            self._take_in(self._used_until)

    def _take_in(self, before: float) -> None:
        self._own.add(self._admit(self._waiting.take_before(before)), before, self._waiting)

    def _admit(self, batch: Batch) -> Batch:
        """Give new units their rows, and pass the samples on. Returns those of units within the limit."""
        rows = self._roster.enlist_senders(batch)
        if self._roster.overflowed and some(unlisted := rows == NO_ROW):
            batch, rows = batch.take(~unlisted), rows[~unlisted]
        if (self._all.links is not None or self._show_samples is not None) and len(batch):
            corrected = self._own.corrected(batch, rows)
            if self._all.links is not None:
                self._all.links.feed(corrected)
            if self._show_samples is not None:
                self._show_samples(corrected, rows)
        return batch

    def _chosen(self, ids: Sequence[str] | None) -> list[str]:
        for name in ids or ():
            if name not in self._roster.row:
                raise InputError(f"there is no sensor {name!r}. Use an id from the attitudes topic.")
        return list(self._roster.ids if ids is None else dict.fromkeys(ids))
