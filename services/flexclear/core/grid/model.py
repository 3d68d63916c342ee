"""A grid: pandapower's tables, holding nothing but numbers, text and flags."""

from typing import Annotated, Any, Literal

from pydantic import Field

from flexclear.core.model import NUMERIC, Index, Model

MAX_BUSES = 50_000
MAX_TABLE_ROWS = 250_000

TRANSFORMERS = ("trafo", "trafo3w")
BRANCHES = ("line", *TRANSFORMERS)
"""The rows of these tables have a loading."""


class GridTable(Model):
    rows: list[int]
    """The index of each row."""
    columns: dict[str, list[Any]]
    dtypes: dict[str, str] = {}  # noqa: RUF012 (pydantic copies defaults)

    def column(self, name: str, default: object = None) -> list[Any]:
        return self.columns.get(name) or [default] * len(self.rows)

    def positions(self) -> dict[int, int]:
        return {index: position for position, index in enumerate(self.rows)}


Voltage = Annotated[float, Field(ge=0.5, le=1.5), NUMERIC]


class TapController(Model):
    """What moves a transformer's tap, to keep the voltage at one of its ends."""

    element: Literal["trafo", "trafo3w"] = "trafo"
    index: Index
    mode: Literal["discrete", "continuous", "fixed"] = "discrete"
    """A `fixed` tap stays where the grid file has it, even if that file has a controller for it."""
    side: Literal["hv", "mv", "lv"] = "lv"
    """The voltage of the bus at this end is kept."""
    vm_lower_pu: Voltage | None = None
    vm_upper_pu: Voltage | None = None
    """A discrete controller steps until the voltage is between these two."""
    vm_set_pu: Voltage | None = None
    """A continuous controller aims for this. A discrete one gets a band of one step around it."""
    tolerance: Annotated[float, Field(ge=1e-7, le=0.1), NUMERIC] = 1e-3
    """A continuous controller stops within this share of its set point."""
    level: Annotated[float, Field(ge=-1e6, le=1e6), NUMERIC] = 0.0
    """The controllers of the lowest level settle first, and then stay as they are."""
    group: Index | None = None
    """The continuous controllers of one group all move while any of them is off its set point."""


class Characteristic(Model):
    """A curve through points, which gives a transformer's impedance by its tap position."""

    index: Index
    positions: list[float]
    values: list[float]
    interpolation: Literal["piecewise", "linear", "quadratic", "cubic", "pchip"]
    """A `piecewise` curve is linear too, but stays level beyond its ends."""


class Grid(Model):
    name: str = ""
    format_version: str
    """The pandapower format that the tables follow."""
    sn_mva: float
    f_hz: float
    options: dict[str, bool | float | str]
    """Power flow options that the file sets."""
    tables: dict[str, GridTable]
    tap_controllers: list[TapController] = Field(default_factory=list)
    characteristics: list[Characteristic] = Field(default_factory=list)
    own_limits: bool = False
    """Whether the tables hold limits of single branches and switches, which are to be kept."""

    def table(self, name: str) -> GridTable:
        return self.tables.get(name) or GridTable(rows=[], columns={})

    def with_column(self, name: str, column: str, cells: list[Any], dtype: str) -> "Grid":
        """Return a copy in which one column of a table has these cells."""
        old = self.tables[name]
        table = GridTable.model_construct(
            rows=old.rows,
            columns=old.columns | {column: cells},
            dtypes=old.dtypes | {column: dtype},
        )
        return self.model_copy(update={"tables": self.tables | {name: table}})

    def with_fixed_taps(self) -> "Grid":
        return self.model_copy(update={"tap_controllers": []})

    def as_tables_alone(self) -> "Grid":
        """Return the grid without its controllers, and without the limits of single elements."""
        return self.model_copy(update={"tap_controllers": [], "own_limits": False})
