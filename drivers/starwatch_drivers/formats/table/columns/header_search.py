"""Finding a table's header below its titles and comments, over however many rows it spreads."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import islice
from pathlib import Path

from starwatch_drivers.common.wording import quoted
from starwatch_drivers.formats.refusals import NotARecordingError
from starwatch_drivers.formats.table.cells import dates
from starwatch_drivers.formats.table.cells.dialect import COMMENT, DELIMITERS, is_number, split
from starwatch_drivers.formats.table.cells.header import Header
from starwatch_drivers.quantities import column_names, vocabulary

MAX_PREAMBLE_LINES = 5000
_ROWS_WITHOUT_HEADER = 100  # after this many rows of numbers, no header is coming
_MAX_NOTE_ROWS = 4
_SAMPLE_CELLS = 200_000
_WHOLE_SECONDS = re.compile(r"\d:\d\d:\d\d$")
_DATE = re.compile(r"\d{1,4}[-/.]\d\d?[-/.]\d{1,4}")


def _is_data(cells: Sequence[str]) -> bool:
    return len(list(islice(filter(is_number, cells), 3))) == 3


def _could_be_names(cells: Sequence[str]) -> bool:
    """Not a title, and not a damaged row, with which a capture from a serial port often begins."""
    filled = list(filter(None, cells))
    return len(filled) > 1 and not any(map(is_number, filled))


def _has_vector(cells: Sequence[str]) -> bool:
    axes: dict[object, set[str]] = {}
    for cell in cells:
        if cell and not is_number(cell) and (part := column_names.component(cell)):
            axes.setdefault(part.kind, set()).add(part.axis)
            if len(axes[part.kind]) >= 3:
                return True
    return False


def _joined(upper: Sequence[str], lower: Sequence[str]) -> list[str]:
    """Two rows as one. A merged cell, which a spreadsheet saves once, covers the axes below it."""
    joined, carried = [], ""
    for column in range(max(len(upper), len(lower))):
        top, bottom = (row[column] if column < len(row) else "" for row in (upper, lower))
        carried = top or (carried if bottom else "")
        joined.append(f"{carried} {bottom}".strip())
    return joined


def _names_in(line: str, delimiter: str | None) -> list[str]:
    mark = COMMENT.match(line)
    if mark and '"' not in mark[0] and line[mark.end(1) : mark.end(1) + 1] != delimiter:
        line = line[mark.end(1) :].lstrip(" ")
    if delimiter is None and "  " in line.strip():
        spaced = re.split(r"\s{2,}", line.strip())
        if any(re.search(r" [xyz]\b", name, re.IGNORECASE) for name in spaced):
            return spaced
    names = [name.strip("'") for name in split(line, delimiter)]
    if len(names) == 4 and names[1:] in (["0", "1", "2"], ["1", "2", "3"]) and _is_time(names[0]):
        return [names[0], "x", "y", "z"]
    return names


def _search(lines: Sequence[str], delimiter: str | None, wanted: set[str]) -> tuple[Header | None, bool]:
    """The header for this delimiter, and whether it was recognised by its names."""
    named: Header | None = None
    guessed: Header | None = None
    earlier: list[tuple[int, list[str]]] = [(0, []), (0, [])]
    numeric = 0
    for number, line in enumerate(lines[:MAX_PREAMBLE_LINES], 1):
        cells = _names_in(line, delimiter) if delimiter is None or delimiter in line else []
        if not any(cells):
            continue
        last_line, last = earlier[-1]
        if _is_data(cells) and not COMMENT.match(line) and not _has_vector(cells):
            if named and len(cells) >= len(named.names):
                return named, True
            numeric += 1
            if guessed is None or len(cells) > len(guessed.names) + 1:
                titled = len(last) >= len(cells) - 1 and _could_be_names(last)
                guessed = Header(delimiter, last_line, number, last)
                guessed = guessed if titled else Header(delimiter, number, number, [""] * len(cells))
            if numeric > _ROWS_WITHOUT_HEADER:
                break
        elif wanted <= {cell.casefold() for cell in cells} if wanted else _has_vector(cells):
            if named and numeric and cells == named.names:
                break
            numeric = 0
            bare = not any(part and part.kind for part in map(column_names.component, cells))
            stacked = _joined(last, cells)
            if (
                bare
                and any(part and part.kind for part in map(column_names.component, stacked))
                and len(last) > 1
            ):
                named = Header(delimiter, last_line, number + 1, stacked, earlier[-2][1])
            else:
                named = Header(delimiter, number, number + 1, cells, last)
        elif named and not numeric and len(named.below) < _MAX_NOTE_ROWS and not any(map(is_number, cells)):
            named = replace(named, first_row_line=number + 1, below=[*named.below, cells])
        earlier = [earlier[-1], (number, cells)]
    return (named, True) if named else (guessed, False)


def find_header(path: Path, lines: Sequence[str], wanted: set[str]) -> Header:
    """The header among the file's first lines. ``wanted`` holds names, in lower case, that it must have."""
    if re.match(r'\s*\[?\s*\{\s*"', "".join(lines[:3])[:200]):  # from a pipe, which no other format could see
        raise NotARecordingError(f"{path}: line 1 begins JSON. Save it as UTF-8, and name that file.")
    found = []
    for delimiter in DELIMITERS:
        header, named = _search(lines, delimiter, wanted)
        if header:
            header = with_rows(header, lines)
            found.append((bool(header.rows), named, header))
            if named and header.rows:
                break
    if found:
        header = max(found, key=lambda option: option[:2])[2]
        if not header.rows:
            raise NotARecordingError(
                f"{path}: line {header.line} is a header, but no rows of numbers follow it. Record or "
                "export it again.",
                is_suspect=True,
            )
        return header
    number, line = next(((n, line) for n, line in enumerate(lines, 1) if line.strip()), (0, ""))
    if not line:
        raise NotARecordingError(f"{path}: the file is empty. Record or export it again.", is_suspect=True)
    raise NotARecordingError(
        f"{path}: found no table of numbers; line {number} is {quoted(line)}. A recording has a header "
        "such as t,sensor,ax,ay,az,mx,my,mz. For a device's raw output, give --protocol."
    )


def with_rows(header: Header, lines: Sequence[str]) -> Header:
    count = max(20, min(600, _SAMPLE_CELLS // len(header.names)))
    body = (line for line in lines[header.first_row_line - 1 :] if line.strip())
    rows = [split(line, header.delimiter) for line in islice(body, count)]
    rows = list(filter(_is_data, rows))
    if not rows:
        return header
    widths = Counter(map(len, rows))
    # Rows that end where their cells do, as those without a magnetometer may, can be the commonest.
    width = len(header.names) if widths[len(header.names)] * 50 > len(rows) else widths.most_common(1)[0][0]
    titles = _with_unnamed_cells(list(header.names), rows, width)
    extra = max(
        (n for n in range(1, width - len(titles) + 1) if _is_filled(rows, len(titles) + n - 1)), default=0
    )
    titles += [""] * (width - len(titles))
    return replace(
        header,
        names=titles,
        preamble="\n".join(line[:1000] for line in lines[: header.line - 1]),
        rows=[row + [""] * (len(titles) - len(row)) for row in rows],
        width=width,
        extra=extra,
    )


def _is_filled(rows: Sequence[Sequence[str]], column: int) -> bool:
    return sum(column < len(row) and bool(row[column]) for row in rows) * 2 > len(rows)


def _with_unnamed_cells(titles: list[str], rows: Sequence[Sequence[str]], width: int) -> list[str]:
    """The names, with an empty one where wider rows plainly have a cell that the header lacks."""
    rows = [row for row in rows if len(row) == width]
    if width <= len(titles) or not rows or not _is_filled(rows, len(titles)):
        return titles
    is_numbered = [row[0] for row in rows[:9]] == list("123456789"[: len(rows)])
    if width == len(titles) + 1 and titles[-1] and is_numbered and not _counts(titles[0]):
        return ["", *titles]  # R numbers its rows
    for column in range(len(titles) - 1):
        cell, following = rows[0][column], [row[column + 1] for row in rows]
        if _WHOLE_SECONDS.search(cell) and _are_fractions(following):
            return [*titles[: column + 1], "", *titles[column + 1 :]]
        if _DATE.fullmatch(cell) and dates.is_stamp(following[0]) and not _is_time(titles[column + 1]):
            return [*titles[:column], "", *titles[column:]]
    return titles


def _are_fractions(cells: Sequence[str]) -> bool:
    """Such as the 050 of "13:10:25 050"."""
    is_padded = len(set(map(len, cells))) == 1 and any(cell.startswith("0") for cell in cells)
    return is_padded and len(cells[0]) > 1 and all(map(str.isdecimal, cells))


def _is_time(name: str) -> bool:
    return any(token.word in vocabulary.TIME for token in column_names.tokens(name))


def _counts(name: str) -> bool:
    return any(token.word in vocabulary.COUNTER for token in column_names.tokens(name))
