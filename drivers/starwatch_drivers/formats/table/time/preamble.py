"""The sample rate that the lines above a table state."""

import re
from collections.abc import Iterator

from starwatch_drivers.quantities import unit_names

_STATEMENT = re.compile(
    r"(?<![a-z])(?:(?P<rate>(?:(?:sampl\w*?|update|output|data|frame)[ _]?)?(?:rate|freq(?:uency)?)|fs|odr)"
    r"|(?P<period>sampl\w*?[ _]?(?:period|interval|time)))"
    r"[\s_]*[(\[]?(?P<before>k?hz|[mµμu]?s)?[)\]]?[\s\"':=,;|]*"
    r"(?P<number>\d+(?:[.,]\d+)?)(?:[ \t,;]*(?P<after>k?hz|k|(?:[mµμu]|milli|micro)?s(?:ec\w*)?)(?![a-z]))?"
    r"|(?P<bare>\d+(?:[.,]\d+)?)\s*(?P<hertz>k?hz)"
)
_OTHER_RATE = re.compile(r"baud|filter|cut|pass|band|radio|cpu|heart|\bbit")
_OTHER_SENSOR = re.compile(r"\bmag|compass|gyr|baro|pressure|gps|gnss|temperature|emg|ecg|video|audio")
_THOUSANDS = re.compile(r"[1-9],\d{3}")


def rate_hz(preamble: str) -> float | None:
    """The likeliest rate of the rows: the first that is called a rate, and not another instrument's."""
    return min(_stated(preamble.lower()), key=lambda option: option[0], default=(0, None))[1]


def _stated(text: str) -> Iterator[tuple[int, float]]:
    """Each rate after its rank, where lower is likelier."""
    end = 0
    for match in _STATEMENT.finditer(text):
        lead = text[max(end, match.start() - 20) : match.start()].rpartition("\n")[2]
        end = match.end()
        unit = match["after"] or match["before"] or match["hertz"] or ""
        period_s = unit_names.scale("time", unit)
        if _OTHER_RATE.search(lead) or (match["period"] and not period_s):
            continue
        digits = match["number"] or match["bare"]
        grouped = unit in ("", "hz") and _THOUSANDS.fullmatch(digits)
        number = float(digits.replace(",", "" if grouped else "."))
        # Some apps call the time between samples their rate.
        rate = 1 / (number * period_s) if period_s and number else number * (1000 if "k" in unit else 1)
        if 0 < rate < 1e6:
            yield 2 * bool(_OTHER_SENSOR.search(lead)) + bool(match["bare"]), rate
