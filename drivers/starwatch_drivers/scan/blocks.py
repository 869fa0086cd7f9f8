"""Config, as TOML."""

import json
from collections.abc import Mapping
from typing import Any


def table_lines(header: str, keys: Mapping[str, Any]) -> list[str]:
    """``header`` is such as ``[mqtt]`` or ``[[sources]]``. A table in it gets a header of its own."""
    inner = {key: value for key, value in keys.items() if isinstance(value, dict)}
    lines = [header, *(f"{key} = {_value(value)}" for key, value in keys.items() if key not in inner)]
    for key, table in inner.items():
        lines += [
            "",
            f"[{header.strip('[]')}.{key}]",
            *(f"{k} = {_value(value)}" for k, value in table.items()),
        ]
    return lines


def _value(value: object) -> str:
    if isinstance(value, dict):
        return f"{{ {', '.join(f'{key} = {_value(inner)}' for key, inner in value.items())} }}"
    if not isinstance(value, list):
        return json.dumps(value, ensure_ascii=False)
    items = list(map(_value, value))
    if len(items) > 1 and max(map(len, items)) > 20:
        return "[\n" + "".join(f"    {item},\n" for item in items) + "]"
    return f"[{', '.join(items)}]"
