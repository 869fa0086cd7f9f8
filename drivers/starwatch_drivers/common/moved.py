"""Keeping a released module importable under its old name after it has moved."""

import sys
from collections.abc import Mapping
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType


class MovedModules:
    """An import finder and loader that answers each old name with the module at its new one."""

    def __init__(self, new_names: Mapping[str, str]) -> None:
        self._new_names = new_names

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        # Any object with the two methods below is a loader. Its base class would slow every start.
        return ModuleSpec(name, self) if name in self._new_names else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        """Python's empty default will do, since ``exec_module`` replaces it."""

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(self._new_names[module.__name__])


def keep_importable(new_names: Mapping[str, str]) -> None:
    """``new_names`` maps each old dotted name to the present one."""
    sys.meta_path.append(MovedModules(new_names))
