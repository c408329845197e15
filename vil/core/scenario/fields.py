"""The kinds of value that a scenario's keys take. Their limits lie well beyond real use."""

from typing import Annotated, Any

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    model_validator,
)

MAX_LENGTH_M = 500_000
MAX_TIME_S = 86_400


def _as_text(value: Any) -> Any:
    return str(value) if type(value) is int else value


def _lower_case(value: Any) -> Any:
    return value.lower() if isinstance(value, str) else value


ANY_CASE = BeforeValidator(_lower_case)
"""For a key that takes one of a few words."""
Id = Annotated[str, BeforeValidator(_as_text), Field(min_length=1, max_length=31)]
Distance = Annotated[float, Field(gt=0, le=MAX_LENGTH_M)]
Duration = Annotated[float, Field(ge=0, le=MAX_TIME_S)]
Deadline = Annotated[float, Field(gt=0, le=MAX_TIME_S)]
Count = Annotated[int, Field(ge=0)]
Limit = Annotated[float, Field(ge=0)]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _empty_means_default(cls, data: Any) -> Any:
        """A key with nothing after it (`lights:`) is as good as absent."""
        if isinstance(data, dict):
            return {k: v for k, v in data.items() if v is not None or k not in cls.model_fields}
        return data
