"""HTML in which a plain string is always text, and how figures read in it."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from html import escape

from starwatch_drivers.common.wording import printable

NONE = "–"
TONES = ("good", "busy", "warn", "bad")
"""Of each state, as on the live page."""


@dataclass(frozen=True, slots=True)
class Html:
    source: str


Content = Html | str | None | Iterable["Content"]


def source_of(content: Content) -> str:
    if isinstance(content, Html):
        return content.source
    if isinstance(content, str):
        return escape(printable(content))
    return "".join(map(source_of, content or ()))


def tag(selector: str, *children: Content, attributes: Mapping[str, str] | None = None) -> Html:
    """An element, from a selector such as ``div.strip.wide``."""
    name, *classes = selector.split(".")
    pairs = ({"class": " ".join(classes)} if classes else {}) | dict(attributes or {})
    written = "".join(f' {key}="{source_of(value)}"' for key, value in pairs.items())
    return Html(f"<{name}{written}>{source_of(children)}</{name}>")


def badge(text: str, tone: str) -> Html:
    return tag("span.badge", text, attributes={"data-tone": tone})


def panel(title: str, caption: Content, *children: Content, name: str) -> Html:
    return tag(
        "section",
        tag("div.heading", tag("h2", title), tag("small", caption)),
        *children,
        attributes={"id": name},
    )


def table(titles: Iterable[Content], rows: Iterable[Iterable[Content]]) -> Html:
    """A table that scrolls, whose rows begin with their heading."""
    head = tag("thead", tag("tr", (tag("th", title) for title in titles)))
    body = (tag("tr", (tag("td" if at else "th", cell) for at, cell in enumerate(row))) for row in rows)
    return tag("div.scroller", tag("table", head, tag("tbody", body)), attributes={"tabindex": "0"})


def fixed(value: float, decimals: int, unit: str = "") -> str:
    return f"{value:z.{decimals}f}{unit}".replace("-", "−") if math.isfinite(value) else NONE


def angle(value_deg: float, sign: str = "") -> str:
    """A small angle to two or three digits."""
    decimals = 3 if value_deg < 0.095 else 2 if value_deg < 1 else 1 if value_deg < 10 else 0
    return sign + fixed(value_deg, decimals, "°") if math.isfinite(value_deg) else NONE


def significant(value: float) -> str:
    """Four digits, since a magnetometer's unit may be anything from tesla to counts."""
    return f"{value:#.4g}".removesuffix(".") if math.isfinite(value) else NONE


def percent(share: float) -> str:
    """Never 0% or 100% for what was only nearly so."""
    if not math.isfinite(share):
        return NONE
    return "<1%" if 0 < share < 0.005 else ">99%" if 0.995 <= share < 1 else f"{share:.0%}"


def duration(seconds: float) -> str:
    for limit_s, unit_s, name in ((180, 1, "s"), (7200, 60, "min"), (172_800, 3600, "h")):
        if seconds < limit_s:
            return f"{seconds / unit_s:.1f} {name}"
    return f"{seconds / 86_400:,.1f} days"
