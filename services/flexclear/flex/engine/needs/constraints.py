"""A need as the result states it."""

import hashlib
from dataclasses import astuple

import numpy as np

from flexclear.contracts.flex.need_scans import Constraint, Moment, NeedWindow
from flexclear.core.arrays import Floats, Integers, rounded
from flexclear.core.powerflow.circuit import DEAD, Circuit
from flexclear.flex.engine.needs.case import NeedCase
from flexclear.flex.engine.needs.limits import YearLimits
from flexclear.flex.engine.needs.needs import Need, Window
from flexclear.flex.engine.needs.sizing import MW_DECIMALS
from flexclear.flex.engine.needs.windows import duration_curve, months_of, run_minutes

_SHARE_DECIMALS = _HOUR_DECIMALS = 4


class Describer:
    """This knows the names that a grid gives to the numbers of its circuits."""

    def __init__(self, case: NeedCase) -> None:
        self._grid, self._timeline = case.grid, case.year.timeline
        self._least = case.assumptions.min_effectiveness
        buses = case.grid.table("bus")
        self._buses, positions = np.array(buses.rows), buses.positions()
        connected = {row.connection: row.bus for row in case.connections.connections}
        self._connections = list(connected)
        self._connection_buses = np.array(
            [positions[bus or 0] for bus in connected.values()], np.intp
        )
        self._names: dict[str, dict[int, object]] = {}

    def constraint(
        self, need: Need, limits: YearLimits, circuit: Circuit, contingency: str | None
    ) -> Constraint:
        kind, element, index = astuple(limits.name(need.limit))
        name = f"{kind}-{element}-{index}-{need.direction}"
        if contingency is not None:
            name += f"-after-{hashlib.sha256(contingency.encode()).hexdigest()[:8]}"
        windows = [
            self._window(f"{name}-w{number}", name, need, window, limits)
            for number, window in enumerate(need.windows, start=1)
        ]
        peak = max((window.worst[0] for window in windows), key=lambda moment: moment.need_mw)
        worst = self._moment(need, int(need.excess.argmax()), limits)
        shares = np.where(circuit.bus_nodes == DEAD, 0.0, need.effectiveness[circuit.bus_nodes])
        best_bus = limits.bus_at(need.node)
        fields = {
            "id": name,
            "kind": kind,
            "element": element,
            "index": index,
            "name": self._name(element, index),
            "direction": need.direction,
            "contingency": contingency,
            "peak_mw": peak.need_mw,
            "peak_start": peak.start,
            "hours": self._hours(len(need.periods)),
            "mwh": self._mwh(need.mw),
            "longest_run_minutes": int(run_minutes(self._timeline, need.periods).max()),
            "unrelieved_hours": self._hours(int((need.mw == 0).sum())),
            "worst_value": worst.value,
            "limit": worst.limit,
            "unit": "percent" if kind == "overload" else "pu",
            "best_bus": best_bus,
            "windows": windows,
            "connections": [
                {"connection": self._connections[at], "bus": bus, "effectiveness": share}
                for at, bus, share in self._helping(self._connection_buses, shares, best_bus)
            ],
            "buses": [
                {"bus": bus, "effectiveness": share}
                for _, bus, share in self._helping(np.arange(len(shares)), shares, best_bus)
            ],
            "hour_peaks": self._hour_peaks(need),
        }
        return Constraint.model_validate(fields)

    def _window(
        self, name: str, constraint_id: str, need: Need, window: Window, limits: YearLimits
    ) -> NeedWindow:
        periods, mw = need.periods[window.members], need.mw[window.members]
        fields = {
            "id": name,
            "constraint_id": constraint_id,
            "peak_mw": float(mw.max()),
            "hours": self._hours(len(periods)),
            "mwh": self._mwh(mw),
            "window_hours": self._hours(len(window.span.periods(self._timeline))),
            "duration_curve": duration_curve(self._timeline, periods, mw),
            "worst": [self._moment(need, at, limits) for at in window.worst.tolist()],
        }
        return NeedWindow.model_validate(fields | window.span.as_fields())

    def _moment(self, need: Need, at: int, limits: YearLimits) -> Moment:
        period, mw = int(need.periods[at]), float(need.mw[at])
        value, bound = limits.value_and_bound(need.limit, period, float(need.excess[at]))
        return Moment(start=self._timeline.start_of(period), need_mw=mw, value=value, limit=bound)

    def _helping(
        self, buses: Integers, shares: Floats, best_bus: int
    ) -> list[tuple[int, int, float]]:
        """Return the position, bus and share of each place that helps, the most effective first."""
        own = shares[buses].round(_SHARE_DECIMALS)
        chosen = np.flatnonzero(own >= self._least)
        chosen = chosen[np.lexsort((self._buses[buses[chosen]] != best_bus, -own[chosen]))]
        columns = chosen.tolist(), self._buses[buses[chosen]].tolist(), own[chosen].tolist()
        return list(zip(*columns, strict=True))

    def _hour_peaks(self, need: Need) -> list[dict[str, float]]:
        peaks = np.zeros((12, 24))
        months = months_of(self._timeline.days[need.periods]) % 12
        np.maximum.at(peaks, (months, self._timeline.minutes[need.periods] // 60), need.mw)
        cells = zip(np.argwhere(peaks).tolist(), peaks[peaks > 0].tolist(), strict=True)
        return [{"month": month + 1, "hour": hour, "peak_mw": mw} for (month, hour), mw in cells]

    def _name(self, element: str, index: int) -> str | None:
        if element not in self._names:
            table = self._grid.table(element)
            self._names[element] = dict(zip(table.rows, table.column("name"), strict=True))
        return None if (name := self._names[element][index]) is None else str(name)

    def _hours(self, periods: int) -> float:
        return round(periods * self._timeline.period_hours, _HOUR_DECIMALS)

    def _mwh(self, mw: Floats) -> float:
        return float(rounded(mw.sum() * self._timeline.period_hours, MW_DECIMALS))
