"""The registry's jobs. Only workers import this."""

from flexclear.chassis.jobs.worker import Task
from flexclear.registry.billing import issuing, periods
from flexclear.registry.billing.closing import close_period
from flexclear.registry.billing.files.rendering import render_invoice

TASKS: dict[str, Task] = {periods.CLOSE: close_period, issuing.RENDER: render_invoice}
