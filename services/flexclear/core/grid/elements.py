"""The elements whose power a schedule sets."""

from typing import Annotated, Literal

from pydantic import Field

from flexclear.core.model import NUMERIC

MAX_POWER_MW = 1e6

Element = Literal["load", "sgen", "storage", "gen"]
Power = Annotated[float, Field(ge=-MAX_POWER_MW, le=MAX_POWER_MW), NUMERIC]

INJECTION_SIGN: dict[Element, int] = {"load": -1, "sgen": 1, "storage": -1, "gen": 1}
