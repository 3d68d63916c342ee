"""The units that a forecast states beside its titles: under them, above them, or in a column."""

from dataclasses import replace

from flexclear.core.grid.forecasts.titles import (
    PLACE_COLUMNS,
    POWER_COLUMNS,
    ForecastHeader,
    unit_under_title,
)
from flexclear.core.series.column_titles import is_unit_title
from flexclear.core.series.meters.registers import register_of
from flexclear.core.series.units import to_mw, unit_in, unit_of_cell
from flexclear.core.stamps import parse_stamp
from flexclear.core.tables.body import Body, body_of
from flexclear.core.tables.cells import is_blank


def with_stated_units(body: Body, header: ForecastHeader) -> Body:
    """Return the table with each unit in its column's title, or in a row above the titles."""
    body = replace(_with_units_in_titles(body, header), above=body.above)
    return _with_plain_power_title(_without_unit_column(body, header), header)


def _with_units_in_titles(body: Body, header: ForecastHeader) -> Body:
    """Move a row of units under the titles, as metering systems write it, into the titles."""
    cells = body.sheet.rows[0][1] if body.sheet.rows else []
    units = {at: unit for at, cell in enumerate(cells) if (unit := unit_under_title(cell))}
    others = [cell for at, cell in enumerate(cells) if at and at not in units]
    if body.sheet.is_json or not units or not all(map(is_blank, others)) or parse_stamp(cells[0]):
        return body
    names = [*body.titles, *[None] * (len(cells) - len(body.titles))]
    for at in units:
        # A place's name may be merged over its two columns, and is then stored in the first.
        if is_blank(names[at]) and at - 1 in units:
            names[at] = header.place_title(names[at - 1]).name
    titles = [
        name
        if is_blank(name) or units.get(at) in (None, header.place_title(name).unit)
        else f"{name} {units[at]}"
        for at, name in enumerate(names)
    ]
    return body_of(replace(body.sheet, rows=body.sheet.rows[1:]), body.header_row, titles, header)


def _without_unit_column(body: Body, header: ForecastHeader) -> Body:
    """A column with the same unit in every row says what a row above the table would."""
    for at, title in enumerate(body.titles):
        if is_unit_title(title) and not header.places.has(str(title)):
            units = {(unit_of_cell(cell) or "").lower() for cell in body.cells(at)}
            titled = {header.column(title) for title in body.titles} & {*POWER_COLUMNS} - {"power"}
            if len(units) == 1 and to_mw(unit := units.pop()) and not titled:
                titles = [*body.titles[:at], "remark", *body.titles[at + 1 :]]
                return replace(body, titles=titles, above=[[unit]])
    return body


def _with_plain_power_title(body: Body, header: ForecastHeader) -> Body:
    """In a long table, the one title that has a unit among other words is that of the power."""
    known = set(map(header.column, body.titles))
    if known.isdisjoint(PLACE_COLUMNS) or not known.isdisjoint(("p_mw", "p_kw", "power")):
        return body
    found = [
        (at, unit.lower())
        for at, title in enumerate(body.titles)
        if not header.column(title) and (unit := unit_in(str(title))) and to_mw(unit)
        if not register_of(str(title)).is_other and register_of(str(title)).flow != "export"
    ]
    if len(found) != 1:
        return body
    [(at, unit)] = found
    title = f"p_{unit}" if unit in ("kw", "mw") else "power"
    titles = [*body.titles[:at], title, *body.titles[at + 1 :]]
    return replace(body, titles=titles, above=[[unit]] if title == "power" else body.above)
