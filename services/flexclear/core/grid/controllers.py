"""Which tap controllers a grid can follow, and a table that declares more of them."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

from flexclear.core.errors import Fault, listing
from flexclear.core.grid.checks import is_number
from flexclear.core.grid.model import TRANSFORMERS, Grid, TapController
from flexclear.core.grid.taps import ignored_taps, with_inferred_types
from flexclear.core.tables import Table, TableFormat, read_table

MAX_CONTROLLERS = 5000
MAX_TAP_STEPS = 100

_TERMS = ("tap_pos", "tap_neutral", "tap_min", "tap_max", "tap_step_percent")


class _Transformers:
    """This looks up a grid's transformers, to tell whether a controller can act on them."""

    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        self._positions = {name: grid.table(name).positions() for name in TRANSFORMERS}
        steps = grid.table("trafo_characteristic_table")
        self._steps = set(zip(steps.column("id_characteristic"), steps.column("step"), strict=True))

    def cell(self, controller: TapController, column: str) -> Any:
        cells = self._grid.table(controller.element).columns.get(column)
        return cells and cells[self._positions[controller.element][controller.index]]

    def obstacle(self, controller: TapController) -> tuple[str, str] | None:
        """Return the column and the reason, if the controller cannot act on its transformer."""
        name = f"{controller.element} {controller.index}"
        if controller.index not in self._positions[controller.element]:
            return "index", f"the grid has no {name}"
        if controller.mode == "fixed":
            return None
        if controller.side == "mv" and controller.element == "trafo":
            return "side", f"{name} has no mv side"
        reason = self._tap_obstacle(controller)
        return ("index", f"{name} {reason}") if reason else _set_point_obstacle(controller)

    def with_band(self, controller: TapController) -> TapController:
        """Give a discrete controller that has only a set point its band, as pandapower does."""
        if controller.mode != "discrete" or controller.vm_set_pu is None:
            return controller
        reach = abs(self.cell(controller, "tap_step_percent")) / 100 * 0.5 + controller.tolerance
        lower, upper = controller.vm_set_pu - reach, controller.vm_set_pu + reach
        band = {"vm_lower_pu": max(lower, 0.5), "vm_upper_pu": min(upper, 1.5), "vm_set_pu": None}
        return controller.model_copy(update=band)

    def _tap_obstacle(self, controller: TapController) -> str | None:
        terms = {column: self.cell(controller, column) for column in _TERMS}
        lacking = [column for column, cell in terms.items() if not is_number(cell)]
        if self.cell(controller, "tap_side") not in ("hv", "mv", "lv"):
            lacking.append("tap_side")
        if lacking:
            return f"has no {', '.join(lacking)}"
        position, neutral, lowest, highest, step_percent = terms.values()
        is_ideal = self.cell(controller, "tap_changer_type") == "Ideal"
        if not step_percent or is_ideal or self.cell(controller, "tap_phase_shifter"):
            return "has a tap that does not change its ratio"
        if not (lowest <= position <= highest and 1 <= highest - lowest <= MAX_TAP_STEPS):
            return f"needs a tap_pos between tap_min and tap_max, 1 to {MAX_TAP_STEPS} steps apart"
        if max(abs(lowest - neutral), abs(highest - neutral)) * abs(step_percent) > 50:
            return "has a tap that reaches more than 50 % from its neutral position"
        if lowest % 1 or highest % 1 or (position % 1 and controller.mode == "discrete"):
            return "has tap positions that are not whole numbers"
        if self.cell(controller, "tap_dependency_table"):
            table = self.cell(controller, "id_characteristic_table")
            steps = {(table, step) for step in range(int(lowest), int(highest) + 1)}
            if controller.mode == "continuous" or not steps <= self._steps:
                return "has a tap table without a row for each position that the tap may take"
        return None


def _set_point_obstacle(controller: TapController) -> tuple[str, str] | None:
    lower, upper = controller.vm_lower_pu, controller.vm_upper_pu
    if controller.vm_set_pu is not None:
        has_band = lower is not None or upper is not None
        return ("vm_set_pu", "give either a set point or a band") if has_band else None
    if controller.mode == "continuous":
        return "vm_set_pu", "a continuous controller needs a set point"
    if lower is None or upper is None:
        return "vm_lower_pu", "give vm_lower_pu and vm_upper_pu, or vm_set_pu"
    return ("vm_upper_pu", "should be above vm_lower_pu") if upper <= lower else None


def with_usable_controllers(grid: Grid) -> tuple[Grid, list[str]]:
    """Leave out those of a file's controllers that cannot act, and say why in warnings."""
    transformers, kept, reasons = _Transformers(grid), {}, []
    for controller in grid.tap_controllers[:MAX_CONTROLLERS]:
        place = controller.element, controller.index
        name = f"{controller.element} {controller.index}"
        if obstacle := transformers.obstacle(controller):
            reasons.append(obstacle[1] if name in obstacle[1] else f"{name} ({obstacle[1]})")
        elif place in kept:
            reasons.append(f"{name} has a controller already")
        else:
            kept[place] = controller
    if len(grid.tap_controllers) > MAX_CONTROLLERS:
        reasons.insert(0, f"at most {MAX_CONTROLLERS:,} are read")
    warnings = [f"Some tap controllers are left out: {listing(reasons)}."] if reasons else []
    return _with(grid, kept), warnings


def without_controllers_of_ignored_taps(grid: Grid) -> Grid:
    """A controller changes nothing on a tap that pandapower ignores."""
    ignored = {(tap.table, tap.index) for tap in ignored_taps(grid) if "2" not in tap.type_column}
    return _with(grid, {at: given for at, given in _by_place(grid).items() if at not in ignored})


def controller_warnings(grid: Grid) -> list[str]:
    """Name the controllers that may never settle, and those that never act."""
    return [*_hunting_warnings(grid), *_infeed_warnings(grid)]


def _infeed_warnings(grid: Grid) -> list[str]:
    """Name the controllers that keep a bus whose voltage an infeed holds."""
    transformers, infeeds = _Transformers(grid), grid.table("ext_grid")
    states = zip(infeeds.column("bus"), infeeds.column("in_service", True), strict=True)
    held_buses = {bus for bus, in_service in states if in_service}
    idle = [
        f"{controller.element} {controller.index}"
        for controller in grid.tap_controllers
        if transformers.cell(controller, f"{controller.side}_bus") in held_buses
    ]
    warning = f"The controller of {listing(idle)} keeps the voltage of an infeed's bus"
    return [f"{warning}, so it never acts. Check its side."] if idle else []


def _hunting_warnings(grid: Grid) -> list[str]:
    """Name the controllers whose band one step of the tap can jump over."""
    transformers = _Transformers(grid)
    narrow = [
        f"{controller.element} {controller.index}"
        for controller in grid.tap_controllers
        if controller.vm_lower_pu is not None and controller.vm_upper_pu is not None
        if 100 * (controller.vm_upper_pu - controller.vm_lower_pu)
        < abs(transformers.cell(controller, "tap_step_percent"))
    ]
    advice = "Where the tap then never settles, the power flow counts as diverged."
    warning = f"The controller of {listing(narrow)} has a band that is narrower than one step."
    return [f"{warning} {advice}"] if narrow else []


def read_tap_controllers(
    content: bytes, grid: Grid, form: TableFormat | None = None
) -> list[TapController]:
    def faults(table: Table[TapController]) -> Iterator[Fault]:
        if len(table.rows) > MAX_CONTROLLERS:
            yield Fault(message=f"a grid may have at most {MAX_CONTROLLERS:,} tap controllers")
        transformers, first_rows = _Transformers(grid), dict[tuple[str, int], int]()
        for row, controller in zip(table.row_numbers, table.rows, strict=True):
            if obstacle := transformers.obstacle(controller):
                yield Fault(row=row, column=obstacle[0], message=obstacle[1])
            if (first := first_rows.setdefault((controller.element, controller.index), row)) != row:
                message = f"this transformer has a controller already, in row {first}"
                yield Fault(row=row, column="index", message=message)

    return read_table(content, TapController, form, faults, name="controller").rows


def with_declared_controllers(grid: Grid, declared: Sequence[TapController]) -> Grid:
    """Put these in the place of the file's own. A tap without a type gets the one it implies."""
    transformers, controllers = _Transformers(grid), _by_place(grid)
    usable = [controller for controller in declared if not transformers.obstacle(controller)]
    controllers |= {(row.element, row.index): transformers.with_band(row) for row in usable}
    grid = _with(grid, {at: given for at, given in controllers.items() if given.mode != "fixed"})
    untyped = [tap for tap in ignored_taps(grid) if (tap.table, tap.index) in _by_place(grid)]
    return with_inferred_types(grid, untyped)


def _by_place(grid: Grid) -> dict[tuple[str, int], TapController]:
    return {(given.element, given.index): given for given in grid.tap_controllers}


def _with(grid: Grid, by_place: dict[Any, TapController]) -> Grid:
    """Store the controllers in one form, so that the order of their rows leaves no trace."""
    groups: dict[tuple[object, ...], list[Any]] = defaultdict(list)
    for place, given in sorted(by_place.items()):
        if given.mode == "continuous" and given.group is not None:
            groups[given.group, given.element, given.side, given.level].append(place)
    shared = enumerate(places for places in groups.values() if len(places) > 1)
    numbers = {place: number for number, places in shared for place in places}
    controllers = [
        given.model_copy(update={"group": numbers.get(place)})
        for place, given in sorted(by_place.items())
    ]
    return grid.model_copy(update={"tap_controllers": controllers})
