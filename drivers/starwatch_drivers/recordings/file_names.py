"""From what a user names to the files meant."""

import glob
import os
from collections.abc import Iterable
from pathlib import Path

from starwatch_drivers.common.ordering import natural_order
from starwatch_drivers.errors import InputError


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
