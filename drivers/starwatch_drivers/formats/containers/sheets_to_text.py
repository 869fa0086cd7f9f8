"""A program: it writes a workbook's sheets into a zip archive, as text with tabs between the cells.

Members are numbered, and have the sheet's name as their comment. On failure it prints why, and exits 1.
It ends with its parent, whose process id is its last argument.
"""

import csv
import ctypes
import datetime
import io
import os
import resource
import signal
import sys
import zipfile
from pathlib import Path

from starwatch_drivers.limits import MAX_CELLS_PER_BYTE, MAX_SHEET_CELLS, SPARE_WORKBOOK_CELLS

_MEMORY_BYTES = 4 << 30  # twice what the library takes for the largest sheet
_BASE_BYTES, _BYTES_PER_CELL = 100 << 20, 64  # for Python itself, and twice what the library takes for a cell
_SET_PARENT_DEATH_SIGNAL = 1  # prctl(2)


def _text(cell: object) -> object:
    if isinstance(cell, float):
        return int(cell) if cell.is_integer() else cell
    if isinstance(cell, datetime.timedelta):
        return f"{cell.total_seconds():f} sec"
    if type(cell) is datetime.date:  # as the library gives a time that falls on midnight
        return f"{cell} 00:00:00"
    return cell


def convert(source: Path, target: Path, most_cells: int) -> None:
    from python_calamine import CalamineWorkbook, SheetTypeEnum

    with source.open("rb") as file, zipfile.ZipFile(target, "w") as archive:
        workbook = CalamineWorkbook.from_filelike(file)  # by its bytes, whatever its suffix
        cells = 0
        for number, about in enumerate(workbook.sheets_metadata):
            if about.typ != SheetTypeEnum.WorkSheet:
                continue
            sheet = workbook.get_sheet_by_index(number)
            if sheet.height * sheet.width > MAX_SHEET_CELLS:
                raise ValueError(f"sheet {about.name} spans over the limit of {MAX_SHEET_CELLS:,} cells")
            if (cells := cells + sheet.height * sheet.width) > most_cells:
                raise ValueError(
                    f"its sheets span over {most_cells:,} cells, the limit for a file of its size"
                )
            if sheet.height:
                member = zipfile.ZipInfo(str(number))
                member.comment = about.name[:200].encode()
                with io.TextIOWrapper(
                    archive.open(member, "w", force_zip64=True), "utf-8", newline=""
                ) as text:
                    writer = csv.writer(text, delimiter="\t", lineterminator="\n")
                    writer.writerows(map(_text, row) for row in sheet.iter_rows())


def _limit(kind: int, size: int) -> None:
    present = resource.getrlimit(kind)
    if present[0] == resource.RLIM_INFINITY or present[0] > size:
        resource.setrlimit(kind, (size, present[1]))


if __name__ == "__main__":
    source, target, parent = Path(sys.argv[1]), Path(sys.argv[2]), int(sys.argv[3])
    ctypes.CDLL(None).prctl(_SET_PARENT_DEATH_SIGNAL, signal.SIGKILL)
    if os.getppid() != parent:
        sys.exit(1)
    most_cells = SPARE_WORKBOOK_CELLS + MAX_CELLS_PER_BYTE * source.stat().st_size
    # The library fills in a sheet's empty cells before it tells their number, so only this can stop it.
    _limit(resource.RLIMIT_AS, min(_MEMORY_BYTES, _BASE_BYTES + _BYTES_PER_CELL * most_cells))
    _limit(resource.RLIMIT_CORE, 0)
    try:
        convert(source, target, most_cells)
    except Exception as error:
        print(error)
        sys.exit(1)
