"""Users' text in a CSV file that may be opened in a spreadsheet."""

from functools import lru_cache


@lru_cache(maxsize=8192)  # an export asks for the same ids in every snapshot
def text_cell(text: str) -> str:
    """A CSV cell, quoted if need be, that a spreadsheet will not run as a formula."""
    if text.lstrip().startswith(("=", "+", "-", "@")) or text.startswith(("\t", "\r", "\n")):
        text = "'" + text
    if any(char in text for char in ',;"\t\r\n') or text != text.strip():
        text = '"' + text.replace('"', '""') + '"'
    return text
