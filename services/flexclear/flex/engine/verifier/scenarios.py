"""Single scenarios, written into pandapower's tables."""

from collections.abc import Iterator, Sequence

import numpy as np

from flexclear.core.powerflow.reference import ReferenceState
from flexclear.core.powerflow.state import GridState
from flexclear.flex.engine.case import GridDay
from flexclear.flex.engine.uncertainty import Uncertainty
from flexclear.flex.engine.verifier.flows import AGREEMENT, added_power
from flexclear.flex.engine.verifier.sources import Added
from flexclear.flex.engine.verifier.splits import SplitFlow

Sample = tuple[int, int, GridState | None]
"""A period and a scenario, both from 1, and the state that is claimed for them."""

_NO_POWER_MW = 1e-9


def scenario_state(
    reference: SplitFlow,
    uncertainty: Uncertainty,
    period: int,
    scenario: int,
    added: Added,
    in_series: bool = False,
) -> ReferenceState | None:
    grid, powers, scenarios = (
        reference.grid(period),
        reference.powers(period),
        uncertainty.scenarios,
    )
    for link in uncertainty.sites:
        table = grid.table(link.element)
        rows = np.isin(table.rows, link.indices or []) & np.array(table.column("in_service"), bool)
        value = scenarios.values[scenario - 1, scenarios.sites.index(link.site), period - 1]
        p_mw, q_mvar = powers[link.element][rows].T
        if link.values == "factor":
            moved, growth = value * p_mw, np.full(len(p_mw), value)
        else:
            sizes = np.abs(p_mw) if np.abs(p_mw).sum() > _NO_POWER_MW else np.ones(len(p_mw))
            moved = p_mw + (value - p_mw.sum()) * sizes / sizes.sum()
            growth = np.divide(moved, p_mw, np.ones(len(p_mw)), where=np.abs(p_mw) > _NO_POWER_MW)
        powers[link.element][rows, 0] = moved
        powers[link.element][rows, 1] = q_mvar * growth if link.element == "load" else q_mvar
    return reference.state(period, added, powers, in_series=in_series)


def sample_faults(
    day: GridDay, reference: SplitFlow, uncertainty: Uncertainty, samples: Sequence[Sample]
) -> Iterator[str]:
    added = added_power(day)
    for period, scenario, claimed in samples:
        even: Added = dict(reference.even(period, added[period]).items())
        actual = scenario_state(reference, uncertainty, period, scenario, even)
        for field, unit in (("loading_percent", "percent"), ("vm_pu", "pu")):
            if actual and claimed:
                ours, theirs = (np.nan_to_num(getattr(flow, field)) for flow in (claimed, actual))
                if (np.abs(ours - theirs) > AGREEMENT[unit]).any():
                    yield f"{field} in period {period} differs from pandapower's"
        if (actual is None) != (claimed is None):
            yield f"only one of the two power flows diverges in period {period}"
