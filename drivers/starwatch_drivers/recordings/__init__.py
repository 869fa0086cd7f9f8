"""Finding the files that a user means, and merging them into one recording."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from starwatch_drivers.formats.read_settings import ReadOptions
    from starwatch_drivers.recordings.recording import Recording, open_recording

__all__ = ["ReadOptions", "Recording", "open_recording"]


def __getattr__(name: str) -> object:
    # Loaded on first use, so that a config can be checked without the readers.
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    module = "formats.read_settings" if name == "ReadOptions" else "recordings.recording"
    return getattr(import_module(f"starwatch_drivers.{module}"), name)
