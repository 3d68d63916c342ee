"""The resources behind a case's bids, as far as they limit what can be ordered."""

from flexclear.contracts.run_limits import Energy, RunLimits
from flexclear.core.model import Label, Model
from flexclear.core.time import Period


class LimitedResource(RunLimits):
    """All bids that name this resource keep to its limits together."""

    id: Label
    first_period: Period = 1
    """An order for an earlier period would not leave the resource its notice time."""
    used_up_mwh: Energy = 0.0
    """So much of the day's energy is sold already. `used_down_mwh` is the other direction's."""
    used_down_mwh: Energy = 0.0


class EarlierRun(Model):
    """The resource runs in this period anyway, for another call or market."""

    resource: Label
    period: Period
