"""A small grid with a DSO's names, for the readers of connections and forecasts."""

import io
from datetime import timedelta
from functools import cache
from zoneinfo import ZoneInfo

import openpyxl
import pandapower as pp
import pytest

from flexclear.core.errors import InputError
from flexclear.core.grid.connections import Connections, read_connections
from flexclear.core.grid.reader import read_grid
from flexclear.core.time import Horizon

DAY = Horizon(day="2027-01-14", timezone="Europe/Berlin")
SPRING = Horizon(day="2027-03-28", timezone="Europe/Berlin")
AUTUMN = Horizon(day="2027-10-31", timezone="Europe/Berlin")

# From the right, 1*3 + 4*3 + 7 + 8*3 + 6 + 1*3 + 7 + 8*3 = 86, so the check digit is 4.
EAN = "871687400000000014"

CONNECTIONS = f"""connection,element,index,bus,feeder,substation
{EAN},load,0,,F1,North
0042,load,1,,F1,North
farm,load,2,,F2,North
farm,sgen,0,,F2,North
flat-a,load,3,,F3,South
flat-b,load,3,,F3,South
park,sgen,1,,Solar,South
kiosk,,,4,,
"""


@cache
def grid():
    """Loads 0 and 1 draw 1 and 3 MW once scaled. The farm draws 2 MW and generates 0.5 MW."""
    net = pp.create_empty_network()
    pp.create_buses(net, 5, 20)
    pp.create_ext_grid(net, 0)
    for bus in range(1, 5):
        pp.create_line_from_parameters(net, 0, bus, 1, 0.1, 0.1, 0, 0.4)
    pp.create_load(net, 1, 1, 0.5)
    pp.create_load(net, 2, 6, 1.5, scaling=0.5)
    pp.create_load(net, 3, 2, 0)
    pp.create_load(net, 4, 0.2, 0)
    pp.create_sgen(net, 3, 0.5)
    pp.create_sgen(net, 4, 2)
    return read_grid(pp.to_json(net).encode()).grid


@cache
def names():
    return Connections(connections=read_connections(CONNECTIONS.encode(), grid()))


def stamps(horizon, days=1, zone="Europe/Berlin"):
    """Return the start of each period as a wall clock shows it, without its offset."""
    end = horizon.model_copy(update={"day": horizon.day + timedelta(days=days - 1)}).end
    count = (end - horizon.start) // timedelta(minutes=horizon.period_minutes)
    starts = (horizon.start_of(period) for period in range(1, count + 1))
    return [f"{start.astimezone(ZoneInfo(zone)):%Y-%m-%d %H:%M}" for start in starts]


def table(header, rows):
    return "\n".join([header, *rows]).encode()


def workbook(*rows):
    return sheets({"Sheet": rows})


def sheets(rows_by_tab):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for tab, rows in rows_by_tab.items():
        sheet = book.create_sheet(tab)
        for row in rows:
            sheet.append(row)
    book.save(output := io.BytesIO())
    return output.getvalue()


def faults(read, *arguments, **settings):
    """Return the row, column and message of each fault for which a reader refuses its input."""
    with pytest.raises(InputError) as refusal:
        read(*arguments, **settings)
    return [(fault.row, fault.column, fault.message) for fault in refusal.value.faults]
