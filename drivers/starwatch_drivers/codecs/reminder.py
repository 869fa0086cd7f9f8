"""Noticing that a unit has lost its settings, as after a brown-out, and when to send them again."""

import math

FIRST_PAUSE_S, LONGEST_PAUSE_S = 2.0, 600.0
"""The pause doubles while the commands do not help, since some units write them to flash."""


class Reminder:
    """Counts a unit's messages since each of its two vectors last came."""

    def __init__(self, *, configure: bool, patience: int) -> None:
        """A vector is missing after ``patience`` messages without it."""
        self._configure, self._patience = configure, patience
        self._without_accel = self._without_field = self._complete = 0
        self._pause_s, self._due_s = FIRST_PAUSE_S, -math.inf

    def count(self, *, has_accel: bool, has_field: bool) -> None:
        self._without_accel = 0 if has_accel else self._without_accel + 1
        self._without_field = 0 if has_field else self._without_field + 1
        self._complete = 0 if self.is_lacking else self._complete + 1
        if self._complete > 2 * self._patience:
            self._pause_s = FIRST_PAUSE_S

    @property
    def is_lacking(self) -> bool:
        return max(self._without_accel, self._without_field) > self._patience

    @property
    def is_needed(self) -> bool:
        return self._configure and self.is_lacking

    def is_due(self, now_s: float) -> bool:
        """Whether to send the settings again now. Then call ``sent``."""
        return self.is_needed and now_s >= self._due_s

    def sent(self, now_s: float) -> None:
        self._due_s, self._pause_s = now_s + self._pause_s, min(2 * self._pause_s, LONGEST_PAUSE_S)

    def advice(self, remark: str = "") -> str | None:
        if not self.is_lacking:
            return None
        cure = "set configure = true to switch them on"
        if self._configure:
            cure = "its settings are being sent again. If this lasts, check its receive line and its model"
        return f"the unit does not send both acceleration and magnetic field; {cure}{remark}"
