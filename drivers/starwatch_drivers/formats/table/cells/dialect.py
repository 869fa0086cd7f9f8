"""How a table separates its cells and writes its numbers."""

import csv
import math
import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass

DELIMITERS = ("\t", ";", ",", "|", None)
"""None stands for runs of blanks."""

COMMENT = re.compile(r'\s*"?(?!#[A-Z/0]+[!?]|#N/A)(#+|//|%)\s*')  # but not a spreadsheet's #DIV/0!
_MISSING = frozenset(["", "-", "--", "na", "n/a", "#n/a", "<na>", "null", "none", "nil", "\\n", "?"])
_BLANK_SEPARATED = re.compile(r'"([^"]*)"|(\S+(?: [(\[][^)\]]*[)\]]| \d\d?:\d\d:\S+)?)')
_NUMBER = re.compile(
    r"[-+−]?(?:\d[\d.,' \xa0\u202f]*|[.,]\d+)(?:[eE][-+]?\d+)?|[-+]?(?:nan|inf)"
    r"|\(\d+[.,]\d+\)|\d+[.,]\d+-",  # negative, as accountants write it
    re.IGNORECASE,
)
_GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(?:\{mark}\d{{3}})+(?:[.,]\d+)?") for mark in ".,"}
_ACCOUNTED = re.compile(r"\(([\d.,]+)\)|([\d.,]+)-")
_ORNAMENTS = str.maketrans({"−": "-", "–": "-"} | dict.fromkeys("'’ \xa0\u202f\u2009\ufeff\u200b"))


def is_number(cell: str) -> bool:
    return len(cell) < 400 and _NUMBER.fullmatch(cell) is not None


def is_missing(cell: str) -> bool:
    return cell.lower() in _MISSING


def split(line: str, delimiter: str | None) -> list[str]:
    """The line's cells, without their quotes and the blanks around them."""
    if delimiter is None:
        return [quoted or bare for quoted, bare in _BLANK_SEPARATED.findall(line)]
    cells = line.split(delimiter)
    if '"' in line:
        try:
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        except csv.Error:
            return [line]
    return [cell.strip() for cell in cells]


@dataclass(frozen=True, slots=True)
class Dialect:
    delimiter: str | None
    decimal_comma: bool = False
    grouping_points: bool = False
    """Whether a point groups thousands. Some files with decimal commas have points in their times."""

    @staticmethod
    def of(delimiter: str | None, cells: Iterable[str]) -> "Dialect":
        """The dialect that these cells, from the columns of numbers, are written in."""
        numbers = list(filter(is_number, dict.fromkeys(cells)))
        commas = [cell for cell in numbers if "," in cell]
        points = [cell for cell in numbers if "." in cell]
        if delimiter == ";" and not points and not commas:
            return Dialect(delimiter, True)  # whole numbers so far; this reads either mark
        if all(_GROUPED[","].fullmatch(cell) for cell in commas) and (
            delimiter == "," or not commas or any(cell.rfind(".") > cell.rfind(",") for cell in points)
        ):
            return Dialect(delimiter)
        if len(commas) * 20 < len(points):  # a few damaged rows
            return Dialect(delimiter)
        return Dialect(delimiter, True, bool(points) and all(map(_GROUPED["."].fullmatch, points)))

    def number(self, cell: str) -> float:
        """The cell's value: NaN if it is missing, and infinite for "nan". Raises ValueError for text."""
        if self.grouping_points:
            cell = cell.replace(".", "")
        try:
            value = float(cell.replace(",", ".") if self.decimal_comma else cell)
            return math.inf if math.isnan(value) else value
        except ValueError:
            if is_missing(cell):
                return math.nan
        cell = unicodedata.normalize("NFKC", cell).translate(_ORNAMENTS)
        if negative := _ACCOUNTED.fullmatch(cell):
            cell = "-" + (negative[1] or negative[2])
        mark = "." if self.decimal_comma else ","
        if _GROUPED[mark].fullmatch(cell):
            cell = cell.replace(mark, "")
        return float(cell.replace(",", ".") if self.decimal_comma else cell)

    def describe(self) -> str:
        names = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars", None: "blanks"}
        return f"separated by {names[self.delimiter]}" + ", with decimal commas" * self.decimal_comma
