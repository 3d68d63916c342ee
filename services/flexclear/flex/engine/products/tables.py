"""The part that a product has in a case folder, and in a replay."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import ClassVar

from flexclear.contracts.flex.clearing import Result
from flexclear.core.cases.replay import Figures
from flexclear.core.errors import Fault
from flexclear.core.model import Model
from flexclear.flex.engine.case import FlexCase
from flexclear.flex.engine.instance.files import CaseFolder


class ProductTables(ABC):
    case_field: ClassVar[str]
    """The field of `FlexCase` that holds the product's bids."""
    manifest_field: ClassVar[str]
    """The field of case.json that names their table."""
    row_model: ClassVar[type[Model]]
    has_new_bids: ClassVar[bool] = True
    """Whether its table gives a clearing anything to buy. A case needs one such table."""
    further_tables: ClassVar[tuple[type["ProductTables"], ...]] = ()
    """A product with several tables names the others here."""

    @abstractmethod
    def read(self, folder: CaseFolder) -> Sequence[Model]:
        """Return the bids of the folder's table, or none if it has no such table."""

    def case_faults(self, case: FlexCase) -> Iterator[Fault]:
        """Yield what is wrong between these bids and the rest of a case that was read."""
        yield from ()

    def rows(self, case: FlexCase) -> Sequence[Model] | None:
        """Return the rows that read back as the case's bids, or None to write no table."""
        return getattr(case, self.case_field) or None

    @abstractmethod
    def figures(self, result: Result) -> Figures:
        """Return the awards that a replay has to reproduce, under names that a person can read."""
