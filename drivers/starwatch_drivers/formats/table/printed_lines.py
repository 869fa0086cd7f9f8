"""Lines saved from a serial monitor, which are read as ``scan`` would read them from the board."""

import re
from collections.abc import Sequence
from pathlib import Path

from starwatch_drivers.codecs.framing import without_colours
from starwatch_drivers.codecs.settings import VECTORS as AXES
from starwatch_drivers.codecs.settings import TextFormat
from starwatch_drivers.codecs.text import SEPARATOR, Templates
from starwatch_drivers.errors import InputError
from starwatch_drivers.formats.file_format import ReadJob
from starwatch_drivers.formats.refusals import NotARecordingError
from starwatch_drivers.formats.table.columns.stated import Stated
from starwatch_drivers.formats.table.logs import Log
from starwatch_drivers.lines.guess import NamedLines, UnsureError, name_lines
from starwatch_drivers.lines.shapes import LONGEST_LINE, NUMBER, text_lines
from starwatch_drivers.quantities import column_names
from starwatch_drivers.quantities.unit_names import VECTORS

_LABELLED_NUMBER = re.compile(
    r"(?<![\w:-])[A-Za-z][\w\[\]]{0,40}[)\"]? *[:=] *[-+\[(]? *\d|[A-Za-z)] ?\[ *[-+]?[\d.]+,|\b[A-Za-z]+:$"
)
"""What no table's rows have: a label before a value, before a list of them, or above them."""
_LEAST_LABELLED_SHARE = 0.25
"""Of the lines, since a heading may stand above three."""


def printed_log(path: Path, head: Sequence[str], job: ReadJob, *, is_last_resort: bool = False) -> Log | None:
    """How to read a file with no header, if its first lines are a board's. Raises InputError.

    Numbers with no labels may be a table's. They are guessed only as the last resort, and only with a rate,
    which says that none of them is the time.
    """
    if job.options.columns or (is_last_resort and not job.options.rate_hz):
        return None
    if not (named := _named(path, head, is_last_resort=is_last_resort)):
        return None
    form, options = TextFormat(lines=tuple(named.template)), job.options
    if not (named.time or options.rate_hz or job.only):
        raise InputError(f"{path}: a board's lines with no time. Give the samples a second with --rate.")
    axes = [axis for kind, own in zip(VECTORS, AXES, strict=True) if kind in named.units for axis in own]
    names = [name for name in ("sensor", "t", "counter", *axes) if name in form.names()]
    templates, units, doubts = Templates(form), dict(named.units), [note.rstrip(".") for note in named.notes]
    # Boards print signed counts. In a table, counts that are never negative would be doubted.
    if per_g := options.accel_unit is None and options.zero is None and not job.only and named.counts_per_g:
        units["accel"] = "g"
        doubts.append(f"its acceleration is taken for {per_g:g} counts per g. If wrong, give --accel-unit")

    def row(line: str) -> Sequence[object] | None:
        line = without_colours(line.encode(errors="replace")).decode().strip()
        if not (samples := line and templates.texts(line)):
            return None
        texts = samples[-1]
        in_g = {axis: float(texts[axis]) / per_g for axis in AXES[0] if per_g and axis in texts}
        return [in_g.get(name, texts.get(name, "")) for name in names]

    header = [named.time if name == "t" and named.time else name for name in names]
    return Log(Stated("a board's lines", units=units, doubts=doubts), header, row)


def _named(path: Path, head: Sequence[str], *, is_last_resort: bool) -> NamedLines | None:
    if any(map(_is_a_header, head)):
        return None
    lines = text_lines("\n".join(["", *head]).encode(errors="replace"), len(head))
    labelled = sum(bool(_LABELLED_NUMBER.search(line)) for line in lines)
    if not is_last_resort and labelled <= _LEAST_LABELLED_SHARE * sum(map(bool, lines)):
        return None
    try:
        return name_lines(lines)
    except UnsureError as error:
        if is_last_resort or not error.template:
            return None
        cure = error.cure or "Save them as a table, under a header such as ax,ay,az,mx,my,mz."
        raise NotARecordingError(f"{path}: a board's lines, but {error}. {cure}", is_table=True) from None


def _is_a_header(line: str) -> bool:
    """Whether it names three axes, and gives no value for them."""
    line = line[:LONGEST_LINE]
    if _LABELLED_NUMBER.search(line):
        return False
    cells = SEPARATOR.split(line)
    names = [cell for cell in cells if not NUMBER.fullmatch(cell)]
    return sum(bool(column_names.component(name)) for name in names) >= max(3, 2 * (len(cells) - len(names)))
