"""From what a user names to the files meant."""

import glob
import os
from collections.abc import Iterable
from pathlib import Path

from starwatch_drivers.common.ordering import natural_order
from starwatch_drivers.errors import InputError

SUFFIXES = (".csv", ".tsv", ".txt", ".tab", ".dat", ".log", ".sw12", ".mcap")
"""Those that are looked at in a folder."""


def _unpacked(path: Path) -> Path:
    return path.with_suffix("") if path.suffix.lower() == ".gz" else path


def suffix(path: Path) -> str:
    return _unpacked(path).suffix.lower()


def stem(path: Path) -> str:
    """The name without its suffix and .gz, in a form that JSON can hold."""
    return as_text(_unpacked(path).stem)


def as_text(name: str) -> str:
    return os.fsencode(name).decode("utf-8", "replace")


def expand(paths: Iterable[Path | str]) -> list[Path]:
    """The files and folders named, with patterns filled in, each once. All exist and may be read."""
    found: dict[Path, Path] = {}
    for path in map(Path, paths):
        try:
            matches = [path]
            if not path.exists():
                matches = [Path(match) for match in sorted(glob.glob(str(path)), key=natural_order)]  # noqa: PTH207
        except (OSError, ValueError) as error:
            reason = getattr(error, "strerror", error)
            raise InputError(
                f"{path}: cannot be read ({reason}). Check the path and its permissions."
            ) from None
        if not matches:
            raise InputError(f"{path}: there is no such file or folder. Check the path.")
        for match in matches:
            if not os.access(match, os.R_OK):
                raise InputError(f"{match}: cannot be read (permission denied). Check its permissions.")
            found.setdefault(match.resolve(), match)
    return list(found.values())


def inside(folder: Path, *, any_suffix: bool) -> tuple[list[Path], list[Path]]:
    """The files in a folder that may be recordings, and its subfolders. Hidden ones are left out."""
    try:
        entries = [entry for entry in folder.iterdir() if not entry.name.startswith((".", "~$", "__MACOSX"))]
    except OSError as error:
        raise InputError(f"{folder}: cannot be listed ({error.strerror}). Check its permissions.") from None
    entries.sort(key=lambda entry: natural_order(entry.name))
    files = [entry for entry in entries if entry.is_file() and (any_suffix or suffix(entry) in SUFFIXES)]
    present = set(files)
    files = [file for file in files if _unpacked(file) == file or _unpacked(file) not in present]
    return files, [entry for entry in entries if entry.is_dir()]
