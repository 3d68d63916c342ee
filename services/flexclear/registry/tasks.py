"""The registry's jobs. Only workers import this."""

from flexclear.chassis.jobs.worker import Task

TASKS: dict[str, Task] = {}
