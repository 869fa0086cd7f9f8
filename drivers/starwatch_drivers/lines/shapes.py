"""The lines that a board prints for each sample, with their numbers taken out."""

import re
from collections import Counter
from dataclasses import dataclass

import numpy as np

from starwatch_drivers.codecs.framing import without_colours
from starwatch_drivers.codecs.text import SEPARATOR
from starwatch_drivers.quantities import column_names
from starwatch_drivers.quantities import vocabulary as words
from starwatch_drivers.samples import Floats

ENOUGH_SAMPLES, LINES_JUDGED, LONGEST_LINE, MOST_LINES, MOST_VALUES = 3, 200, 600, 16, 48
USUAL_SHARE = 0.9
"""Of the lines. The rest may be damaged."""
ID_CELLS = 3
"""A unit's id is among the first few cells of a line."""
NUMBER = re.compile(
    r"(?:(?<![\w^.])(?<![s^]-)|(?<=[xyzXYZ])|(?<=[A-Za-z])(?=[-+]?\d+\.\d))"  # not the 2 of m/s^2 or imu2
    r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,2}(?!\d))?"
    r"|(?<!\w)[-+]?(?:nan|inf|ovf)(?![\w>])",
    re.ASCII,
)
_LOG_PREFIX = re.compile(
    r"""(?: \s* (?:
        \[? [\d/-]* [ T]? \d+:\d\d:\d\d [\d.,]* (?: \] | \s-?> | , )  # the time, as serial monitors add it
      | \[ \s* \d+ (?:\.\d+)? \] (?= \s* [\[<A-Za-z] )            # an uptime
      | \[ [EWIDVC] \] \[ [^\]]* \]                              # ESPHome's and Arduino's level and place
      | [EWIDV] \s \( [\d:.]+ \)                                 # ESP-IDF's level and uptime
    ))+""",
    re.ASCII | re.VERBOSE,
)
_WORD_END = re.compile(r"[A-Za-z]( ?[\[(#_]| )?$")
_LABEL_END = re.compile(r"[\])]? *(=|:(?!\d\d))")
"""Not the colon of a time of day."""
_NO_WORD = re.compile(r"[\])_, \t]*(\([^()]*\)[ :=]*)?")
"""Between two numbers: only separators, or a unit in brackets."""
_WORD_ID = re.compile(r"[\w$#.:-]{1,32}", re.ASCII)
SENSOR, SKIPPED = "{sensor}", "{_}"


@dataclass(frozen=True, slots=True)
class Printed:
    gaps: list[list[str]]
    """For each line of a sample, the text before each of its numbers, and after the last.

    The numbers of a log's prefix are no readings, and stand in it as SKIPPED.
    """
    values: Floats
    """(samples, numbers). What a board printed as nan, inf or ovf is zero."""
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


def text_lines(data: bytes, count: int = LINES_JUDGED) -> list[str]:
    """The last whole lines, blank ones too, if most of them are text."""
    data = without_colours(data[-count * LONGEST_LINE :])
    lines = re.split(r"\r*\n\r?|\r", data.decode(errors="replace"))[1:-1][-count:]
    text = [line.strip() for line in lines if len(line) < LONGEST_LINE and _is_text(line)]
    return text if 2 * len(text) > len(lines) and any(text) else []


def printed(lines: list[str]) -> Printed | None:
    """None unless the same few lines, with three numbers or more, come again and again."""
    bare, ids = _without_word_ids(list(map(_without_log_numbers, lines)))
    shapes = ["#".join("".join(gap.split()) for gap in NUMBER.split(line)) for line in bare]
    counts = Counter(filter(None, shapes))
    usual = [row for row, shape in enumerate(shapes) if counts[shape] >= ENOUGH_SAMPLES]
    rows = _cycle(usual, shapes) if 2 * len(usual) >= counts.total() > 0 else []
    if not rows or len(rows) > MOST_LINES or (count := min(map(len, rows))) < ENOUGH_SAMPLES:
        return None
    rows = [own[-count:] for own in _from_its_start(rows, bare)]
    parts = [_gaps_and_columns([bare[row] for row in own]) for own in rows]
    columns = [column for _, own in parts for column in own]
    if not 3 <= len(columns) <= MOST_VALUES:
        return None
    values = np.array([[text if text[-1] not in "nf" else 0 for text in own] for own in columns], float).T
    if not (np.abs(values) < 2.0**63).all():
        return None
    return Printed(
        gaps=[gaps for gaps, _ in parts],
        values=values,
        decimals=[max(len(text.partition(".")[2]) for text in column) for column in columns],
        ids=[ids[row] for row in rows[0]] if ids else None,
        lines=[lines[row] for row in usual],
        header=_header(bare, parts[0][0]) if len(rows) == 1 else None,
    )


def _is_text(line: str) -> bool:
    return line.replace("\t", "").isprintable() and line.count("\ufffd") <= len(line) / 10


def _without_log_numbers(line: str) -> str:
    prefix = _LOG_PREFIX.match(line)
    return NUMBER.sub(SKIPPED, prefix[0]) + line[prefix.end() :] if prefix else line


def _gaps_and_columns(alike: list[str]) -> tuple[list[str], list[tuple[str, ...]]]:
    """Of lines of one shape: the text around their values, and each value's texts."""
    pieces, found = NUMBER.split(alike[-1]), list(NUMBER.finditer(alike[-1]))
    gaps, columns = [pieces[0]], []
    for at, column in enumerate(zip(*map(NUMBER.findall, alike), strict=True)):
        if len(set(column)) == 1 and _is_in_a_label(found[at]):
            gaps[-1] += column[0] + pieces[at + 1]
        else:
            gaps.append(pieces[at + 1])
            columns.append(column)
    return gaps, columns


def _is_in_a_label(constant: re.Match[str]) -> bool:
    """As the 1 of ``X1 = 0.5``, ``acc[1]: 0.5``, ``IMU 1: 0.5`` or ``X1 0.5``."""
    before, after = constant.string[: constant.start()], constant.string[constant.end() :]
    if not (constant[0].isdigit() and _WORD_END.search(before)):
        return False
    if _LABEL_END.match(after):
        return True
    # Apart from its word it could be a vector's x, but not if the next number is printed otherwise.
    following = NUMBER.search(after)
    is_just_before = following and _NO_WORD.fullmatch(after, 0, following.start())
    return bool(following and is_just_before and (before[-1] != " " or "." in following[0]))


def _without_word_ids(lines: list[str]) -> tuple[list[str], list[str] | None]:
    """A word that takes turns at the head of long lines, and names no quantity, is a unit's id."""
    long = [SEPARATOR.split(line) for line in lines if len(NUMBER.findall(line)) >= 6]
    for at in range(ID_CELLS if len({len(cells) for cells in long[-20:]}) == 1 else 0):
        counts = Counter(cells[at] for cells in long if at < len(cells))
        ids = {word for word, count in counts.items() if count > 1 and _may_be_an_id(word)}
        are_quantities = {word.lower().rstrip(":") for word in ids} <= set("agm")
        are_usual = sum(counts[word] for word in ids) >= USUAL_SHARE * len(long)
        if len(ids) > 1 and are_usual and not are_quantities:
            cells = [next(iter(SEPARATOR.split(line)[at:]), "") for line in lines]
            pairs = zip(lines, cells, strict=True)
            return [line.replace(word, SENSOR, 1) if word in ids else line for line, word in pairs], cells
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
        label, *later = NUMBER.split(lines[row])
        kind, said, _ = column_names.kind_of(label)
        is_accel = "accel" in (kind, (part := column_names.component(label)) and part.kind)
        return not lines[row - 1], is_accel and not said & (words.DERIVED | words.SECOND_BEST), not later

    start = max(range(len(rows)), key=likelihood)
    return rows[start:] + rows[:start]


def _header(lines: list[str], gaps: list[str]) -> list[str] | None:
    cells = SEPARATOR.split("\0".join(gaps).strip(",;"))
    for candidate in reversed(lines):
        names = re.split(r" *[,;\t] *" if re.search("[,;\t]", candidate) else " +", candidate.strip(",;"))
        if (
            len(names) == len(cells)
            and not NUMBER.search(candidate)
            and any(map(column_names.component, names))
        ):
            return [name for name, cell in zip(names, cells, strict=True) for _ in range(cell.count("\0"))]
    return None
