"""Which columns of numbers hold readings, whose they are, and where their flags stand."""

import re
from dataclasses import dataclass, replace

from flexclear.core.errors import InputError, listing, quote
from flexclear.core.series.column_titles import is_detail_title
from flexclear.core.series.meter_format import MeterFormat
from flexclear.core.series.meters.names import bare_title
from flexclear.core.series.meters.registers import Standing, register_of
from flexclear.core.series.units import to_mw
from flexclear.core.series.words import plain


@dataclass(frozen=True)
class ValueColumn:
    position: int
    title: str
    unit: str | None
    """The title states this unit, or the rows above it do."""
    has_own_unit: bool
    has_values: bool
    """The first rows have values in it."""
    names: tuple[str, ...] = ()
    """The title names this meter."""
    quality: int | None = None
    """This column has the flags of the values."""

    @property
    def quantity(self) -> str:
        """Return the title without the meter's name, whose words say nothing of the values."""
        if not self.names:
            return self.title
        named = "|".join(map(re.escape, self.names))
        return re.sub(rf"(?<![^\W_])(?:{named})(?![^\W_])", "", self.title, count=len(self.names))


def of_active_power(
    columns: list[ValueColumn], form: MeterFormat, notes: list[str]
) -> list[ValueColumn]:
    """Keep the columns that the user names in full, or else those that may be power or energy."""
    wanted = {plain(part) for part in (form.column or "").split(" + ")} - {""}
    if wanted and wanted <= {plain(column.title) for column in columns}:
        return [column for column in columns if plain(column.title) in wanted]

    def is_other(column: ValueColumn) -> bool:
        if column.has_own_unit and not to_mw(column.unit or ""):
            return True
        return register_of(column.quantity).is_other or is_detail_title(column.quantity)

    kept = [column for column in columns if not is_other(column)]
    if any(column.has_own_unit for column in kept):
        kept = [own for own in kept if own.has_own_unit or own.names or register_of(own.title).flow]
    positions = {column.position for column in kept}
    left = [own for own in columns if own.position not in positions and own.has_values]
    titles = listing(quote(column.title) for column in left if not is_detail_title(column.title))
    if not kept:
        advice = f": set column to read one of {titles}" if titles else ""
        raise InputError(f"the file has no column of active power or energy{advice}")
    if titles:
        notes.append(f"These columns are no active power or energy, and are left out: {titles}.")
    return kept


def with_titles_as_names(columns: list[ValueColumn], has_ids: bool) -> list[ValueColumn]:
    """Without ids, several columns whose titles say nothing of a register are each a meter."""
    silent = [own for own in columns if _is_silent(own) and (own.has_values or own.has_own_unit)]
    kinds = {(column.unit or "").lower().endswith("h") for column in silent}
    is_wide = any(column.names for column in columns) or (len(silent) > 1 and len(kinds) == 1)
    if has_ids or not is_wide:  # An empty column may then be one of remarks.
        return [
            own for own in columns if own.has_values or own.has_own_unit or not _is_silent(own)
        ] or columns
    return [
        replace(own, names=(bare_title(own.title) or own.title,)) if _is_silent(own) else own
        for own in columns
    ]


def with_qualities(values: list[ValueColumn], qualities: list[int]) -> list[ValueColumn]:
    """Flags that stand between the values are each for the column before. Others are for all."""
    are_between = any(values[0].position < at < values[-1].position for at in qualities)
    found = []
    for column, after in zip(values, [*(own.position for own in values[1:]), 2**31], strict=True):
        own = [at for at in qualities if column.position < at < after or not are_between]
        found.append(replace(column, quality=own[0] if own else None))
    return found


def _is_silent(column: ValueColumn) -> bool:
    found = register_of(column.title)
    says = found.flow or found.is_part or found.is_total or found.is_counter or found.is_two_sided
    return not (says or column.names) and found.standing == Standing.UNNAMED
