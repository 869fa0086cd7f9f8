"""Links as a table of ``a,b,w,x,y,z[,sigma_deg]``, as people and spreadsheets write it."""

import math
import re
import unicodedata
from array import array
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain, islice

import numpy as np

from starwatch.graph_files.links import GraphFile, Links
from starwatch_drivers.common.wording import counted, listed
from starwatch_drivers.formats.table.cells.dialect import DELIMITERS, is_missing, is_number, split
from starwatch_drivers.samples import Floats

COLUMNS = ("a", "b", "w", "x", "y", "z", "sigma_deg")
LAYOUT = "a,b,w,x,y,z[,sigma_deg]"
TITLE_LINES = 50
_COLUMN_OF = (
    {name.replace("_", ""): name for name in COLUMNS}
    | {f"q{name}": name for name in "wxyz"}
    | {"from": "a", "to": "b", "sigma": "sigma_deg"}
)


@dataclass(frozen=True, slots=True)
class _Layout:
    delimiter: str | None
    places: tuple[int, ...]
    """Of ``COLUMNS``. That of sigma_deg may be absent."""
    width: int
    header: list[str] | None = None


def read_table(rows: Iterator[tuple[int, str]], links: Links, *, weighted: bool) -> GraphFile:
    head = list(islice(rows, TITLE_LINES))
    layout, start = _find_layout(head, links)
    a, b, *quaternion = layout.places[:6]
    needed, sigmas = max(layout.places[:6]) + 1, array("d")
    for line, text in chain(head[start:], rows):
        # An accent may be typed as one character or as two, and is the same id either way.
        cells = _cells(unicodedata.normalize("NFC", text), layout.delimiter)
        if not cells or cells == layout.header or _is_comment(cells):
            continue
        if not needed <= len(cells) <= layout.width:
            raise links.error(
                line, f"it has {counted(len(cells), 'cell')}, and a link is {LAYOUT}. Correct it."
            )
        links.add(line, cells[a], cells[b], links.numbers(line, [cells[place] for place in quaternion]))
        stated = [cells[at] for at in layout.places[6:] if at < len(cells) and not is_missing(cells[at])]
        sigmas.append(_sigma(links, line, stated[0]) if stated else math.nan)
    return links.finish(_filled(np.array(sigmas), links) if weighted else None)


def _cells(text: str, delimiter: str | None) -> list[str]:
    cells = split(text, delimiter)
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _is_comment(cells: list[str]) -> bool:
    """Units may well be called #1 and #2."""
    return cells[0].startswith(("#", "//")) and not (len(cells) > 5 and cells[1].startswith("#"))


def _find_layout(head: list[tuple[int, str]], links: Links) -> tuple[_Layout, int]:
    """The layout, from the header or else the first link, and the index of the first line after any title."""
    for index, (line, text) in enumerate(head):
        for delimiter in DELIMITERS:
            cells = _cells(text, delimiter)
            # Among blanks, the mark of a comment would pass for a column.
            titles = cells if delimiter else _cells(text.lstrip("#% "), None)
            names = [
                _COLUMN_OF.get(re.sub("[^a-z0-9]", "", cell.lower().replace("°", "deg"))) for cell in titles
            ]
            if set(COLUMNS[:6]) <= set(names):
                return _named_layout(links, line, delimiter, titles, names), index + 1
            if len(cells) >= 6 and all(map(is_number, cells[2:6])) and not _is_comment(cells):
                _refuse_unknown_header(links, head[:index], delimiter)
                return _Layout(delimiter, tuple(range(len(COLUMNS))), len(COLUMNS)), index
    if not head:
        return _Layout(",", tuple(range(len(COLUMNS))), len(COLUMNS)), 0
    raise links.error(
        head[0][0], f"this is neither g2o nor a table of {LAYOUT}. Check the file and its columns."
    )


def _named_layout(
    links: Links, line: int, delimiter: str | None, cells: list[str], names: list[str | None]
) -> _Layout:
    for name in COLUMNS:
        if names.count(name) > 1:
            raise links.error(line, f"two columns stand for {name}. Remove or rename one.")
    if unknown := [cell for cell, name in zip(cells, names, strict=True) if cell and name is None]:
        links.warn(f"only {LAYOUT} are read, and not {listed(unknown, 5)}.")
    return _Layout(
        delimiter, tuple(names.index(name) for name in COLUMNS if name in names), len(cells), cells
    )


def _refuse_unknown_header(links: Links, titles: list[tuple[int, str]], delimiter: str | None) -> None:
    """A line as wide as a link is no title. It is a broken link, or names columns in an unknown order."""
    for line, text in titles:
        cells = _cells(text, delimiter)
        wide = len(cells) >= 6 and delimiter is not None
        if cells and not _is_comment(cells) and (wide or sum(map(is_number, cells)) >= 3):
            raise links.error(line, f"this is neither the header {LAYOUT} nor such a link. Correct it.")


def _sigma(links: Links, line: int, cell: str) -> float:
    (sigma,) = links.numbers(line, [cell.removesuffix("°")])
    if not 0 < sigma < math.inf:
        raise links.error(line, f"sigma_deg is {sigma:g}. Give the link's RMS error, a positive angle.")
    return sigma


def _filled(sigma_deg: Floats, links: Links) -> Floats | None:
    absent = np.isnan(sigma_deg)
    if absent.all():
        return None
    if absent.any():
        sigma_deg[absent] = median = np.median(sigma_deg[~absent])
        links.warn(
            f"sigma_deg is missing from {counted(int(absent.sum()), 'link')}, the first at line "
            f"{links.lines[int(absent.argmax())]}. The others' median, {median:g}°, stands in."
        )
    return sigma_deg
