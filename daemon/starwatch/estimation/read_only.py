"""The values that pass from stage to stage."""

from dataclasses import dataclass
from typing import TypeVar, dataclass_transform

_Value = TypeVar("_Value")


@dataclass_transform(eq_default=False, frozen_default=True)
def read_only(kind: type[_Value]) -> type[_Value]:
    """Make a dataclass whose fields are never set again.

    It is mypy that sees to that. Python's own check makes a value four times as slow to build, and a tick
    builds dozens.
    """
    return dataclass(eq=False)(kind)
