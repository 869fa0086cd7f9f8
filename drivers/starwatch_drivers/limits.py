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
MAX_WORKBOOK_BYTES = 512 << 20
MAX_UNPACKED_WORKBOOK_BYTES = 4 << 30
MAX_SHEET_CELLS = 64 << 20
"""Excel's million rows, at 64 columns."""
