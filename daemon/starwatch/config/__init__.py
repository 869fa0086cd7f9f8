"""The config file: its tables and its loader."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from starwatch.config.loader import load_config
    from starwatch.config.root import Config

__all__ = ["Config", "load_config"]

# Loaded on first use, so that the pipeline can import its own tables without those of every driver.
_HOMES = {"Config": "root", "load_config": "loader"}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
