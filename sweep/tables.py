"""The tables of a config: their keys in any letter case, and errors that say where and why."""

from collections.abc import Mapping
from typing import TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError, model_validator
from pydantic_core import ErrorDetails

from problems.errors import InputError, unknown


class ConfigTable(BaseModel):
    model_config = ConfigDict(strict=True, frozen=True, allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, table: object) -> object:
        if not isinstance(table, Mapping):
            raise InputError(f"must be a table, not {table!r}")
        keys: dict[str, object] = {}
        for written, value in table.items():
            key = str(written).lower() if str(written).lower() in cls.model_fields else str(written)
            if key not in cls.model_fields and cls.model_config.get("extra") != "allow":
                raise unknown("key", key, cls.model_fields)
            if key in keys:
                raise InputError(f"{key} is given twice")
            keys[key] = value
        return keys


T = TypeVar("T", bound=ConfigTable)


def validated(shape: type[T], table: object) -> T:
    try:
        return shape.model_validate(table)
    except ValidationError as error:
        raise InputError("\n".join(map(_explain, error.errors()[:10]))) from None


def _explain(error: ErrorDetails) -> str:
    steps = (f"[{step + 1}]" if isinstance(step, int) else f".{step}" for step in error["loc"])
    if error["type"] == "value_error":
        cause = str(error["ctx"]["error"])
    elif error["type"] == "missing":
        cause = "this is required"
    else:
        cause = error["msg"].replace("Input should", "must") + f", not {error['input']!r:.60}"
    return f"{''.join(steps).lstrip('.')}: {cause}".removeprefix(": ")
