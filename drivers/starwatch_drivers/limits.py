"""The sizes beyond which input is refused."""

MAX_SENSORS = 4096
MAX_ID_LENGTH = 256
MAX_DEVICE_FRAME_BYTES = 4096
MAX_LINE_BYTES = 1 << 20
MAX_CONFIG_BYTES = 1 << 20
MAX_COMMAND_BYTES = 1 << 16
MAX_LINKS = 1_000_000
MAX_ARCHIVE_MEMBERS = 100_000
MAX_UNPACKED_BYTES = 32 << 30
"""Of all the archives of one recording. A day of nine units at 200 Hz is 10 GiB of CSV."""
MAX_PACKING_RATIO = 1100
"""Deflate cannot pass it, but bzip2 and LZMA can. Recordings pack about tenfold."""
MAX_WORKBOOK_BYTES = 512 << 20
MAX_UNPACKED_WORKBOOK_BYTES = 4 << 30
MAX_SHEET_CELLS = 64 << 20
"""Excel's million rows, at 64 columns."""
SPARE_WORKBOOK_CELLS, MAX_CELLS_PER_BYTE = 2 << 20, 10
"""All sheets together may span the first, and the second for each byte of the file. A number takes bytes."""
