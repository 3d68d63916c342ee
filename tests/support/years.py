"""Case folders for need scans, small enough to work out by hand."""

import json

import pandapower
import pandas as pd

import flexclear
from tests.support.towns import CONNECTIONS, town

ZONE = "Europe/Berlin"


def stamps(first, days, step="h"):
    """The local starts of so many days' periods."""
    last = pd.Timestamp(first) + pd.Timedelta(days=days)
    return pd.date_range(first, last, freq=step, tz=ZONE, inclusive="left", name="start")


def dairy(first="2027-01-04", days=7, step="h", mw=None):
    """The dairy draws 1 MW, apart from these local times. From 5 MW on, its cables are full."""
    table = pd.DataFrame({"load 0 MW": 1.0}, stamps(first, days, step))
    for time, value in (mw or {}).items():
        table.loc[pd.Timestamp(time, tz=ZONE)] = value
    return table


def write(folder, measurements=None, net=None, **fields):
    """A table becomes a file that is named after its field. The default grid is the town."""
    network = town() if net is None else pandapower.to_json(net).encode()
    (folder / "grid.json").write_bytes(network)
    manifest = {"market": "flex", "timezone": ZONE, "network": "grid.json"}
    fields = ({"connections": CONNECTIONS} if net is None else {}) | fields
    if measurements is not None:
        fields["measurements"] = measurements
    for name, value in fields.items():
        if isinstance(value, list) and isinstance(value[0], dict):
            value = pd.DataFrame(value, dtype=object).to_csv(index=False)
        elif isinstance(value, pd.DataFrame):
            value = value.to_csv()
        if isinstance(value, str) and "\n" in value:
            (folder / f"{name}.csv").write_text(value)
            value = f"{name}.csv"
        manifest[name] = value
    (folder / "case.json").write_text(json.dumps(manifest))
    return folder


def scanned(folder, measurements=None, net=None, **fields):
    return flexclear.find_needs(write(folder, measurements, net, **fields), warn=lambda _: None)
