"""A need scan as the sections of a page, or as a report that opens on its own."""

from collections.abc import Iterator

from flexclear.contracts.flex.need_scans import Constraint, NeedScanResult
from flexclear.core.errors import listing
from flexclear.dashboard import proofs, rendering
from flexclear.dashboard.blocks import Badge, Block, Cell, Facts, Note, Section, Table
from flexclear.dashboard.charts import needs as charts
from flexclear.dashboard.formats import moment, number, percent, power

TITLE = "Need for flexibility"
MOST_DETAILED, _UNFOLDED, _MOST_HELPERS = 20, 3, 10


def report(result: NeedScanResult) -> str:
    return rendering.report(TITLE, lead(result), sections(result))


def lead(result: NeedScanResult) -> str:
    given = result.assumptions
    text = (
        f"{result.periods:,} periods of {result.period_minutes} minutes, from {result.first_day} "
        f"to {result.last_day} in {result.timezone}."
    )
    if given.years and (given.load_growth_percent or given.generation_growth_percent):
        text += (
            f" Up to year {given.years}, load grows by {given.load_growth_percent:g} % a year and "
            f"generation by {given.generation_growth_percent:g} %, where a place has no rate of "
            "its own."
        )
    return text


def sections(result: NeedScanResult) -> list[Section]:
    found = [
        Section("Summary", [_summary(result), *(Note(text, "busy") for text in result.warnings)]),
        Section("Constraints", list(_constraints(result))),
        Section("Flexibility or reinforcement", list(_costs(result))),
        *(
            Section(
                f"{at}. {label(constraint)}", list(_details(constraint, result)), at > _UNFOLDED
            )
            for at, constraint in enumerate(result.constraints[:MOST_DETAILED], start=1)
        ),
        Section("What the figures leave out", list(_left_out(result))),
        proofs.of_power_flows(result.verification, {}),
    ]
    return [section for section in found if section.blocks]


def element_of(constraint: Constraint) -> str:
    named = f" ({constraint.name})" if constraint.name else ""
    return f"{constraint.element} {constraint.index}{named}"


def label(constraint: Constraint) -> str:
    after = "" if constraint.contingency is None else f", after {constraint.contingency}"
    return f"{constraint.kind.capitalize()} of {element_of(constraint)}{after}"


def compared(result: NeedScanResult) -> list[Constraint]:
    """Return one constraint for each element that has costs, since all of them have the same."""
    by_element = {
        (one.element, one.index): one
        for one in result.constraints
        if (one.flexibility_cost_per_year, one.reinforcement_cost_per_year) != (None, None)
    }
    return list(by_element.values())


def _summary(result: NeedScanResult) -> Facts:
    peak_mw = max((constraint.peak_mw for constraint in result.constraints), default=0.0)
    cells: dict[str, Cell] = {
        "Constraints": f"{len(result.constraints):,}",
        "Hours with a need": number(result.congested_hours),
        "Largest peak (MW)": power(peak_mw),
        "Contingencies": f"{result.contingencies:,}",
        "Skipped periods": f"{result.skipped_periods:,}",
    }
    return Facts(cells, large=True)


def _constraints(result: NeedScanResult) -> Iterator[Block]:
    rows: list[list[Cell]] = [
        [
            f"{at}. {one.kind.capitalize()} of {element_of(one)}",
            one.contingency or "none",
            one.direction,
            *(power(one.peak_mw), number(one.hours), power(one.mwh)),
            _value(one),
        ]
        for at, one in enumerate(result.constraints, start=1)
    ]
    columns = ["Constraint", "Contingency", "Direction", ">Peak (MW)", ">Hours", ">MWh", ">Worst"]
    yield Table(columns, rows, "No limit is broken in any period that was solved.")
    if rows:
        yield Note(
            "Up lowers net load, and down raises it. Each constraint is sized by itself at its "
            "best bus, so constraints that the same connections help do not add up."
        )
    if len(rows) > MOST_DETAILED:
        yield Note(f"The first {MOST_DETAILED} follow in detail. The JSON has all of them.")


def _costs(result: NeedScanResult) -> Iterator[Block]:
    rows: list[list[Cell]] = [
        [
            element_of(one),
            number(one.flexibility_cost_per_year),
            number(one.reinforcement_cost_per_year),
            number(one.break_even_price_per_mwh),
            one.cheaper and Badge(one.cheaper, "good" if one.cheaper == "flexibility" else "busy"),
        ]
        for one in compared(result)
    ]
    if rows:
        costs = ">Flexibility a year", ">Reinforcement a year", ">Break-even price per MWh"
        yield Table(["Element", *costs, "Cheaper"], rows)
        prices = result.assumptions
        yield Note(
            f"Flexibility costs {number(prices.price_per_mwh or 0)} for each MWh that is used, and "
            f"{number(prices.availability_price_per_mw_h or 0)} for each MW and hour of a window."
        )


def _details(constraint: Constraint, result: NeedScanResult) -> Iterator[Block]:
    unrelieved = constraint.unrelieved_hours
    yield Facts(
        {
            "Direction": constraint.direction,
            "Peak": f"{power(constraint.peak_mw)} MW at bus {constraint.best_bus}",
            "Time of the peak": moment(constraint.peak_start, result.timezone),
            "Longest run": f"{constraint.longest_run_minutes:,} minutes",
            "Hours that no power relieves": number(unrelieved) if unrelieved else None,
        }
    )
    if constraint.peak_mw:
        yield charts.calendar(constraint)
        yield charts.duration(constraint)
    windows: list[list[Cell]] = [
        [
            f"{window.first_day} to {window.last_day}",
            window.weekdays,
            f"{window.from_time} to {window.to_time}",
            *(power(window.peak_mw), number(window.hours), power(window.mwh)),
            f"{window.duration_curve[0].runs:,}" if window.duration_curve else "",
        ]
        for window in constraint.windows
    ]
    yield Table(["Window", "Days", "Time", ">Peak (MW)", ">Hours", ">MWh", ">Runs"], windows)
    helpers: list[list[Cell]] = [
        [row.connection, str(row.bus), percent(row.effectiveness)]
        for row in constraint.connections[:_MOST_HELPERS]
    ]
    buses = listing((str(row.bus) for row in constraint.buses), _MOST_HELPERS) or "none"
    columns = ["Connection that helps", ">Bus", ">Effectiveness"]
    yield Table(columns, helpers, f"No listed connection helps. The buses that do: {buses}.")
    if (more := len(constraint.connections) - _MOST_HELPERS) > 0:
        yield Note(f"The JSON lists {more:,} more connections that help.")


def _left_out(result: NeedScanResult) -> Iterator[Block]:
    zone = result.timezone
    if gaps := [
        [moment(gap.start, zone), moment(gap.end, zone), gap.reason] for gap in result.gaps
    ]:
        yield Table(["Skipped from", "To", "Because"], gaps)
    if unsolved := [
        [row.contingency or "the intact grid", number(row.hours), moment(row.first_start, zone)]
        for row in result.unsolved
    ]:
        yield Table(["No power flow solution with", ">Hours", "First"], unsolved)
    if lost := [
        [row.contingency or "the intact grid", f"{row.consumers:,}", power(row.peak_mw)]
        for row in result.lost_supply
    ]:
        yield Table(["Supply is lost with", ">Loads", ">Peak (MW)"], lost)


def _value(constraint: Constraint) -> str:
    if constraint.unit == "percent":
        return percent(constraint.worst_value / 100)
    return f"{constraint.worst_value:.3f}\N{NO-BREAK SPACE}pu"
