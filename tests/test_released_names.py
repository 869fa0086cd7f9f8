"""Every name that a release had in an ``__all__`` still imports from where it was."""

from importlib import import_module

import pytest

from tests.support.stored import STORED

RELEASED = [line.split() for line in (STORED / "released-names.txt").read_text().splitlines()]


@pytest.mark.parametrize(("module", "names"), [(module, names) for module, *names in RELEASED])
def test_released_names_still_import(module, names):
    imported = import_module(module)
    assert [name for name in names if not hasattr(imported, name)] == []
