"""Scenarios of a day, and which elements of the grid each of their sites moves."""

import base64
from collections.abc import Iterator, Sequence
from typing import Annotated, get_args

from pydantic import PlainSerializer, PlainValidator

from flexclear.contracts.flex.risk import ForecastErrors, SiteLink
from flexclear.contracts.scenarios import DayValues, LoadSite, NewSet
from flexclear.core.errors import Fault, InputError, quote, refuse
from flexclear.core.grid.model import Grid
from flexclear.core.grid.schedule import Element
from flexclear.core.model import Model
from flexclear.core.scenario_set import ScenarioSet
from flexclear.core.time import Horizon


def _unpacked(value: ScenarioSet | str) -> ScenarioSet:
    return ScenarioSet.from_bytes(base64.b64decode(value)) if isinstance(value, str) else value


_Packed = Annotated[
    ScenarioSet,
    PlainValidator(_unpacked),
    PlainSerializer(lambda scenarios: base64.b64encode(scenarios.to_bytes()).decode(), str),
]


class Uncertainty(Model):
    scenarios: _Packed
    fresh: _Packed | None = None
    """The risk that a purchase leaves is measured on these, which are of the same kind."""
    sites: list[SiteLink]
    """Each link lists the indices of its elements."""


def forecast_errors(horizon: Horizon, errors: ForecastErrors) -> tuple[NewSet, list[SiteLink]]:
    """Return what to draw, and what its sites stand for. The scenarios of 1 MW are factors."""
    mapes = {"load": errors.mape} | (
        {"sgen": errors.generation_mape} if errors.generation_mape else {}
    )
    request = NewSet(
        horizon=horizon,
        sites=[
            LoadSite(name=name, forecast_mw=DayValues(values=[1]), mape=mape)
            for name, mape in mapes.items()
        ],
        count=errors.scenarios,
        seed=errors.seed,
        site_correlation=0,
    )
    return request, [SiteLink(site=name, element=name, values="factor") for name in mapes]


def linked(
    grid: Grid,
    horizon: Horizon,
    scenarios: ScenarioSet,
    fresh: ScenarioSet | None,
    links: Sequence[SiteLink] | None,
) -> Uncertainty:
    """Without links, a site must be named for its elements: `load`, or `sgen 3`."""
    links = [_link_by_name(site) for site in scenarios.sites] if links is None else links
    refuse(link_faults(grid, links))
    for given in filter(None, (scenarios, fresh)):
        refuse(_set_faults(given, horizon, links))
    named = {(link.element, index) for link in links for index in link.indices or ()}

    def rest(element: str) -> list[int]:
        return [index for index in grid.table(element).rows if (element, index) not in named]

    sites = [
        link.model_copy(update={"indices": sorted(link.indices or rest(link.element))})
        for link in links
    ]
    kept = [site for site in sites if site.indices]
    kept.sort(key=lambda site: (site.element, site.indices))
    return Uncertainty(scenarios=scenarios, fresh=fresh, sites=kept)


def link_faults(grid: Grid, links: Sequence[SiteLink]) -> Iterator[Fault]:
    known = {name: set(grid.table(name).rows) for name in get_args(Element)}
    taken: set[tuple[str, int | None]] = set()
    in_mw: set[str] = set()
    for number, link in enumerate(links):
        field = f"sites.{number}"
        if link.values == "mw":
            if link.site in in_mw:
                yield Fault(field=field, message=f"the MW of {quote(link.site)} are linked twice")
            if not known[link.element]:
                yield Fault(field=field, message=f"the grid has no {link.element}")
            in_mw.add(link.site)
        indices: Sequence[int | None] = link.indices or (None,)
        for index in indices:
            name = f"every other {link.element}" if index is None else f"{link.element} {index}"
            if index is not None and index not in known[link.element]:
                yield Fault(field=field, message=f"the grid has no {name}")
            if (link.element, index) in taken:
                yield Fault(field=field, message=f"{name} belongs to another site already")
            taken.add((link.element, index))


def _link_by_name(site: str) -> SiteLink:
    element, _, index = site.partition(" ")
    if element not in get_args(Element) or (index and not (index.isdecimal() and len(index) < 10)):
        message = (
            f"say which elements the site {quote(site)} stands for, "
            "or name it like 'load' or 'sgen 3'"
        )
        raise InputError(Fault(field="sites", message=message))
    return SiteLink(site=site, element=element, indices=[int(index)] if index else None)


def _set_faults(
    scenarios: ScenarioSet, horizon: Horizon, links: Sequence[SiteLink]
) -> Iterator[Fault]:
    if (theirs := scenarios.horizon) != horizon:
        yield Fault(message=f"the scenarios are for {theirs.label}, not {horizon.label}")
    for number, link in enumerate(links):
        if link.site not in scenarios.sites:
            known = ", ".join(scenarios.sites[:20])
            message = f"the scenarios have no site {quote(link.site)}, only: {known}"
            yield Fault(field=f"sites.{number}", message=message)
        elif link.values == "mw" and scenarios.unit != "MW":
            message = f"the scenarios are in {quote(scenarios.unit)}, not in MW"
            yield Fault(field=f"sites.{number}", message=message)
