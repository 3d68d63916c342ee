"""A grid on a map. Branches of one colour are one path, so that large grids stay quick."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import compress

import numpy as np
from numpy.typing import ArrayLike

from flexclear.core.grid.diagram import Diagram, DrawnBranch, DrawnBus
from flexclear.core.grid.limits import LOADING_TOLERANCE_PERCENT, VOLTAGE_TOLERANCE_PU, Limits
from flexclear.core.grid.own_limits import kept_percents
from flexclear.dashboard.blocks import Chart
from flexclear.dashboard.charts import figure as f

Change = tuple[float | None, float | None]

_WHEN = "before", "after"
_BEYOND = "#8c0045"
_VOLTAGES = [[0, "#b35806"], [0.3, "#f1a340"], [0.5, "#c9ced3"], [0.7, "#998ec3"], [1, "#542788"]]
_MANY_BUSES = 500


class GridMap:
    def __init__(self, diagram: Diagram) -> None:
        self._buses = {bus.index: bus for bus in diagram.buses}
        self._live = [branch for branch in diagram.branches if branch.in_service]
        self._open = [branch for branch in diagram.branches if not branch.in_service]
        self._scale = 0.6 if len(self._buses) > _MANY_BUSES else 1.0

    def plain(self, title: str) -> Chart:
        buses = list(self._buses.values())
        dots = _points("Bus", buses, [_named("bus", bus) for bus in buses], size=6 * self._scale)
        return self._chart(title, [*self._branches("Branch", self._live, f.BLUE, 1.5), dots])

    def loadings(self, percent: Mapping[tuple[str, int], Change], limits: Limits) -> list[Chart]:
        """Map the loadings before and after, which are given by element and index."""
        return [
            self._by_loading(
                f"Loading {when}", {branch: pair[at] for branch, pair in percent.items()}, limits
            )
            for at, when in enumerate(_WHEN)
        ]

    def voltages(self, pu: Mapping[int, Change], limits: Limits) -> list[Chart]:
        return [
            self._by_voltage(f"Voltage {when}", {bus: pair[at] for bus, pair in pu.items()}, limits)
            for at, when in enumerate(_WHEN)
        ]

    def _by_loading(
        self, title: str, percent: Mapping[tuple[str, int], float | None], limits: Limits
    ) -> Chart:
        branches, limit, left = [*self._live, *self._open], limits.max_loading_percent, []
        own = np.array([branch.max_loading_percent for branch in branches], float)
        places = [(branch.element, branch.index) for branch in branches]
        kept = dict(zip(places, kept_percents(own, limits).tolist(), strict=True))
        has_own = any(allowed != limit for allowed in kept.values())
        top, unit = (100, "% of limit") if has_own else (limit, "%")
        classes: list[tuple[float, str, str, float, list[DrawnBranch]]] = [
            (0.5, f"Up to {0.5 * top:g} {unit}", f.SKY, 1.5, []),
            (0.8, f"{0.5 * top:g} to {0.8 * top:g} {unit}", f.BLUE, 2.5, []),
            (1.0, f"{0.8 * top:g} to {top:g} {unit}", f.ORANGE, 3.5, []),
            (float("inf"), "Overloaded", _BEYOND, 6, []),
        ]
        for branch, place in zip(branches, places, strict=True):
            if value := percent.get(place):
                share = (value - LOADING_TOLERANCE_PERCENT) / kept[place]
                next(members for most, *_, members in classes if share <= most).append(branch)
            elif branch.in_service:
                left.append(branch)

        def note(branch: DrawnBranch) -> str:
            place = branch.element, branch.index
            return f": {percent[place]:.1f} %" + f", limit {kept[place]:g} %" * has_own

        traces = self._branches("", left, f.GREY, 1)
        for _, name, colour, width, members in classes:
            traces += self._branches(name, members, colour, width, [*map(note, members)])
        return self._chart(title, traces)

    def _by_voltage(self, title: str, pu: Mapping[int, float | None], limits: Limits) -> Chart:
        known = {index: value for index, value in pu.items() if value is not None}
        low, high = limits.min_vm_pu, limits.max_vm_pu
        beyond = [
            bus for bus, value in known.items() if _is_beyond(value, self._buses[bus], limits)
        ]
        bar = f.colour_bar("Voltage (pu)")
        scale = {"colorscale": _VOLTAGES, "cmin": low, "cmax": high, "colorbar": bar}

        def marked(name: str, indices: Iterable[int], **marker: object) -> f.Trace:
            buses = [self._buses[index] for index in indices]
            texts = [f"{_named('bus', bus)}: {known[bus.index]:.4f} pu" for bus in buses]
            return _points(name, buses, texts, **marker)

        return self._chart(
            title,
            [
                self._path("", self._live, f.GREY, 1),
                marked("", known, color=[*known.values()], size=9 * self._scale, **scale),
                marked("Out of band", beyond, color=_BEYOND, size=11 * self._scale, symbol="x"),
            ],
        )

    def _chart(self, title: str, traces: list[f.Trace]) -> Chart:
        sources = [bus for bus in self._buses.values() if bus.is_source]
        texts = [_named("bus", bus) for bus in sources]
        supply = _points("Supply", sources, texts, color=f.INK, size=22, symbol="square-open")
        switched = self._path("Open", self._open, f.GREY, 1, "dot")
        return map_chart(title, [*([switched] if self._open else []), supply, *traces])

    def _branches(
        self,
        name: str,
        branches: list[DrawnBranch],
        colour: str,
        width: float,
        notes: Sequence[str] = (),
    ) -> list[f.Trace]:
        """Draw branches with places to hover over, and mark transformers, which have no length."""
        spots: list[tuple[float, float, str]] = []
        for at, branch in enumerate(branches):
            start, end = (self._buses[index] for index in branch.buses[:2])
            text = _named(branch.element, branch) + (notes[at] if notes else "")
            spots.append(((start.x + end.x) / 2, (start.y + end.y) / 2, text))
        trafos = compress(spots, (branch.element.startswith("trafo") for branch in branches))
        marker = {"color": colour, "symbol": "diamond", "size": (8 + 2 * width) * self._scale}
        return [
            self._path(name, branches, colour, width),
            _hover(name, spots) | {"mode": "lines", "line": {"width": 0, "color": colour}},
            _hover(name, [*trafos]) | {"mode": "markers", "marker": marker},
        ]

    def _path(
        self, name: str, branches: list[DrawnBranch], colour: str, width: float, dash: str = "solid"
    ) -> f.Trace:
        stops: list[DrawnBus | None] = [None]  # an empty trace would have no entry in the legend
        for branch in branches:
            for end in branch.buses[1:]:
                stops += [self._buses[branch.buses[0]], self._buses[end], None]
        style = {"color": colour, "width": width * self._scale, "dash": dash}
        return f.line(
            name,
            [stop.y if stop else None for stop in stops],
            colour,
            x=[stop.x if stop else None for stop in stops],
            line=style,
            hoverinfo="skip",
            showlegend=bool(name),
            legendgroup=name,
        )


def map_chart(title: str, traces: Sequence[f.Trace], **layout: object) -> Chart:
    x, y = {"visible": False}, {"visible": False, "scaleanchor": "x"}
    look = {"height": 480, "hovermode": "closest", "dragmode": "pan", "plot_bgcolor": "#fafbfc"}
    legend = {"orientation": "h", "x": 0, "y": -0.01, "yanchor": "top", "traceorder": "normal"}
    return f.chart(title, traces, x, y, False, **look | {"legend": legend} | layout)


def _hover(group: str, spots: Sequence[tuple[float, float, str]]) -> f.Trace:
    cells = {key: [spot[at] for spot in spots] for at, key in enumerate(("x", "y", "text"))}
    return cells | {
        "type": "scatter",
        "hoverinfo": "text",
        "showlegend": False,
        "legendgroup": group,
    }


def _named(kind: str, element: DrawnBus | DrawnBranch) -> str:
    return f.label(f"{kind} {element.index}" + (f" ({element.name[:60]})" if element.name else ""))


def points(
    places: ArrayLike, texts: list[str], marker: Mapping[str, object], name: str = ""
) -> f.Trace:
    x, y = np.reshape(places, (-1, 2)).T.tolist()
    look = {"type": "scatter", "mode": "markers", "hoverinfo": "text", "marker": marker}
    return look | {"name": name, "showlegend": bool(name), "x": x, "y": y, "text": texts}


def _points(name: str, buses: Sequence[DrawnBus], texts: list[str], **marker: object) -> f.Trace:
    return points([(bus.x, bus.y) for bus in buses], texts, {"color": f.INK} | marker, name)


def _is_beyond(pu: float, bus: DrawnBus, limits: Limits) -> bool:
    low, high = limits.min_vm_pu, limits.max_vm_pu
    if limits.bus_bands:
        low, high = max(low, bus.min_vm_pu or low), min(high, bus.max_vm_pu or high)
    return max(low - pu, pu - high) > VOLTAGE_TOLERANCE_PU
