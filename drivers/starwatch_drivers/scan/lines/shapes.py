"""The lines that a board prints for each sample, with their numbers taken out."""

import re
from collections import Counter
from dataclasses import dataclass

import numpy as np

from starwatch_drivers.codecs.text import SEPARATOR
from starwatch_drivers.quantities import column_names
from starwatch_drivers.samples import Floats

ENOUGH_SAMPLES, LINES_JUDGED, LONGEST_LINE, MOST_LINES, MOST_VALUES = 3, 200, 600, 16, 48
USUAL_SHARE = 0.9
"""Of the lines. The rest may be damaged."""
ID_CELLS = 3
"""A unit's id is among the first few cells of a line."""
NUMBER = re.compile(
    r"(?:(?<![\w^.])(?<![s^]-)|(?<=[xyzXYZ])|(?<=[A-Za-z])(?=[-+]?\d+\.\d))"  # not the 2 of m/s^2 or imu2
    r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,2}(?!\d))?",
    re.ASCII,
)
_WORD_ID = re.compile(r"[\w$#.:-]{1,32}", re.ASCII)
SENSOR = "{sensor}"


@dataclass(frozen=True, slots=True)
class Printed:
    gaps: list[list[str]]
    """For each line of a sample, the text before each of its numbers, and after the last."""
    values: Floats
    """(samples, numbers)"""
    decimals: list[int]
    """The most that each number is printed with."""
    ids: list[str] | None
    """Each sample's unit, where a word names it. The gaps then hold SENSOR."""
    lines: list[str]
    """As they came."""
    header: list[str] | None
    """A name for each number, if the board printed them when it started."""

    def template(self, names: list[str]) -> list[str]:
        """The lines, with a field for each number."""
        fields = (f"{{{name}}}" for name in names)
        lines = ("".join(gap + next(fields) for gap in gaps[:-1]) + gaps[-1] for gaps in self.gaps)
        return [" ".join(line.split()) for line in lines]


def text_lines(data: bytes) -> list[str]:
    """The whole lines, blank ones too, if most of them are text."""
    lines = re.split(r"\r*\n\r?|\r", data[-LINES_JUDGED * LONGEST_LINE :].decode(errors="replace"))[1:-1]
    lines = lines[-LINES_JUDGED:]
    text = [line.strip() for line in lines if len(line) < LONGEST_LINE and _is_text(line)]
    return text if 2 * len(text) > len(lines) and any(text) else []


def printed(lines: list[str]) -> Printed | None:
    """None unless the same few lines, with three numbers or more, come again and again."""
    bare, ids = _without_word_ids(lines)
    shapes = ["#".join("".join(gap.split()) for gap in NUMBER.split(line)) for line in bare]
    counts = Counter(filter(None, shapes))
    usual = [row for row, shape in enumerate(shapes) if counts[shape] >= ENOUGH_SAMPLES]
    rows = _cycle(usual, shapes) if 2 * len(usual) >= counts.total() > 0 else []
    if not rows or len(rows) > MOST_LINES or (count := min(map(len, rows))) < ENOUGH_SAMPLES:
        return None
    rows = [own[-count:] for own in _from_its_start(rows, bare)]
    texts = [
        [text for row in sample for text in NUMBER.findall(bare[row])] for sample in zip(*rows, strict=True)
    ]
    if not 3 <= len(texts[0]) <= MOST_VALUES:
        return None
    values = np.array(texts, float)
    if not (np.abs(values) < 2.0**63).all():
        return None
    return Printed(
        gaps=[NUMBER.split(bare[own[-1]]) for own in rows],
        values=values,
        decimals=[max(len(text.partition(".")[2]) for text in column) for column in zip(*texts, strict=True)],
        ids=[ids[row] for row in rows[0]] if ids else None,
        lines=[lines[row] for row in usual],
        header=_header(lines, bare[rows[0][-1]]) if len(rows) == 1 else None,
    )


def _is_text(line: str) -> bool:
    return line.replace("\t", "").isprintable() and line.count("\ufffd") <= len(line) / 10


def _without_word_ids(lines: list[str]) -> tuple[list[str], list[str] | None]:
    """A word that takes turns at the head of long lines, and names no quantity, is a unit's id."""
    long = [SEPARATOR.split(line) for line in lines if len(NUMBER.findall(line)) >= 6]
    for at in range(ID_CELLS if len({len(cells) for cells in long[-20:]}) == 1 else 0):
        counts = Counter(cells[at] for cells in long if at < len(cells))
        words = {word for word, count in counts.items() if count > 1 and _may_be_an_id(word)}
        if len(words) > 1 and sum(counts[word] for word in words) >= USUAL_SHARE * len(long):
            ids = [next(iter(SEPARATOR.split(line)[at:]), "") for line in lines]
            pairs = zip(lines, ids, strict=True)
            return [line.replace(word, SENSOR, 1) if word in words else line for line, word in pairs], ids
    return lines, None


def _may_be_an_id(word: str) -> bool:
    is_a_stage = word.lower().rstrip(":") in ("raw", "cal", "uni", "filtered", "scaled")
    return bool(_WORD_ID.fullmatch(word)) and not (
        NUMBER.search(word) or column_names.kind_of(word)[0] or is_a_stage
    )


def _cycle(usual: list[int], shapes: list[str]) -> list[list[int]]:
    """For each line of a sample, the rows where it came. Lines of one shape are told apart by their turn."""
    order = [shapes[row] for row in usual]
    for period in range(1, MOST_LINES + 1):
        tail = len(order) - period
        while tail > 0 and order[tail - 1] == order[tail - 1 + period]:
            tail -= 1
        if len(order) - tail >= max(ENOUGH_SAMPLES * period, len(order) / 2):
            return [usual[tail + turn :: period] for turn in range(period)]
    return [[row for row in usual if shapes[row] == shape] for shape in dict.fromkeys(order)]


def _from_its_start(rows: list[list[int]], lines: list[str]) -> list[list[int]]:
    """A sample begins after a blank line, or else with its acceleration, or else with a heading."""

    def likelihood(turn: int) -> tuple[bool, ...]:
        row = rows[turn][-1]
        is_heading = not NUMBER.search(lines[row])
        return not lines[row - 1], column_names.kind_of(lines[row])[0] == "accel", is_heading

    start = max(range(len(rows)), key=likelihood)
    return rows[start:] + rows[:start]


def _header(lines: list[str], line: str) -> list[str] | None:
    cells = SEPARATOR.split(line.strip(",;"))
    for candidate in reversed(lines):
        names = re.split(r" *[,;\t] *" if re.search("[,;\t]", candidate) else " +", candidate.strip(",;"))
        if (
            len(names) == len(cells)
            and not NUMBER.search(candidate)
            and any(map(column_names.component, names))
        ):
            return [name for name, cell in zip(names, cells, strict=True) for _ in NUMBER.findall(cell)]
    return None
