"""The pipeline's clock, which keeps pace with recordings that are replayed faster or slower."""

import math
from collections.abc import Callable

from starwatch.config.root import Config
from starwatch.estimation.hops import HOPS_PER_S, TIME_SLACK_S
from starwatch_drivers.samples import Batch

LONGEST_STEP_S = 20.0  # of a recording in one turn of the loop; more would keep the broker waiting


def speed_of(config: Config) -> float:
    """The speed that all the sources share, else 1."""
    speeds = {source.time_speed() for source in config.sources}
    return speeds.pop() if len(speeds) == 1 else 1.0


def on_replay_clock(config: Config) -> Config:
    """The config as the pipeline lives it, with the rate of ticks by its own clock."""
    solver = config.solver.model_copy(update={"rate_hz": config.solver.rate_hz / speed_of(config)})
    return config.model_copy(update={"solver": solver})


class ReplayClock:
    """Turns the sources' time into the pipeline's, which neither jumps nor goes back on a change of speed."""

    def __init__(self) -> None:
        self._speed, self._offset_s = 1.0, 0.0
        self._drained_s = self._lag_s = 0.0
        self._ticked_s = self._newest_s = -math.inf

    def set_speed(self, speed: float) -> None:
        self._offset_s += self._drained_s * (self._speed - speed)
        self._speed = speed
        self._lag_s = 0.0  # new sources begin at the true time

    def at(self, now: float) -> float:
        return (now - self._lag_s) * self._speed + self._offset_s

    def samples(self, drain: Callable[[float], Batch], now: float) -> Batch:
        """The new samples, on the pipeline's clock. Replays that are too fast to follow are held back."""
        if self._speed > 1:
            self._lag_s = max(self._lag_s, now - self._drained_s - LONGEST_STEP_S / self._speed)
        self._drained_s = now - self._lag_s
        batch = drain(self._drained_s)
        if len(batch) and (self._speed != 1 or self._offset_s):
            batch = batch.on_clock(self._speed, self._offset_s)
            self._newest_s = max(self._newest_s, float(batch.t.max()))
        return batch

    def tick(self, due: float, *, is_last: bool) -> float:
        """The time to solve at.

        One tick of a fast replay may outlast the timeout. Where the samples end within it, because the
        recording does or its reader is behind, it ends with them, lest every unit seem offline.
        """
        # While the replays are held back, a tick that is solved late would otherwise miss all their samples.
        tick_s = self._drained_s * self._speed + self._offset_s if self._lag_s else self.at(due)
        if self._speed != 1 and math.isfinite(self._newest_s):
            end_s = (math.floor((self._newest_s + TIME_SLACK_S) * HOPS_PER_S) + 1) / HOPS_PER_S
            if is_last:
                tick_s = end_s
            elif end_s > self._ticked_s:
                tick_s = min(tick_s, end_s)
        self._ticked_s = max(self._ticked_s, tick_s)
        return self._ticked_s
