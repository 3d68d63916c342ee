"""One register of one meter, as the formats that are made for metering give it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, Self

import numpy as np

from flexclear.core.arrays import Flags, Floats
from flexclear.core.errors import Fault, InputError
from flexclear.core.series.series import Seconds, Series, stamp

Flow = Literal["import", "export", "net"]


@dataclass(frozen=True)
class Channel:
    """A channel's intervals are in order of time, and do not overlap."""

    names: tuple[str, ...]
    """These are the ids of its meter, best first."""
    label: str
    unit: str | None
    flow: Flow | None
    """The flow is None for anything other than active power or energy."""
    row: int | None
    starts: Seconds
    ends: Seconds
    values: Floats
    is_estimated: Flags
    is_part: bool = False
    """The channels of one flow are separate circuits, and add up."""

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        """Join parts whose intervals come in any order. An interval may repeat with its value."""
        starts, ends, values, is_estimated = (
            np.concatenate([getattr(part, name) for part in parts])
            for name in ("starts", "ends", "values", "is_estimated")
        )
        first, order = parts[0], np.lexsort((np.isnan(values), starts))
        is_first = np.append(True, np.diff(starts[order]) > 0)
        kept = order[is_first]
        same = kept[np.cumsum(is_first) - 1]
        clashes = order[(values[order] != values[same]) & ~np.isnan(values[order])]
        overlaps = kept[1:][starts[kept[1:]] < ends[kept[:-1]]]
        for at in np.concatenate([clashes, overlaps])[:1]:
            meter = " of ".join([first.label, *first.names[:1]])
            message = f"{meter} has two values for {stamp(starts[at])}"
            raise InputError(Fault(row=first.row, message=message))
        names = tuple(dict.fromkeys(name for part in parts for name in part.names))
        about = names, first.label, first.unit, first.flow, first.row
        return cls(
            *about, starts[kept], ends[kept], values[kept], is_estimated[kept], first.is_part
        )

    def series(self) -> Series:
        return Series.of_intervals(self.starts, self.ends, self.values)
