"""Excel and OpenDocument workbooks, as a folder with a table for each sheet."""

import os
import re
import subprocess
import sys
import zipfile
from functools import partial
from pathlib import Path

from starwatch_drivers.common.wording import printable
from starwatch_drivers.errors import InputError
from starwatch_drivers.formats.containers import sheets_to_text, zip_archive
from starwatch_drivers.formats.file_format import Container, ReadJob
from starwatch_drivers.formats.input_file import Folder, InputFile, scratch_copy
from starwatch_drivers.limits import MAX_UNPACKED_WORKBOOK_BYTES, MAX_WORKBOOK_BYTES
from starwatch_drivers.quantities import column_names

_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_FIRST_MEMBER = re.compile(rb"\[Content_Types\]\.xml|_rels/|docProps/|xl/|mimetype.*spreadsheet", re.DOTALL)
_FIRST_NAME_AT = 30
_UNNAMED_SHEET = re.compile(
    r"(?:sheet|tabelle|feuille?|hoja|foglio|blad|planilha|arkusz|лист|工作表) ?\d*", re.I
)
_CURE = "Save its sheets as CSV, and name those."


class Workbook(Container):
    suffixes = (".xlsx", ".xlsm", ".xls", ".ods")

    def recognises(self, file: InputFile) -> bool:
        """By its bytes, since programs also give these suffixes to text."""
        if file.head.startswith(zip_archive.MAGIC):
            return file.suffix in self.suffixes or bool(_FIRST_MEMBER.match(file.head, _FIRST_NAME_AT))
        return file.head.startswith(_OLD_EXCEL)

    def open(self, file: InputFile, job: ReadJob) -> Folder:
        with file.on_disk() as path:
            _check_size(path, file)
            archive = _converted(path, file.path)
        sheets = {member.comment.decode(): member for member in archive.infolist()}
        folder = Folder(file.path, file.stem, "workbook")
        unnamed = list(filter(_UNNAMED_SHEET.fullmatch, sheets))
        for name, member in sheets.items():
            shown = printable(name).replace("/", "_").lstrip(".")
            if len(sheets) == 1:  # it stands for the workbook, also among that file's siblings
                path, siblings = file.path, file.folder
                is_telling = column_names.kind_of(name)[0] and not column_names.kind_of(file.stem)[0]
                stem = f"{file.stem}_{shown}" if is_telling else file.stem
            else:
                path, siblings = file.path / (shown or "_"), folder
                stem = file.stem if unnamed == [name] else shown
            opener = partial(zip_archive.open_member, archive, member, path)
            folder.add(InputFile(path, siblings, opener, read_as=f"{stem}.csv"))
        return folder


def _check_size(path: Path, file: InputFile) -> None:
    unpacked_bytes = 0
    if file.head.startswith(zip_archive.MAGIC):
        with zip_archive.open_archive(path, file.path) as archive:
            unpacked_bytes = sum(member.file_size for member in archive.infolist())
    if path.stat().st_size > MAX_WORKBOOK_BYTES or unpacked_bytes > MAX_UNPACKED_WORKBOOK_BYTES:
        raise InputError(
            f"{file.path}: it is over the limit for a workbook, of {MAX_WORKBOOK_BYTES >> 20} MiB or "
            f"{MAX_UNPACKED_WORKBOOK_BYTES >> 30} GiB unpacked. {_CURE}"
        )


def _converted(path: Path, shown: Path) -> zipfile.ZipFile:
    """The sheets as text. A process of its own does it, since the library aborts when it lacks memory."""
    with scratch_copy(iter(())) as output:
        command = [
            sys.executable,
            "-P",
            "-m",
            sheets_to_text.__name__,
            str(path.absolute()),
            str(output),
            str(os.getpid()),
        ]
        done = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, check=False)
        if done.returncode:
            said = printable(done.stdout.decode(errors="replace").strip()[:200])
            reason = said or "it is damaged, or has a stray cell very far from the others"
            raise InputError(f"{shown}: the workbook cannot be read ({reason}). {_CURE}")
        return zip_archive.open_archive(output, shown)
