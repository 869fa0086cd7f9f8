"""What every table of the config has in common."""

from pathlib import Path
from typing import Annotated

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, StringConstraints, ValidationInfo

from starwatch_drivers.limits import MAX_ID_LENGTH


class Settings(BaseModel):
    """A table of the config: immutable, with no unknown key and no NaN.

    A key's docstring describes it in the schema. ``schemas/generate.py`` reads those, since pydantic's
    ``use_attribute_docstrings`` would parse the source at every start.
    """

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        defer_build=True,
        populate_by_name=True,  # so that what dict() and model_dump() give is a valid table again
    )


def _beside_config(path: Path, info: ValidationInfo) -> Path:
    folder: Path = (info.context or {}).get("folder", Path())
    return folder / path.expanduser()


def _number_as_text(value: object) -> object:
    return str(value) if type(value) is int else value


ConfigPath = Annotated[Path, AfterValidator(_beside_config)]
"""A path, taken relative to the ``folder`` in the validation context."""

SensorId = Annotated[
    str, StringConstraints(min_length=1, max_length=MAX_ID_LENGTH), BeforeValidator(_number_as_text)
]
