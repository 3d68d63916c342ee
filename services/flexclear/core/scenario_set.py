"""A set of scenarios, and the binary form in which it is stored and travels between services."""

import struct
from dataclasses import dataclass
from typing import Annotated, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, ValidationError

from flexclear.core.errors import Fault, InputError, quote, refuse, validated
from flexclear.core.files.documents import canonical
from flexclear.core.model import Label, Model
from flexclear.core.time import Horizon

MAX_SCENARIOS = 100_000
MAX_SITES = 5_000
MAX_VALUES = 10_000_000

MEDIA_TYPE = "application/vnd.flexclear.scenarios"
MAGIC = b"FCSCEN01"
_PREFIX = struct.Struct("<8sI")  # the magic, and the length of the header
_FLOAT = np.dtype("<f8")


class _Header(Model):
    horizon: Horizon
    unit: Label
    sites: Annotated[list[Label], Field(min_length=1, max_length=MAX_SITES)]
    count: int = Field(ge=1, le=MAX_SCENARIOS)


class Scenario(Model):
    """Of what renewables can make, as a market's case holds it."""

    probability: Annotated[float, Field(gt=0, le=1)]
    available_mw: dict[str, list[Annotated[float, Field(ge=0, le=1e7)]]]
    """By site. Those not named have their forecast."""


@dataclass(frozen=True)
class ScenarioSet:
    horizon: Horizon
    unit: str
    sites: list[str]
    probabilities: NDArray[np.float64]
    values: NDArray[np.float64]
    """The values are by scenario, site and period."""

    def __post_init__(self) -> None:
        shape = (len(self.probabilities), len(self._header().sites), self.horizon.period_count)
        if self.values.shape != shape or len(set(self.sites)) < len(self.sites):
            raise InputError("each scenario needs one value for each site and period")
        if self.values.size > MAX_VALUES:
            raise InputError(f"a set may have at most {MAX_VALUES:,} values")
        if not (np.abs(self.values) <= 1e12).all():
            raise InputError("a scenario has a value that is not a number, or is too large")
        if not ((self.probabilities >= 0).all() and abs(self.probabilities.sum() - 1) < 1e-9):
            raise InputError(f"the probabilities add up to {self.probabilities.sum():g}, not 1")

    def __eq__(self, other: object) -> bool:
        return isinstance(other, ScenarioSet) and self.to_bytes() == other.to_bytes()

    def as_output(self, most: int) -> list[Scenario]:
        """Return the scenarios that can happen, as MW. More than `most` of them are refused."""
        problems = []
        if self.unit != "MW":
            problems.append(f"the scenarios should be in MW, not {quote(self.unit)}")
        if (count := int((self.probabilities > 0).sum())) > most:
            problems.append(f"the set has {count:,} scenarios: reduce it to at most {most}")
        if self.values.min() < 0 or self.values.max() > 1e7:
            problems.append("the scenarios' output should be from 0 to 10,000,000 MW")
        refuse(Fault(message=message) for message in problems)
        return [
            Scenario(
                probability=min(chance, 1),
                available_mw=dict(zip(self.sites, mw.tolist(), strict=True)),
            )
            for chance, mw in zip(self.probabilities.tolist(), self.values, strict=True)
            if chance
        ]

    def to_bytes(self) -> bytes:
        """Equal sets give equal bytes, whose SHA-256 is the content hash."""
        header = canonical(self._header().model_dump(mode="json"))
        # Adding zero turns -0 into 0.
        numbers = (np.append(self.probabilities, self.values) + 0.0).astype(_FLOAT)
        return _PREFIX.pack(MAGIC, len(header)) + header + numbers.tobytes()

    @classmethod
    def from_bytes(cls, content: bytes) -> Self:
        if not content.startswith(MAGIC) or len(content) < _PREFIX.size:
            raise InputError("this is not a scenario set in binary form")
        end = _PREFIX.size + _PREFIX.unpack_from(content)[1]
        try:
            header = _Header.model_validate_json(content[_PREFIX.size : end])
        except ValidationError as error:
            raise InputError.from_validation(error) from None
        count, shape = header.count, (len(header.sites), header.horizon.period_count)
        if len(content) - end != _FLOAT.itemsize * count * (1 + shape[0] * shape[1]):
            raise InputError("the scenario set is cut off, or longer than its header says")
        numbers = np.frombuffer(content[end:], _FLOAT)
        values = numbers[count:].reshape(count, *shape)
        return cls(header.horizon, header.unit, header.sites, numbers[:count], values)

    def _header(self) -> _Header:
        fields = {"horizon": self.horizon, "unit": self.unit, "sites": self.sites}
        return validated(_Header, fields | {"count": len(self.probabilities)})
