"""How a bid to a DSO names the resources that stand behind it, and where they may lie."""

from flexclear.core.backing import Backing
from flexclear.core.errors import quote
from flexclear.core.model import Label, Model


class GridBacking(Backing):
    """A bid that has any of these columns needs no `bus` or `connection`."""

    area: Label | None = None
    """Only resources in this area of the grid deliver. Without it, a portfolio bids with the
    members that help where the call needs it."""

    @property
    def label(self) -> str:
        return super().label + (f" in the area {quote(self.area)}" if self.area else "")


class ResourceArea(Model):
    """An approved resource lies in this area, which a bid may name."""

    area: str
    resource_id: str
    resource: str
    aggregator: str
    portfolio: str | None
