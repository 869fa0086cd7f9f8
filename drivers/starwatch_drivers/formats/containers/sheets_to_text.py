"""A program: it writes a workbook's sheets into a zip archive, as text with tabs between the cells.

Members are numbered, and have the sheet's name as their comment. On failure it prints why, and exits 1.
"""

import csv
import datetime
import io
import resource
import sys
import zipfile
from pathlib import Path

from starwatch_drivers.limits import MAX_SHEET_CELLS

_MEMORY_BYTES = 4 << 30  # twice what the library takes for the largest sheet


def _text(cell: object) -> object:
    if isinstance(cell, float):
        return int(cell) if cell.is_integer() else cell
    if isinstance(cell, datetime.timedelta):
        return f"{cell.total_seconds():f} sec"
    if type(cell) is datetime.date:  # as the library gives a time that falls on midnight
        return f"{cell} 00:00:00"
    return cell


def convert(source: Path, target: Path) -> None:
    from python_calamine import CalamineWorkbook, SheetTypeEnum

    with source.open("rb") as file, zipfile.ZipFile(target, "w") as archive:
        workbook = CalamineWorkbook.from_filelike(file)  # by its bytes, whatever its suffix
        for number, about in enumerate(workbook.sheets_metadata):
            if about.typ != SheetTypeEnum.WorkSheet:
                continue
            sheet = workbook.get_sheet_by_index(number)
            if sheet.height * sheet.width > MAX_SHEET_CELLS:
                raise ValueError(f"sheet {about.name} spans over the limit of {MAX_SHEET_CELLS:,} cells")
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
    _limit(resource.RLIMIT_AS, _MEMORY_BYTES)
    _limit(resource.RLIMIT_CORE, 0)
    try:
        convert(Path(sys.argv[1]), Path(sys.argv[2]))
    except Exception as error:
        print(error)
        sys.exit(1)
