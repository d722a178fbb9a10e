"""What the sections of a scenario file have in common."""

from typing import Literal, get_args, get_origin

from pydantic import BaseModel, ConfigDict, ValidationInfo, field_validator

from .spelling import truth


class Section(BaseModel):
    """A table of a scenario file. Each field's description is the help text of its option."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        coerce_numbers_to_str=True,
        defer_build=True,
    )

    @field_validator("*", mode="before")
    @classmethod
    def _read_as_meant(cls, value: object, info: ValidationInfo) -> object:
        assert info.field_name is not None
        annotation = cls.model_fields[info.field_name].annotation
        kinds: tuple[object, ...] = (annotation, *get_args(annotation))
        if isinstance(value, bool) and bool not in kinds:
            raise ValueError("this takes a value, not true or false")
        if isinstance(value, str) and bool in kinds and (answer := truth(value)) is not None:
            return answer
        if isinstance(value, str) and any(get_origin(kind) is Literal for kind in kinds):
            return value.strip().lower()
        return value
