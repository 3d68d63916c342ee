"""What the clients of all markets with resources share."""

from datetime import date
from pathlib import Path
from typing import Any

from flexclear.client.transport import DEFAULT_TIMEOUT, ApiError, Transport, as_table
from flexclear.contracts.common import Problem
from flexclear.contracts.metering import BaselineAccuracy, Upload
from flexclear.contracts.settlement import MeasuredResource, MeterReceipt, MeterRow, MeterValue
from flexclear.core.tables import TableFormat
from flexclear.core.time import Horizon

_UPLOADS = "/v1/registry/meter-uploads"


class MeteringClient:
    def __init__(self, transport: Transport, base: str) -> None:
        self._http, self._base = transport, base

    def nominate_baselines(
        self,
        horizon: Horizon,
        table: bytes | list[MeterRow],
        form: TableFormat | None = None,
        *,
        confirm: bool = False,
    ) -> MeterReceipt:
        query = dict(horizon) | dict(form or ())
        return self.nominate_baseline_file(as_table(table), confirm=confirm or None, **query)

    def nominate_baseline_file(self, file: bytes | Path, **settings: Any) -> MeterReceipt:
        """Nominate from a file with time stamps. The settings are the fields of `MeterQuery`."""
        return self._http.call(MeterReceipt, "POST", f"{self._base}/baselines", file, **settings)

    def post_readings(
        self,
        horizon: Horizon,
        table: bytes | list[MeterRow],
        form: TableFormat | None = None,
        *,
        confirm: bool = False,
    ) -> MeterReceipt:
        query = dict(horizon) | dict(form or ())
        return self.post_meter_file(as_table(table), confirm=confirm or None, **query)

    def post_meter_file(
        self, file: bytes | Path, *, timeout: float | None = 6 * DEFAULT_TIMEOUT, **settings: Any
    ) -> MeterReceipt:
        """Post a meter's own file, and wait until it is stored and settled.

        The settings are the fields of `MeterQuery`. With `timeout=None`, a large file's receipt
        comes back at once, and `meter_upload` tells how far it is.
        """
        settings = {"wait": 0 if timeout is None else None} | settings
        receipt = self._http.call(MeterReceipt, "POST", f"{self._base}/readings", file, **settings)
        if not receipt.is_pending or receipt.upload_id is None or timeout is None:
            return receipt
        upload = self.meter_upload(receipt.upload_id, timeout)
        if not upload.is_stored:
            status, title = (422, "Unprocessable Entity") if upload.errors else (409, "Conflict")
            detail = f"no reading was stored: {upload.error}"
            raise ApiError(Problem(title=title, status=status, detail=detail, errors=upload.errors))
        return upload.receipt

    def withdraw_readings(
        self, resource_id: str, day: date, timezone: str, days: int = 1
    ) -> MeterReceipt:
        """As a DSO or an operator, take back the readings that were posted for these days."""
        path = f"{self._base}/resources/{resource_id}/meter"
        return self._http.call(MeterReceipt, "DELETE", path, day=day, timezone=timezone, days=days)

    def meter_upload(self, upload_id: str, timeout: float | None = None) -> Upload:
        """With a timeout, wait until the file is refused, or stored and settled."""
        if timeout is None:
            return self._http.call(Upload, "GET", f"{_UPLOADS}/{upload_id}")
        path = f"{_UPLOADS}/{upload_id}"
        return self._http.polled(Upload, path, timeout, lambda own: not own.receipt.is_pending)

    def meter_uploads(self) -> list[Upload]:
        return self._http.listed(Upload, _UPLOADS)

    def meter_values(self, resource_id: str, horizon: Horizon) -> list[MeterValue]:
        path = f"{self._base}/resources/{resource_id}/meter"
        return self._http.listed(MeterValue, path, **dict(horizon))

    def baseline_accuracy(
        self,
        resource_id: str,
        timezone: str | None = None,
        last_day: date | None = None,
        days: int | None = None,
        order_hours: int | None = None,
    ) -> list[BaselineAccuracy]:
        path = f"{self._base}/resources/{resource_id}/baseline-accuracy"
        span = {"timezone": timezone, "last_day": last_day, "days": days}
        return self._http.listed(BaselineAccuracy, path, order_hours=order_hours, **span)  # type: ignore[arg-type]

    def measured_resources(self, line_id: str) -> list[MeasuredResource]:
        """Return each resource's baseline and reading in the period of a settlement line."""
        return self._http.listed(
            MeasuredResource, f"/v1/registry/settlement-lines/{line_id}/resources"
        )
