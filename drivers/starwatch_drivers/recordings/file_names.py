"""From what a user names to the files meant."""

import glob
import os
from collections.abc import Collection, Iterable
from pathlib import Path

from starwatch_drivers.common.ordering import natural_order
from starwatch_drivers.errors import InputError
from starwatch_drivers.formats.input_file import InputFile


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


def inside(folder: Path, suffixes: Collection[str] | None) -> tuple[list[Path], list[Path]]:
    """The files in a folder that may be recordings, and its subfolders. Hidden ones are left out."""
    try:
        entries = [entry for entry in folder.iterdir() if not entry.name.startswith((".", "~$", "__MACOSX"))]
    except OSError as error:
        raise InputError(f"{folder}: cannot be listed ({error.strerror}). Check its permissions.") from None
    entries.sort(key=lambda entry: natural_order(entry.name))
    files = [InputFile(entry) for entry in entries if entry.is_file()]
    files = [file for file in files if suffixes is None or file.suffix in suffixes]
    unpacked = {file.path for file in files if file.path == file.unpacked_path}
    paths = [file.path for file in files if file.path in unpacked or file.unpacked_path not in unpacked]
    return paths, [entry for entry in entries if entry.is_dir()]
