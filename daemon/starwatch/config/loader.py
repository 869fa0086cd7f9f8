"""Reading a config file."""

import os
import re
import tomllib
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from starwatch.config.environment import apply_overrides
from starwatch.config.places import MAX_KEY_PARTS, Place, line_of, line_of_overlong_key, spell
from starwatch.config.problems import first_problem, overlooked_problems
from starwatch.config.root import Config
from starwatch_drivers.common.text_files import read_text
from starwatch_drivers.errors import InputError
from starwatch_drivers.limits import MAX_CONFIG_BYTES


def load_config(path: str | os.PathLike[str], *, need_sources: bool = True) -> Config:
    """The config in a TOML file, with the ``STARWATCH_`` variables applied. Raises ``InputError``."""
    path = Path(path)
    text = read_text(path, MAX_CONFIG_BYTES)
    document = _parse(text, path)
    origins = apply_overrides(document, os.environ, Config.model_fields)

    def refusal(place: Place, problem: str) -> InputError:
        return InputError(
            ": ".join(filter(None, [_origin(place, path, text, origins), spell(place), problem]))
        )

    try:
        config = Config.model_validate(document, context={"folder": path.absolute().parent})
    except ValidationError as error:
        raise refusal(*first_problem(error, Config, document)) from None
    except RuntimeError:  # what pathlib raises for ~name
        raise InputError(f"{path}: a path starts with ~ and an unknown user; write it in full") from None
    if overlooked := next(overlooked_problems(document, config), None):
        raise refusal(*overlooked)
    if need_sources and not config.sources:
        raise InputError(
            f"{path}: sources: there is none; add a [[sources]] table (starwatch scan writes one)"
        )
    return config


def _parse(text: str, path: Path) -> dict[str, Any]:
    if line := line_of_overlong_key(text):
        raise InputError(
            f"{path}, line {line}: a key has over {MAX_KEY_PARTS} dotted parts; this is not a config"
        )
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{path}: the brackets are nested too deeply; this is not a config") from None
    except ValueError as error:
        cause, _, position = str(error).partition(" (at ")
        lines = text.rstrip("\n").split("\n")
        found = re.match(r"line (\d+)", position)
        number = min(int(found[1]), len(lines)) if found else len(lines)
        cure = _syntax_cure(cause, lines[number - 1])
        raise InputError(f"{path}, line {number}: not valid TOML: {cause}. {cure}") from None


def _syntax_cure(cause: str, line: str) -> str:
    if "twice" in cause or "overwrite" in cause:
        return "Give each key and each [table] once; a table that repeats is written [[sources]]"
    if re.search(r"[^\S \t]|[\u200b\ufeff]", line):
        return (
            "The line holds a no-break or invisible space, as pasted text often does; type its spaces again"
        )
    if line.startswith("```"):
        return "Remove the lines of backticks"
    if "\\" in line:
        return "Put text that holds backslashes in 'single quotes'"
    if re.search("[“”„‘’]", line):  # noqa: RUF001
        return "Replace the curly quotes with straight ones"
    if re.search(r"=\s*-?\d+,\d", line):
        return "Write numbers with a decimal point"
    return 'Write key = value, with "text" in quotes, and true and false in lower case'


def _origin(place: Place, path: Path, text: str, origins: dict[Place, str]) -> str:
    """The variable, or else the file and line, that gave the value at ``place``."""
    for changed, variable in origins.items():
        if place[: len(changed)] == changed:
            return variable
    line = line_of(place, text)
    where = f"{path}, line {line}" if line else str(path)
    inside = [variable for changed, variable in origins.items() if place and changed[: len(place)] == place]
    return f"{where} (with {', '.join(inside)})" if inside else where
