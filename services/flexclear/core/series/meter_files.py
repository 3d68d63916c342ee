"""A meter file as it was exported in, each meter's net load by quarter-hour out."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import PurePosixPath

import numpy as np
from numpy.typing import NDArray

from flexclear.core.errors import Fault, InputError, listing, quote
from flexclear.core.files.archives import unpacked
from flexclear.core.files.source import Source
from flexclear.core.progress import Progress, silent
from flexclear.core.series.channels import Channel
from flexclear.core.series.choice import chosen_labels
from flexclear.core.series.green_button import green_button_channels, is_green_button
from flexclear.core.series.meter_format import MeterFormat
from flexclear.core.series.meters import limits
from flexclear.core.series.meters.names import IsKnown, best_first
from flexclear.core.series.meters.netting import net_load
from flexclear.core.series.meters.pieces import pieces
from flexclear.core.series.meters.registers import Register, Standing
from flexclear.core.series.meters.tables import read_tables
from flexclear.core.series.meters.tracks import About, Track, of_intervals
from flexclear.core.series.nem12 import is_nem, nem12_channels
from flexclear.core.series.units import to_mw, unit_to_use
from flexclear.core.series.xml_files import decode_xml, is_xml, parse_xml

_MOST_NOTES = 50
_SHARE_OF_READING = 0.7
"""Reading the rows takes about this share of the time, and making curves of them the rest."""


@dataclass(frozen=True)
class MeterCurve:
    names: tuple[str, ...]
    """These are all ids that the file gives for the meter, best first. There may be none."""
    first_quarter: int
    """This counts quarter-hours since 1970 in UTC."""
    mw: NDArray[np.float64]
    """This is the mean import less export in each quarter-hour. NaN is a gap."""
    is_estimated: NDArray[np.bool_] | None
    """The value is estimated or substituted. This is None if the file does not say."""
    row: int | None
    """The meter first comes in this row of the file."""


@dataclass(frozen=True)
class MeterFile:
    curves: list[MeterCurve]
    notes: list[str]
    """The notes name each thing that was assumed or left out."""
    value_count: int
    """So many of the meters' intervals have a value, however many registers each has."""


def read_meter_file(
    source: Source,
    form: MeterFormat,
    is_known: Callable[[str], bool] = lambda _: False,
    progress: Progress = silent,
) -> MeterFile:
    """Read a table, NEM12 or Green Button, or an archive of them.

    `is_known` says whether a text names one of the sender's meters.
    """
    if form.unit and not to_mw(form.unit):
        message = f"{quote(form.unit)} is not W, kW or MW, nor Wh, kWh or MWh"
        raise InputError(Fault(field="unit", message=message))
    meters = _Meters(form, is_known)
    with unpacked(source, limits.MAX_UNPACKED_BYTES, limits.MAX_FILES) as files:
        total, before = sum(file.size for file in files) or 1, 0
        for file in files:

            def report(share: float, start: int = before, size: int = file.size) -> None:
                progress("reading", (start + min(share, 1) * size) / total)

            try:
                _read(file, meters, len(files) == 1, report)
            except InputError as error:
                raise error.in_file(file.name) if file is not source else error from None
            before += file.size
    return meters.finish()


class _Meters:
    """This makes a curve of each meter's tracks: at once, or when all files have been read."""

    def __init__(self, form: MeterFormat, is_known: IsKnown) -> None:
        self.form, self.is_known, self.notes = form, is_known, list[str]()
        self._curves: list[MeterCurve] = []
        self._waiting: dict[tuple[str, ...], list[Track]] = defaultdict(list)
        self._values_used = self._values_seen = self._quarters = 0

    def add(self, made: Iterable[Track], is_all: bool, file_name: str) -> None:
        """Take one meter's tracks. Among several files, one may be named for its meter."""
        tracks = []
        for track in made:  # Each is counted before the next takes memory.
            self._values_seen += track.value_count
            self._count(len(track.mw))
            tracks.append(track)
            if len(tracks) > limits.MAX_REGISTERS:
                raise track.about.fault(limits.TOO_MANY_REGISTERS)
        if is_all:
            self._net(tracks)
        elif tracks:
            stem = PurePosixPath(file_name).stem
            if not tracks[0].about.names and self.is_known(stem):
                tracks = [replace(own, about=replace(own.about, names=(stem,))) for own in tracks]
            self._waiting[tracks[0].about.names[:1]] += tracks
        if len(self._curves) + len(self._waiting) > limits.MAX_METERS:
            raise InputError(limits.TOO_MANY_METERS)
        if len(self.notes) > 100 * _MOST_NOTES:
            self.notes[:] = list(dict.fromkeys(self.notes))[: _MOST_NOTES + 1]

    def finish(self) -> MeterFile:
        for name in list(self._waiting):
            self._net(self._waiting.pop(name))
        notes = list(dict.fromkeys(self.notes))
        if not self._curves:
            raise InputError(
                " ".join(["the file has no readings of active power or energy.", *notes[:3]])
            )
        if len(notes) > _MOST_NOTES:
            notes[_MOST_NOTES:] = ["Further notes are left out."]
        return MeterFile(self._curves, notes, self._values_used)

    def _net(self, tracks: Sequence[Track]) -> None:
        self._count(-sum(len(track.mw) for track in tracks))
        if not (net := net_load(tracks, self.form, self.notes)) or not len(net.mw):
            return
        self._count(len(net.mw))
        self._values_used += net.value_count
        names = tuple(dict.fromkeys(name for track in tracks for name in track.about.names))
        row = min((track.about.row for track in tracks if track.about.row), default=None)
        self._curves.append(MeterCurve(names, net.first, net.mw, net.is_estimated, row))

    def _count(self, quarters: int) -> None:
        self._quarters += quarters
        if self._quarters > limits.MAX_QUARTERS:
            most = f"{limits.MAX_QUARTERS:,} quarter-hours"
            raise InputError(f"the meters may have at most {most} together: split the file")
        if self._quarters > limits.FREE_QUARTERS + limits.QUARTERS_PER_VALUE * self._values_seen:
            raise InputError(
                "the meters' readings lie so far apart that their curves are nearly all gaps: "
                "check the dates, or send each stretch of time in a file of its own"
            )


def _read(file: Source, meters: _Meters, is_only: bool, report: Callable[[float], None]) -> None:
    form, notes = meters.form, meters.notes
    with file.open() as opened:
        start = opened.read(2000)
    if not start.strip():
        raise InputError("the file is empty")
    found: Iterable[Iterable[Track]]
    if is_nem(start):
        texts = (piece.in_utf8()[0].decode() for piece in pieces(file, form.encoding))
        lines = (line for text in texts for line in text.splitlines())
        found, count = _by_meter(nem12_channels(lines, form.timezone, notes), meters), 0
    elif is_xml(start):
        if not is_green_button(root := parse_xml(decode_xml(file.whole(), form.encoding).text)):
            raise InputError("of XML, only Green Button is read as meter readings")
        found, count = _by_meter(green_button_channels(root), meters), 0
    else:

        def on_bytes(count: int) -> None:
            report(_SHARE_OF_READING * min(count / file.size, 1))

        tables = read_tables(file, form, meters.is_known, notes, on_bytes)
        is_only, count = is_only and len(tables) == 1, sum(table.meter_count for table in tables)
        found = (tracks for table in tables for tracks in table)
    for number, tracks in enumerate(found, 1):
        meters.add(tracks, is_only, file.name)
        if count and not number % 500:
            report(_SHARE_OF_READING + (1 - _SHARE_OF_READING) * number / count)
    report(1)


def _by_meter(channels: Sequence[Channel], meters: _Meters) -> Iterator[Iterator[Track]]:
    """Yield the tracks of each meter in a format that says what its channels measure."""
    form, notes = meters.form, meters.notes
    chosen = chosen_labels(list(dict.fromkeys(channel.label for channel in channels)), form.column)
    if others := [own.label for own in channels if own.flow is None and own.label in chosen]:
        notes.append(
            f"These channels are no active power or energy, and are left out: {listing(others)}."
        )
    by_meter = defaultdict(list)
    for channel in channels:
        if channel.flow and channel.label in chosen:
            by_meter[channel.names[:1]].append(channel)
    for own in by_meter.values():
        yield (
            of_intervals(
                About(
                    best_first(channel.names, meters.is_known),
                    channel.label,
                    Register(channel.flow, Standing.GRID, is_part=channel.is_part),
                    unit_to_use(form.unit, channel.unit, notes),
                    channel.row,
                ),
                (channel.starts, channel.ends),
                channel.values,
                channel.is_estimated,
                notes,
            )
            for channel in own
        )
