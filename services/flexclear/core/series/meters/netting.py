"""A meter's registers as one curve: tariffs added up, and export taken from import."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from flexclear.core.arrays import Flags, Floats
from flexclear.core.errors import Fault, InputError, listing, quote
from flexclear.core.series.channels import Flow
from flexclear.core.series.meter_format import MeterFormat
from flexclear.core.series.meters.counters import QUARTER
from flexclear.core.series.meters.limits import MAX_REGISTERS, TOO_MANY_REGISTERS
from flexclear.core.series.meters.registers import Standing
from flexclear.core.series.meters.tracks import Track, check_span
from flexclear.core.series.series import stamp
from flexclear.core.stamps import DAY

_NO_FLOW = (
    "The file does not say which way the energy flows, so it is taken as import. If it is export, "
    "set flow to export."
)


def net_load(tracks: Sequence[Track], form: MeterFormat, notes: list[str]) -> Track | None:
    """Return import less export, or None if no track has a value."""
    by_flow = _by_flow(
        [track for track in tracks if track.value_count or track.too_long_seconds], form, notes
    )
    best = {flow: _best(own, form, notes) for flow, own in by_flow.items()}
    if "net" in best and {"import", "export"} <= best.keys():
        del best["net"]
    if "net" in best or "export" not in best:
        return best.get("net") or best.get("import")
    export = best["export"]
    if np.nanmax(export.mw, initial=0) <= 0 and np.nanmin(export.mw, initial=0) < 0:
        notes.append(
            "The export is written with a minus sign, and is taken as export all the same."
        )
    else:
        export = replace(export, mw=0.0 - export.mw)
    if "import" not in best:
        notes.append(f"{quote(export.about.label)} is taken as export, so the load is negative.")
        return export
    standings = best["import"].about.register.standing, export.about.register.standing
    if standings == (Standing.GRID, Standing.SITE) and not form.column:
        labels = f"{best['import'].about.label} + {export.about.label}"
        raise InputError(
            Fault(
                field="column",
                message=f"{quote(export.about.label)} may be what is fed in, or all that is "
                f"produced: set column to the import alone, or to {quote(labels)}",
            )
        )
    return _added([best["import"], export], notes, has_later_export=True)


def _by_flow(tracks: list[Track], form: MeterFormat, notes: list[str]) -> dict[Flow, list[Track]]:
    found: dict[Flow, list[Track]] = defaultdict(list)
    told = {track.about.register.flow for track in tracks}
    for track in tracks:
        register = track.about.register
        flow = form.flow if form.flow and len(told) == 1 else register.flow or form.flow
        if flow is None and register.is_two_sided:
            if not (opposite := told & {"import", "export"}):
                raise track.about.fault("this may be import or export: set flow to one of them")
            flow = "export" if "import" in opposite else "import"
            sure = replace(register, standing=Standing.GRID)
            track = replace(track, about=replace(track.about, register=sure))
        if (
            flow is None
            and len(told) == 1
            and not track.too_long_seconds
            and track.about.scale()[1]
        ):
            notes.append(_NO_FLOW)
        found[flow or "import"].append(track)
    return found


def _best(tracks: list[Track], form: MeterFormat, notes: list[str]) -> Track:
    """Return the one curve of a flow: its total, the sum of its tariffs, or its only register."""
    if not (fine := [track for track in tracks if not track.too_long_seconds]):
        seconds = tracks[0].too_long_seconds
        length = "a day or more" if seconds > 0.9 * DAY else f"{seconds / 60:,g} minutes"
        raise tracks[0].about.fault(
            f"the values are for {length} each, and readings need intervals of at most 60 "
            "minutes: download a finer resolution"
        )
    if len(fine) < len(tracks):
        notes.append("Values for more than an hour, such as a day's total, are left out.")
    if len(fine) == 1:
        return fine[0]
    by_label = defaultdict(list)
    for track in fine:
        by_label[track.about.label].append(track)
    found = kept = [_joined(own) for own in by_label.values()]
    if " + " not in (form.column or ""):
        kept = _preferred(found)
    if left := [track.about.label for track in found if not any(track is own for own in kept)]:
        read = listing(quote(track.about.label) for track in kept)
        notes.append(
            f"{read} is read, and not {listing(map(quote, left))}. To change that, set column."
        )
    if len(kept) == 1:
        return kept[0]
    are_parts = all(track.about.register.is_part for track in kept)
    if not (are_parts or " + " in (form.column or "") or _take_turns(kept)):
        labels = listing((quote(track.about.label) for track in kept), 20)
        message = (
            f"{labels} could each be the meter's readings: set column to one of them, or to "
            "several with ' + ' between them to add them up"
        )
        raise InputError(Fault(field="column", message=message))
    notes.append(f"{listing(quote(track.about.label) for track in kept)} are added up.")
    return _added(kept, notes)


def _preferred(tracks: list[Track]) -> list[Track]:
    """Prefer what crosses the connection, energy to power, and a total to its parts."""
    if _take_turns(tracks):
        return tracks
    highest = max(track.about.register.standing for track in tracks)
    kept = [track for track in tracks if track.about.register.standing == highest]
    kept = [track for track in kept if track.about.scale()[1]] or kept
    parts = [track for track in kept if track.about.register.is_part]
    wholes = [track for track in kept if not track.about.register.is_part]
    totals = [track for track in wholes if track.about.register.is_total]
    if len(wholes) == 1 and parts and not totals:  # It may be their sum, or one more of them.
        whole, added = _aligned([wholes[0], _added(parts, [])])[1]
        totals = wholes if np.allclose(whole, added, rtol=0.02, equal_nan=True) else []
    if totals and parts and not any(np.nansum(np.abs(track.mw)) for track in totals):
        return parts  # The register of a single tariff stays at zero where there are two.
    return totals or kept


def _span(tracks: Sequence[Track]) -> tuple[int, int]:
    first, after = min(track.first for track in tracks), max(track.after for track in tracks)
    check_span(tracks[0].about, QUARTER * first, QUARTER * after)
    return first, after


def _aligned(tracks: Sequence[Track]) -> tuple[int, Floats, Flags | None]:
    """Return the first quarter-hour, the tracks as rows, and where any is estimated."""
    if len(tracks) > MAX_REGISTERS:
        raise tracks[0].about.fault(TOO_MANY_REGISTERS)
    first, after = _span(tracks)
    rows = np.full((len(tracks), after - first), np.nan)
    flags = np.zeros(after - first, bool)
    for row, track in zip(rows, tracks, strict=True):
        row[track.first - first : track.after - first] = track.mw
        if track.is_estimated is not None:
            flags[track.first - first : track.after - first] |= track.is_estimated
    return first, rows, flags if any(track.is_estimated is not None for track in tracks) else None


def _take_turns(tracks: Sequence[Track]) -> bool:
    return bool(((~np.isnan(_aligned(tracks)[1])).sum(axis=0) <= 1).all())


def _joined(tracks: list[Track]) -> Track:
    """Join stretches of one register, as from several files. They may overlap where they agree."""
    if len(tracks) == 1:
        return tracks[0]
    first, after = _span(tracks)
    mw, flags = np.full(after - first, np.nan), np.zeros(after - first, bool)
    for track in tracks:
        own = slice(track.first - first, track.after - first)
        if (differs := np.abs(mw[own] - track.mw) > 1e-12).any():
            when = stamp(QUARTER * (track.first + int(differs.argmax())))
            meter = quote(track.about.names[0]) if track.about.names else "the meter"
            raise track.about.fault(f"{meter} has two different values for {when}")
        mw[own] = np.fmax(mw[own], track.mw)
        flags[own] |= False if track.is_estimated is None else track.is_estimated
    has_flags = any(track.is_estimated is not None for track in tracks)
    count = _value_count(tracks, first, mw)
    return Track(tracks[0].about, first, mw, flags if has_flags else None, count)


def _added(tracks: list[Track], notes: list[str], has_later_export: bool = False) -> Track:
    """Add up tracks. Where they mostly have values together, a gap in one is a gap in the sum.

    Other files have a row only for the tariff or the flow of the moment. With `has_later_export`,
    the last track is an export that may begin later or end sooner, as panels come and go.
    """
    first, rows, flags = _aligned(tracks)
    is_given = ~np.isnan(rows)
    if is_given.all():
        mw = rows.sum(axis=0)
    else:
        counts = is_given.sum(axis=0)
        is_whole, has_any = counts == len(tracks), counts > 0
        inside: Flags = np.ones(len(has_any), bool)
        if has_later_export:
            inside = np.logical_or.accumulate(is_given[-1])
            inside &= np.logical_or.accumulate(is_given[-1][::-1])[::-1]
        go_together = 2 * np.count_nonzero(is_whole) > np.count_nonzero(has_any & inside)
        is_known = (is_whole | (~inside & has_any)) if go_together else has_any
        if has_later_export and (is_known & ~is_whole).any():
            notes.append(
                "Where only one of import and export has a value, the other is taken as 0."
            )
        mw = np.where(is_known, np.nansum(rows, axis=0), np.nan)
        flags = None if flags is None else flags & is_known
    return Track(tracks[0].about, first, mw, flags, _value_count(tracks, first, mw))


def _value_count(tracks: Sequence[Track], first: int, mw: Floats) -> int:
    """Count the intervals of a curve that is made of these tracks, each interval once.

    A half-hour counts as a half in each of its quarter-hours, and the finest track decides.
    """
    shares = np.zeros(len(mw))
    for track in tracks:
        is_given = ~np.isnan(track.mw)
        own = shares[track.first - first : track.after - first]
        share = track.value_count / max(int(np.count_nonzero(is_given)), 1)
        np.maximum(own, share, out=own, where=is_given)
    return round(float(shares[~np.isnan(mw)].sum()))
