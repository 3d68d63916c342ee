"""How a bid of any market names the resources that stand behind it."""

from typing import Annotated

from pydantic import Field

from flexclear.core.errors import quote
from flexclear.core.model import Label, Model, Printable

SEPARATOR = ";"

ResourceList = Annotated[str, Field(min_length=1, max_length=20_000), Printable]


class Backing(Model):
    """A bid that names its resources holds their position, and is measured on them alone."""

    resources: ResourceList | None = None
    """These are names, ids or connections from the register, with semicolons between them."""
    portfolio: Label | None = None
    """The members of this portfolio stand behind the bid. Give it in place of `resources`."""

    @property
    def label(self) -> str:
        """Return the words that name these resources in a message."""
        if self.portfolio:
            return f"of the portfolio {quote(self.portfolio)}"
        return f"of {quote(self.resources)}" if self.resources else "of your resources"
