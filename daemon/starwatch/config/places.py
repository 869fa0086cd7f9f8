"""Where a key stands in a TOML text, which ``tomllib`` does not tell."""

import re

Place = tuple[str | int, ...]
"""The keys and list positions that lead to a value."""

_KEY = r"""[\w-]+|"[^"]*"|'[^']*'"""
_DOTTED = rf"(?:{_KEY})(?:\s*\.\s*(?:{_KEY}))*"
_HEADER = re.compile(rf"\s*(\[\[?)\s*({_DOTTED})\s*\]\]?\s*(?:#|$)")
_ASSIGNMENT = re.compile(rf"\s*({_DOTTED})\s*=")

MAX_KEY_PARTS = 32  # the deepest key of a config has five
# Closing quotes are optional and nothing is matched twice, so that any text is scanned in linear time.
_PART = r"""[\w-]++|"(?:[^"\\\n]|\\.)*+"?|'[^'\n]*+'?"""
_LONG_TEXT = r'"""(?:[^"\\]|\\[\s\S]|"(?!""))*+"{0,5}' + r"|'''(?:[^']|'(?!''))*+'{0,5}"
_TOKEN = re.compile(
    rf"#.*+|{_LONG_TEXT}|(?:{_PART})(?:(?P<deep>(?:[ \t]*+\.[ \t]*+(?:{_PART})){{{MAX_KEY_PARTS}}})|)"
)


def line_of_overlong_key(text: str) -> int | None:
    """The first with over ``MAX_KEY_PARTS`` dotted parts. ``tomllib``'s time grows with their square."""
    found = next((token for token in _TOKEN.finditer(text) if token["deep"]), None)
    return text.count("\n", 0, found.start()) + 1 if found else None


def line_of(place: Place, text: str) -> int | None:
    """The line of ``place`` in valid TOML, or else of the nearest table around it."""
    lines = _lines(text)
    return next((lines[place[:n]] for n in range(len(place), 0, -1) if place[:n] in lines), None)


def spell(place: Place) -> str:
    """A place as in ``sources[0].baud``."""
    steps = [f"[{step}]" if isinstance(step, int) else f".{_quoted(step)}" for step in place]
    return "".join(steps).removeprefix(".")


def _quoted(key: str) -> str:
    return key if re.fullmatch(r"[\w-]{1,80}", key) else repr(key[:80])


def _lines(text: str) -> dict[Place, int]:
    lines: dict[Place, int] = {}
    newest: dict[Place, int] = {}  # the position of the last table in each array of tables
    table: Place = ()
    for number, line in enumerate(text.split("\n"), 1):
        if header := _HEADER.match(line):
            *outer, last = _keys(header[2])
            table = ()
            for key in outer:
                table += (key, newest[(*table, key)]) if (*table, key) in newest else (key,)
            table += (last,)
            if header[1] == "[[":
                newest[table] = newest.get(table, -1) + 1
                table += (newest[table],)
            place = table
        elif assignment := _ASSIGNMENT.match(line):
            place = (*table, *_keys(assignment[1]))
        else:
            continue
        for length in range(1, len(place) + 1):
            lines.setdefault(place[:length], number)
    return lines


def _keys(dotted: str) -> list[str]:
    return [key.strip("\"'") for key in re.findall(_KEY, dotted)]
