"""What to say of a message whose keys name no vector: the keys that it has, and a ``keys`` line to paste."""

import json
import re
from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np

from starwatch_drivers.common.wording import listed, quoted
from starwatch_drivers.quantities import at_rest, column_names
from starwatch_drivers.quantities import vocabulary as words
from starwatch_drivers.quantities.plausible import ABSURD

MAX_VALUES, MAX_DEPTH, MAX_TRIPLES, MAX_PATH_LENGTH = 256, 8, 8, 256
"""A refusal looks no further, so that it stays cheap."""
Numbers = dict[str, float | None]
"""A message's values by path. Those that are no numbers are None."""
_X = re.compile(r"[xX]")


def numbers_by_path(node: object, above: str = "") -> Numbers:
    return dict(islice(_leaves(node, (above,) if above else (), MAX_DEPTH), MAX_VALUES))


def gravity_paths(values: Numbers) -> list[str] | None:
    """The first three that could be the axes of a vector, and are as long as gravity in a usual unit."""
    numbers = {
        path: number
        for path, number in values.items()
        if number is not None and not words.NOT_A_READING.search(".".join(path.split(".")[-2:]))
    }
    triples = (three for three in _triples(list(numbers)) if all(path in numbers for path in three))
    for three in islice(triples, MAX_TRIPLES):
        is_another = (part := column_names.component(three[0])) and part.kind in ("mag", "gyro")
        if not is_another and at_rest.accel_unit(np.array([[numbers[path] for path in three]])):
            return three
    return None


def keys_reason(values: Numbers, wanted: Sequence[str], three: list[str] | None) -> str:
    """``wanted`` are the paths that the source gives, and ``three`` what ``gravity_paths`` found.

    It ends with the line to paste.
    """
    seen = listed(sorted(values, key=lambda path: values[path] is None))
    lack = next((f"lack {quoted(path)}" for path in wanted if path not in values), "name no vector")
    return f"its keys ({seen}) {lack}. {keys_cure(three)}"


def keys_cure(three: list[str] | None) -> str:
    x, y, z = (json.dumps(path, ensure_ascii=False) for path in three or ("KEY_X", "KEY_Y", "KEY_Z"))
    cure = "Three are as long as gravity. If they are its acceleration, give the source"
    if not three:
        cure = "No three look like gravity, and angles alone will not do. If it has an acceleration, name it:"
    return f"{cure} keys = {{ ax = {x}, ay = {y}, az = {z} }}"


def _leaves(node: object, path: tuple[str, ...], depth: int) -> Iterator[tuple[str, float | None]]:
    if not isinstance(node, dict | list) or not node or not depth:
        yield ".".join(path)[:MAX_PATH_LENGTH], _number(node)
        return
    for key, value in node.items() if isinstance(node, dict) else enumerate(node):
        yield from _leaves(value, (*path, str(key)[:MAX_PATH_LENGTH]), depth - 1)


def _number(value: object) -> float | None:
    try:
        number = float(value) if isinstance(value, int | float | str) and type(value) is not bool else None
    except ValueError:
        return None
    return number if number is not None and abs(number) < ABSURD else None


def _triples(paths: list[str]) -> Iterator[list[str]]:
    """Paths that differ only by x, y and z, and then those that differ only by a last digit."""
    for path in paths:
        for x in _X.finditer(path):
            yield [path[: x.start()] + axis + path[x.end() :] for axis in ("xyz" if x[0] == "x" else "XYZ")]
    for path in paths:
        digits = {"0": "0123", "1": "1230"}.get(path[-1:], "")
        if digits and path[:-1] + digits[3] not in paths:
            yield [path[:-1] + digit for digit in digits[:3]]
