"""Each unit's window: the hops since it last moved, up to a longest span."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np

from starwatch.estimation import means
from starwatch.estimation.rest.field_yaw import Swing
from starwatch.estimation.rest.gyro_yaw import Turning
from starwatch.estimation.rest.hops import (
    ACCEL,
    COUNT,
    FRESH,
    GYRO,
    HOPS_PER_S,
    MAG,
    STEP_SQUARE,
    SUMS,
    TIME_SLACK_S,
    OpenHop,
    hop_of,
    hops_of,
    mean_of,
    scale_of,
    square_of,
)
from starwatch.estimation.rest.noise import Scatter, rattles
from starwatch.estimation.rows import Rows, every, some
from starwatch_drivers.samples import Batch, Floats, Indices, Mask

RECENT_HOPS = 5
SLOWEST_MAG_HOPS = 15  # a magnetometer that is silent for longer is absent, even with a shorter timeout
PRIOR_SAMPLES = 4  # the weight of a unit's usual noise beside that of a window with few samples
_WINDOWED = COUNT + 1  # the sums that a window keeps


@dataclass(slots=True)
class _State(Rows):
    ring: Floats
    """(N, length, 2, _WINDOWED) each hop's sums."""
    recent: Floats
    """(N, RECENT_HOPS, 2, SUMS) the same for the newest hops, in the window or not."""
    total: Floats
    """(N, 2, _WINDOWED) over the window."""
    mean: Floats
    """(N, 2, 3) over the window, or ``latest`` if it holds none."""
    latest: Floats
    """(N, 2, 3) the mean of the last hop that had samples."""
    step: Floats
    """(N, 2, 3) from the one before."""
    sway: Floats
    silent: Floats
    """(N, 2) hops without a sample."""
    hops: Indices
    """In the window."""
    rest: Floats
    """Hops since either vector jumped."""
    calm: Floats
    """Hops since the acceleration did."""
    doubted: Indices
    """For this many hops more, the window's oldest ones may hold the end of a motion."""

    @classmethod
    def blank(cls, n: int, length: int) -> Self:
        sums = [
            np.zeros((n, *shape))
            for shape in [(length, 2, _WINDOWED), (RECENT_HOPS, 2, SUMS), (2, _WINDOWED)]
        ]
        mean, latest, step = (np.zeros((n, 2, 3)) for _ in range(3))
        counts = np.full((n, 2), np.inf), np.zeros(n, np.intp), np.zeros(n), np.zeros(n)
        return cls(
            sums[0], sums[1], sums[2], mean, latest, step, np.zeros((n, 2)), *counts, np.zeros(n, np.intp)
        )


class Windows:
    """Averages the samples of each unit since it last moved. Hops begin at the times k / HOPS_PER_S."""

    def __init__(self, *, length_s: float, min_s: float, timeout_s: float) -> None:
        self._blank = partial(Windows, length_s=length_s, min_s=min_s, timeout_s=timeout_s)
        self._length = max(1, round(length_s * HOPS_PER_S))
        self._min_hops = min(math.ceil(min_s * HOPS_PER_S - 1e-6), self._length)
        self._timeout_hops = timeout_s * HOPS_PER_S
        self._hop: int | None = None
        self._closed = 0
        self._has_gyro = False
        self._all_heard = False
        """The last hop had both vectors of every unit."""
        self.open = OpenHop.blank(0)
        self._state = _State.blank(0, self._length)
        self._scatter = Scatter.blank(0)
        self._turning = Turning.blank(0)
        self._swing = Swing()

    def grow(self, extra: int) -> None:
        self._all_heard = False
        self.open.append(OpenHop.blank(extra))
        self._state.append(_State.blank(extra, self._length))
        self._scatter.append(Scatter.blank(extra))
        self._turning.append(Turning.blank(extra))
        self._swing.grow(extra)

    def forget(self, rows: Mask) -> None:
        """Start afresh for units whose readings no longer mean what they did."""
        self._all_heard = False
        self.open.sums[rows], self.open.previous[rows] = 0, np.nan
        self._state.reset(rows, _State.blank(1, self._length))
        self._scatter.reset(rows, Scatter.blank(1))
        self._turning.reset(rows, Turning.blank(1))

    def add(self, batch: Batch, rows: Indices) -> None:
        """Add samples, each to the unit in ``rows``. One that is late for its hop joins the open one."""
        self._has_gyro |= batch.gyro is not None
        last = hop_of(batch.t.max())
        if self._hop is None:
            self._hop = hop_of(batch.t.min())
        if not self._all_heard:
            batch, rows = self._catch_up(batch, rows, self._hop)
        if last <= self._hop:
            if len(rows):
                self.open.add(batch, rows)
            return
        hops = np.maximum(hops_of(batch.t), self._hop)
        order = hops.argsort(kind="stable")
        for part in np.split(order, np.flatnonzero(np.diff(hops[order])) + 1):
            self._advance(int(hops[part[0]]))
            self.open.add(batch.take(part), rows[part])

    def means(self, now: float) -> Floats:
        """The table of ``Means`` for the windows that end now, but for its residuals."""
        hop = hop_of(now)
        self._advance(hop)
        state, scatter = self._state, self._scatter
        table = np.empty((len(state.hops), means.COLUMNS))
        silent = state.silent[:, ACCEL]
        table[:, means.WINDOW_S] = state.hops - silent
        table[:, means.REST_S] = state.rest - silent
        table[:, means.CALM_S] = state.calm - silent
        table[:, means.SWAY] = state.sway
        total, mean = state.total, state.mean
        part = now * HOPS_PER_S - hop
        if between_hops := part > TIME_SLACK_S * HOPS_PER_S:
            total, mean = self._with_open_hop(table, part)
        durations = table[:, means.WINDOW_S : means.CALM_S + 1]
        np.maximum(durations / HOPS_PER_S, 0.0, out=durations)
        if not self._all_heard:
            absent = state.silent > max(self._timeout_hops, SLOWEST_MAG_HOPS)
            if between_hops:
                absent &= total[..., COUNT] == 0
            # A field that was read before the unit came to rest says nothing of its pose.
            table[~absent[:, MAG] & (state.silent[:, MAG] >= state.rest), means.REST_S] = 0
            mean = np.where(absent[..., None], np.nan, mean)

        fresh = total[..., FRESH]
        noise = total[..., STEP_SQUARE] / (2 * scale_of(mean)) + PRIOR_SAMPLES * scatter.noise
        noise /= (fresh + PRIOR_SAMPLES) * np.maximum(fresh, 1.0)
        noise += scatter.excess / np.maximum(state.hops, 1)[:, None]
        table[:, means.VECTORS] = mean.reshape(-1, 6)
        # What is left of a running sum that should be zero may be negative.
        table[:, means.NOISE] = np.fmin(np.abs(noise) / 3, 1.0)
        table[:, means.AGE_S] = np.maximum(now - self.open.valid_t, 0.0)
        table[:, means.BAD_AGE_S] = np.maximum(now - self.open.bad_t, 0.0)
        table[:, means.PLAY] = scatter.play[:, 0]
        table[:, means.TURNED] = self._turning.turned() if self._has_gyro else np.nan
        table[:, means.SWUNG] = self._swing.yaw
        return table

    def _catch_up(self, batch: Batch, rows: Indices, hop: int) -> tuple[Batch, Indices]:
        """Rebuild the windows of silent units that send their backlog at once. Returns the other samples."""
        hops = hops_of(batch.t)
        late = (hops < hop) & (self._state.silent[rows, ACCEL] >= self._timeout_hops)
        used = late & (hops >= hop - max(self._length, RECENT_HOPS))
        if not some(used & (hops < hop - 1)):
            return batch, rows
        units, own_rows = np.unique(rows[used], return_inverse=True)
        past = self._blank()
        past.grow(len(units))
        past._closed = self._closed - (hop - int(hops[used].min()))  # so that the rings line up
        past.add(batch.take(used), own_rows)
        past._advance(hop)
        self._state.reset(units, past._state)
        self._scatter.reset(units, past._scatter)
        self.open.add(batch.take(late), rows[late])  # to be counted, but not summed again
        self.open.sums[units] = 0
        return batch.take(~late), rows[~late]

    def _with_open_hop(self, table: Floats, part: float) -> tuple[Floats, Floats]:
        """The totals and means for a tick between two hops. It changes ``table``, and no state."""
        state = self._state
        sums = self.open.sums[:, :GYRO, :_WINDOWED]
        newest = mean_of(sums, state.mean)
        stray = square_of(newest - state.mean) / scale_of(state.mean)
        jumped = stray > self._scatter.limit(sums[..., FRESH])
        moved = jumped[:, ACCEL] | jumped[:, MAG]
        table[:, means.WINDOW_S] = np.minimum(
            np.where(moved, 0, table[:, means.WINDOW_S]) + part, self._length
        )
        table[moved, means.REST_S] = 0
        table[jumped[:, ACCEL], means.CALM_S] = 0
        np.maximum(table[:, means.SWAY], np.minimum(stray, 1.0) * jumped, out=table[:, means.SWAY])
        total = sums + state.total * ~moved[:, None, None]
        return total, mean_of(total, state.latest)

    def _advance(self, hop: int) -> None:
        """Close the hops before this one."""
        gap = 0 if self._hop is None else hop - self._hop
        if gap < 0:
            return
        self._hop = hop
        # After this many empty hops nothing is left to change but the counters.
        closing = min(gap, max(self._length, RECENT_HOPS) + 1)
        for _ in range(closing):
            self._close(self.open.take())
        if gap > closing:
            for counter in (self._state.silent, self._state.rest, self._state.calm):
                counter += gap - closing

    def _close(self, sums: Floats) -> None:
        state, scatter = self._state, self._scatter
        hop = sums[:, :GYRO]
        got = hop[..., COUNT] > 0
        newest = mean_of(hop, state.latest)
        returned = (
            np.zeros(got.shape, bool) if self._all_heard else got & (state.silent >= self._timeout_hops)
        )
        if any_returned := some(returned):
            state.latest[returned], state.step[returned] = newest[returned], 0
            unseen = returned & (state.silent == np.inf)
            state.mean[unseen] = newest[unseen]
        scale = scale_of(state.mean)
        stray = square_of(newest - state.mean) * got / scale
        jumped = stray > scatter.limit(hop[..., FRESH])
        jumped[:, ACCEL] |= rattles(hop[:, ACCEL], scale[:, ACCEL])
        if self._has_gyro:
            up = newest[:, ACCEL] / np.sqrt(scale_of(newest[:, ACCEL]))[:, None]
            agreeing = ~(jumped[:, ACCEL] | jumped[:, MAG])
            resting = agreeing & (state.rest >= RECENT_HOPS)
            self._turning.bridge(up, state.latest[:, MAG], newest[:, MAG], jumped[:, MAG])
            jumped[:, ACCEL] |= self._turning.add(sums[:, GYRO], up, resting, agreeing)
        if any_jumped := some(jumped):
            self._swing.add(self._closed, state.latest, newest, jumped, scatter.white[:, MAG])

        state.recent[:, self._closed % RECENT_HOPS] = hop
        recent = np.add.reduce(state.recent, axis=1)
        step = newest - state.latest
        scatter.learn(
            hop, recent, square_of(step) / scale, square_of(step - state.step) / scale, scale_of(newest)
        )
        state.latest, state.step = newest, step
        state.sway = np.minimum(np.maximum(stray - 3 * (scatter.white + scatter.excess), 0.0), 1.0)
        if not (self._all_heard and every(got)):
            state.silent = np.where(got, 0.0, state.silent + 1)
            self._all_heard = every(got)
        if any_jumped:
            # The jump is among the hop's steps, and is no noise.
            usual = 2 * scatter.noise * hop[..., FRESH] * scale_of(newest)
            np.minimum(hop[..., STEP_SQUARE], usual, out=hop[..., STEP_SQUARE], where=jumped)
        self._slide(hop[..., :_WINDOWED])
        if any_returned:
            jumped[:, ACCEL] |= returned[:, ACCEL]
        if some(state.doubted > 0):
            self._drop_doubted_hops()
        if any_jumped or any_returned:
            self._restart(jumped, hop)
            if any_returned:
                state.doubted[unseen[:, ACCEL]] = 0
        state.mean = mean_of(state.total, newest)
        self._cut_drift(recent, scale)

    def _slide(self, hop: Floats) -> None:
        state = self._state
        slot = self._closed % self._length
        self._closed += 1
        full = state.hops >= self._length
        leaving = state.ring[:, slot]
        state.total += hop - (leaving if every(full) else leaving * full[:, None, None])
        state.ring[:, slot] = hop
        state.hops += ~full
        state.rest += 1
        state.calm += 1
        if slot == self._length - 1:
            # Summed afresh once a lap, so that rounding cannot build up over months.
            inside = np.arange(self._length, 0, -1) <= state.hops[:, None]
            state.total = np.einsum("nh,nhks->nks", inside.astype(np.float64), state.ring)

    def _restart(self, jumped: Mask, hop: Floats) -> None:
        state = self._state
        moved = jumped[:, ACCEL] | jumped[:, MAG]
        state.total[moved] = hop[moved, :, :_WINDOWED]
        state.hops[moved] = state.rest[moved] = 1
        state.calm[jumped[:, ACCEL]] = 1
        state.doubted[moved] = self._min_hops

    def _drop_doubted_hops(self) -> None:
        """Hold a window at its shortest span until the hops that it began with have left it."""
        state = self._state
        rows = ((state.doubted > 0) & (state.hops > self._min_hops)).nonzero()[0]
        state.doubted = np.maximum(state.doubted - 1, 0)
        if len(rows):
            state.hops[rows] = self._min_hops
            slots = (self._closed - 1 - np.arange(self._min_hops)) % self._length
            state.total[rows] = state.ring[rows[:, None], slots].sum(axis=1)

    def _cut_drift(self, recent: Floats, scale: Floats) -> None:
        """Shorten a window whose newest hops have crept away from it, too slowly for any one to jump."""
        state = self._state
        newest = mean_of(recent, state.mean)
        limit = self._scatter.drift_limit(recent[..., FRESH], RECENT_HOPS)
        crept = square_of(newest - state.mean) > limit * scale
        if some(crept):
            rows = ((crept[:, ACCEL] | crept[:, MAG]) & (state.hops > RECENT_HOPS)).nonzero()[0]
            state.hops[rows] = RECENT_HOPS
            state.total[rows] = recent[rows, :, :_WINDOWED]
            state.mean[rows] = newest[rows]
            state.doubted[rows] = self._min_hops
            if self._min_hops > RECENT_HOPS:
                state.rest[rows] = RECENT_HOPS
