"""The names of units, however they are spelled, and their size in a batch's units."""

import math
import re
import unicodedata
from functools import lru_cache
from typing import Literal

from starwatch_drivers.samples import STANDARD_GRAVITY

Vector = Literal["accel", "mag", "gyro"]
Kind = Literal["time"] | Vector

VECTORS: tuple[Vector, ...] = ("accel", "mag", "gyro")
NAMES: dict[Vector, str] = {"accel": "accelerometer", "mag": "magnetometer", "gyro": "gyroscope"}

G = STANDARD_GRAVITY
DEGREE = math.pi / 180

_SPELLINGS: dict[Kind, dict[tuple[str, float], str]] = {
    "time": {
        ("s", 1.0): "s sec secs second seconds",
        ("ms", 1e-3): "ms msec msecs millis millisec millisecond milliseconds msecond",
        ("µs", 1e-6): "us usec usecs micros microsec microsecond microseconds",
        ("ns", 1e-9): "ns nsec nsecs nanos nanosec nanosecond nanoseconds",
        ("min", 60.0): "min mins minute minutes",
    },
    "accel": {
        ("m/s²", 1.0): "ms2 mss mps2 mpss",
        ("g", G): "g gs gee gn gforce",
        ("mg", G / 1000): "mg",
        ("cm/s²", 0.01): "cms2 cmss",
        ("mm/s²", 0.001): "mms2 mmss",
        ("ft/s²", 0.3048): "fts2 ftss",
    },
    "mag": {
        ("µT", 1.0): "ut",
        ("nT", 1e-3): "nt",
        ("mT", 1e3): "mt",
        ("T", 1e6): "t",
        ("gauss", 100.0): "g ga gs",
        ("mgauss", 0.1): "mg mga mgs",
    },
    "gyro": {
        ("rad/s", 1.0): "rads rps radps rad",
        ("deg/s", DEGREE): "degs dps degps deg",
        ("mdeg/s", DEGREE / 1000): "mdegs mdps mdegps mdeg",
        ("mrad/s", 1e-3): "mrads mradps mrad",
        ("rpm", 6 * DEGREE): "rpm",
    },
}
_SYMBOLS = {
    "squared?": "2",
    "micro": "u",
    "milli": "m",
    "centi": "c",
    "nano": "n",
    "met(?:er|re)s?": "m",
    "f(?:oo|ee)t": "ft",
    "sec(?:ond)?s?": "s",
    "teslas?": "t",
    "gauss": "ga",
    "radians?": "rad",
    "degrees?": "deg",
    "per|(?<=s)1$": "",  # the 1 of s^-1
}
"""A vector's unit is looked up with each of its words made a symbol."""
_UNITS = {
    kind: {spelling: unit for unit, spellings in table.items() for spelling in spellings.split()}
    for kind, table in _SPELLINGS.items()
}
_PER_COUNT: dict[Kind, tuple[str, float]] = {
    "time": ("s", 1.0),
    "accel": ("g", G),
    "mag": ("µT", 1.0),
    "gyro": ("deg/s", DEGREE),
}
CHOICES: dict[Kind, str] = {
    "time": "s, ms, us, ns, min, or the ticks per second",
    "accel": "m/s2, g, mg, or the counts per g",
    "mag": "uT, nT, mT, T, gauss, mgauss, or the counts per µT",
    "gyro": "rad/s, deg/s, or the counts per deg/s",
}


@lru_cache(maxsize=1024)
def lookup(kind: Kind, spelling: str) -> tuple[str, float] | None:
    """The unit's usual name and its size, if the spelling is one of this kind's."""
    # NFKC makes ² a 2 and the micro sign a mu. Â is what remains of UTF-8 that was once read as Latin-1.
    text = unicodedata.normalize("NFKC", spelling.replace("º", "°").replace("Â", "")).casefold()
    text = re.sub(r"[^a-z0-9]", "", text.replace("μ", "u").replace("°", "deg"))
    if kind != "time":
        for word, symbol in _SYMBOLS.items():
            text = re.sub(word, symbol, text)
    return _UNITS[kind].get(text)


def scale(kind: Kind, spelling: str) -> float | None:
    found = lookup(kind, spelling)
    return found[1] if found else None


def stated(kind: Kind, option: str | float) -> tuple[str, float]:
    """The name and size of a unit that an option gives, by name or as a number of counts."""
    if isinstance(option, str):
        found = lookup(kind, option)
        assert found, "the settings check the name"
        return found
    name, size = _PER_COUNT[kind]
    return f"1/{option:g} {name}", size / option
