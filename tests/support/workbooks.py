"""Workbooks and archives, as other programs write them."""

import zipfile
from xml.sax.saxutils import escape, quoteattr

import openpyxl
import xlwt

SUFFIXES = (".xlsx", ".xls", ".ods")
_ODS = "application/vnd.oasis.opendocument.spreadsheet"
_SPACES = " ".join(
    f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"' for name in ("office", "table", "text")
)


def as_cells(text):
    """The rows of a table of commas, with numbers as numbers."""

    def value(cell):
        try:
            return float(cell)
        except ValueError:
            return cell.strip('"')

    return [list(map(value, line.split(","))) for line in text.splitlines()]


def archive(path, members, compression=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(path, "w", compression) as file:
        for name, content in members.items():
            file.writestr(name, content)
    return path


def workbook(path, sheets):
    """``sheets`` maps each name to its rows."""
    if path.suffix == ".xlsx":
        book = openpyxl.Workbook(write_only=True)
        for name, rows in sheets.items():
            sheet = book.create_sheet(name)
            for row in rows:
                sheet.append(row)
        book.save(path)
    elif path.suffix == ".xls":
        book = xlwt.Workbook()
        for name, rows in sheets.items():
            sheet = book.add_sheet(name)
            for number, row in enumerate(rows):
                for column, cell in enumerate(row):
                    sheet.write(number, column, cell)
        book.save(path)
    else:
        tables = "".join(
            f"<table:table table:name={quoteattr(name)}>{''.join(map(_ods_row, rows))}</table:table>"
            for name, rows in sheets.items()
        )
        body = f"<office:body><office:spreadsheet>{tables}</office:spreadsheet></office:body>"
        content = f"<office:document-content {_SPACES}>{body}</office:document-content>"
        archive(path, {"mimetype": _ODS, "content.xml": content, "META-INF/manifest.xml": "<manifest/>"})
    return path


def _ods_row(row):
    cells = (
        f'<table:table-cell office:value-type="string"><text:p>{escape(cell)}</text:p></table:table-cell>'
        if isinstance(cell, str)
        else f'<table:table-cell office:value-type="float" office:value="{cell!r}"/>'
        for cell in row
    )
    return f"<table:table-row>{''.join(cells)}</table:table-row>"
