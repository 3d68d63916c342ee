"""What the clients of all markets with resources share."""

from flexclear.client.transport import Transport, as_table
from flexclear.contracts.settlement import MeterReceipt, MeterRow, MeterValue
from flexclear.core.tables import TableFormat
from flexclear.core.time import Horizon


class MeteringClient:
    def __init__(self, transport: Transport, base: str) -> None:
        self._http, self._base = transport, base

    def nominate_baselines(
        self, horizon: Horizon, table: bytes | list[MeterRow], form: TableFormat | None = None
    ) -> MeterReceipt:
        path, query = f"{self._base}/baselines", dict(horizon) | dict(form or ())
        return self._http.call(MeterReceipt, "POST", path, as_table(table), **query)

    def post_readings(
        self, horizon: Horizon, table: bytes | list[MeterRow], form: TableFormat | None = None
    ) -> MeterReceipt:
        path, query = f"{self._base}/readings", dict(horizon) | dict(form or ())
        return self._http.call(MeterReceipt, "POST", path, as_table(table), **query)

    def meter_values(self, resource_id: str, horizon: Horizon) -> list[MeterValue]:
        path = f"{self._base}/resources/{resource_id}/meter"
        return self._http.listed(MeterValue, path, **dict(horizon))
