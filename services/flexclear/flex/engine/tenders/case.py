"""Everything that the clearing of a tender depends on, as one document with one hash."""

from datetime import date
from typing import Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from flexclear.contracts.common import SearchOptions
from flexclear.contracts.flex.clearing import PortfolioMember
from flexclear.contracts.flex.tender_clearing import TenderBid, TenderSpending, TenderWindow
from flexclear.core.cases.sealing import Sealable
from flexclear.core.grid.contingencies import Contingency, ContingencyStep, contingencies_of
from flexclear.core.grid.elements import Element, Power
from flexclear.core.grid.limits import LimitChanges, Limits
from flexclear.core.grid.model import Grid
from flexclear.core.grid.ratings import Rating
from flexclear.core.model import Index, Label, Model
from flexclear.core.time import Zone

_POWER_COLUMNS = ("element", "index", "p_mw", "q_mvar")


class WorstState(Model):
    """A moment of a window in which the grid needs most.

    The powers are four columns of one length, as in a schedule. They are actual powers, and an
    element that is not listed keeps the grid file's.
    """

    id: Label
    window: Label
    contingency: Label | None = None
    """The grid is in the state after this one of the case's faults."""
    day: date | None = None
    """The case's `ratings` of this day hold. By default it is the window's first day."""
    element: list[Element] = Field(default_factory=list)
    index: list[Index] = Field(default_factory=list)
    p_mw: list[Power] = Field(default_factory=list)
    q_mvar: list[Power | None] = Field(default_factory=list)
    """An element with null keeps the grid file's Mvar, and so do all if this is left out."""

    @model_validator(mode="after")
    def _forget_row_order(self) -> Self:
        q_mvar = self.q_mvar or [None] * len(self.p_mw)
        columns: list[list[Any]] = [self.element, self.index, self.p_mw, q_mvar]
        if len(set(map(len, columns))) > 1:
            raise ValueError("element, index, p_mw and q_mvar should have the same length")
        rows = sorted(zip(*columns, strict=True), key=lambda row: row[:2])
        for position, name in enumerate(_POWER_COLUMNS):
            self.__dict__[name] = [row[position] for row in rows]  # The model is frozen.
        return self


class TenderCase(Sealable):
    market: Literal["tender"] = "tender"
    timezone: Zone
    grid: Grid
    ratings: list[Rating] = Field(default_factory=list)
    """These are applied to the grid for each state's day, so the grid itself is not yet rated."""
    limits: Limits = Limits()
    contingencies: list[ContingencyStep] = Field(default_factory=list)
    single_outages: bool = False
    """Whether a state may also name the loss of any line or transformer, as in `line 3`."""
    contingency_limits: LimitChanges = LimitChanges()
    windows: list[TenderWindow]
    states: list[WorstState] = Field(default_factory=list)
    bids: list[TenderBid]
    portfolios: list[PortfolioMember] = Field(default_factory=list)
    """The members hold in every window, and so have no period."""
    spending: TenderSpending = TenderSpending()
    options: SearchOptions = SearchOptions()

    def faults(self) -> list[Contingency]:
        """List the contingencies that a state may name."""
        return contingencies_of(self.grid, self.contingencies, self.single_outages)

    @field_validator("windows", "states", "bids")
    @classmethod
    def _forget_arrival_order(cls, rows: list[TenderBid]) -> list[TenderBid]:
        return sorted(rows, key=lambda row: row.id)

    @field_validator("ratings", "contingencies", "portfolios")
    @classmethod
    def _forget_row_order(cls, rows: list[Model]) -> list[Model]:
        return sorted(rows, key=lambda row: [(cell is not None, cell) for _, cell in row])
