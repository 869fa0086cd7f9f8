"""Dates, times of day and durations as seconds. A date with no zone is taken for UTC."""

import re
from collections.abc import Iterable
from datetime import UTC, datetime
from functools import lru_cache

DAY_S = 86400.0
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_ZONES = {"": 0, "z": 0, "utc": 0, "gmt": 0, "bst": 1, "cet": 1, "cest": 2, "jst": 9}
_ZONES |= {"est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7}
_STAMP = re.compile(
    r"(?P<minute>(?:.{0,30}?[ T_])?(?:\d{1,3}:)?\d\d?:|\d{4}-\d\d-\d\d[ T_]\d\d[.-]\d\d[.-]|\d{8}[T_]\d{4})"
    r"(?P<second>\d\d?)(?:[.,:_](?P<fraction>\d+))?(?P<zone>[ A-Za-z+-][ \w:+-]{0,15})?"
)
_MINUTE = re.compile(r"(?:(.*?),?[ T_]+)?(?:(\d{1,3}?)[:.-]?)??(\d\d?)[:.-]?")
_DATE = re.compile(r"(\d{1,4}|[a-z]{3,9})[-/. ]+(\d\d?|[a-z]{3,9})[-/., ]+(\d{1,4})|(\d{4})(\d\d)(\d\d)")
_ZONE = re.compile(r"\s*([ap]m)?\s*([a-z]*)\s*(?:([-+])(\d\d?):?(\d\d)?)?")
_DURATION = re.compile(r"(-?\d+(?:\.\d+)?(?:e[-+]\d+)?) ?(?:s|sec)")  # as MATLAB writes a timetable


def is_stamp(cell: str) -> bool:
    return _STAMP.fullmatch(cell) is not None or is_duration(cell)


def is_duration(cell: str) -> bool:
    return _DURATION.fullmatch(cell) is not None


def day_comes_first(cells: Iterable[str]) -> bool | None:
    """Whether dates such as 01/02/2024 begin with the day. None if there are some and nothing tells."""
    verdict: bool | None = True
    for cell in cells:
        if match := re.match(r"(\d\d?)[-/](\d\d?)[-/]\d\d", cell):
            first, second = int(match[1]), int(match[2])
            if max(first, second) > 12:
                return first > 12
            if first != second:
                verdict = None
    return verdict


def seconds(cell: str, day_first: bool) -> float:
    """Unix time, or the time since midnight if there is no date. Raises ValueError."""
    match = _STAMP.fullmatch(cell)
    if match is None:
        if duration := _DURATION.fullmatch(cell):
            return float(duration[1])
        raise ValueError(f"not a time: {cell}")
    minute, second, fraction, zone = match.groups("")
    whole = _minute_s(minute, zone, day_first) + int(second)
    if fraction and cell[match.start("fraction") - 1] == ":":
        fraction = fraction.zfill(3)  # after a colon it is a count of milliseconds
    return float(f"{whole}.{fraction}") if whole >= 0 else whole + float(f"0.{fraction}")


@lru_cache(maxsize=256)
def _minute_s(text: str, zone_text: str, day_first: bool) -> int:
    clock, zone = _MINUTE.fullmatch(text), _ZONE.fullmatch(zone_text.lower())
    if clock is None or zone is None or zone[2] not in _ZONES:
        raise ValueError(f"not a time: {text}")
    hour = int(clock[2] or 0)
    if zone[1]:
        hour = hour % 12 + 12 * (zone[1] == "pm")
    east_minutes = int(zone[4] or 0) * 60 + int(zone[5] or 0)
    east_minutes = _ZONES[zone[2]] * 60 + (-east_minutes if zone[3] == "-" else east_minutes)
    return _midnight_s((clock[1] or "").lower(), day_first) + (hour * 60 + int(clock[3]) - east_minutes) * 60


def _midnight_s(text: str, day_first: bool) -> int:
    if not text:
        return 0
    if days := re.fullmatch(r"(\d+) days?", text):
        return int(days[1]) * 86400
    match = _DATE.fullmatch(re.sub(r"^(mon|tue|wed|thu|fri|sat|sun)\w*,? ", "", text))
    if match is None:
        raise ValueError(f"not a date: {text}")
    first, second, third = filter(None, match.groups())
    if first.isdigit() and len(first) == 4:
        year, month, day = first, second, third
    elif not first.isalpha() and (day_first or second.isalpha() or "." in text):
        day, month, year = first, second, third
    else:
        month, day, year = first, second, third
    number = _MONTHS.index(month[:3]) + 1 if month.isalpha() else int(month)
    return int(datetime(int(year) + 2000 * (len(year) <= 2), number, int(day), tzinfo=UTC).timestamp())
