"""The base of every value that crosses a boundary, and the field types they share."""

import re
from collections.abc import Iterator
from typing import Annotated, Any, Literal, get_args, get_origin

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field

_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]")


class Model(BaseModel):
    """Immutable, with no unknown fields, NaN or infinities."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True
    )


def plain_types(annotation: Any) -> Iterator[Any]:
    """Yield the types under an annotation's unions, lists and constraints."""
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin is None or origin is Literal:
        yield origin or annotation
    else:
        for argument in arguments[:1] if origin is Annotated else arguments:
            yield from plain_types(argument)


def _printable(text: str) -> str:
    if _CONTROL.search(text):
        raise ValueError("must not contain line breaks or other control characters")
    if text != text.strip():
        raise ValueError("must not start or end with a space")
    return text


def _not_boolean(value: object) -> object:
    if isinstance(value, bool):
        raise ValueError("should be a number, not true or false")
    return value


Printable = AfterValidator(_printable)

Label = Annotated[str, Field(min_length=1, max_length=200), Printable]
"""A label is a name that a user chose."""

NUMERIC = BeforeValidator(_not_boolean)
"""This keeps JSON's true and false from passing as 1 and 0. It goes after a field's bounds."""

Share = Annotated[float, Field(ge=0, le=1), NUMERIC]
"""A share is a fraction of a whole."""

Index = Annotated[int, Field(ge=0, le=2**31 - 1), NUMERIC]
"""An index names a row of a grid table, such as a bus."""
