"""Logging to standard error: lines of JSON, or in a terminal lines to read."""

import logging
import sys

import structlog
from structlog.typing import EventDict, Processor

from flexclear.chassis.settings import Settings
from flexclear.core.tracing import REQUEST_ID


def configure_logging(settings: Settings) -> None:
    """Set up logging, so that the warnings of libraries take the same form as our lines."""
    # Richer tracebacks print local variables, and keys would be among them.
    steps: list[Processor] = [
        structlog.processors.add_log_level,
        structlog.processors.TimeStamper(fmt="iso", utc=True),
        _add_request_id,
        structlog.processors.format_exc_info,
    ]
    render: Processor = structlog.processors.JSONRenderer()
    if sys.stderr.isatty():
        render = structlog.dev.ConsoleRenderer(exception_formatter=structlog.dev.plain_traceback)
    structlog.configure(
        processors=[*steps, render],
        wrapper_class=structlog.make_filtering_bound_logger(settings.log_level),
        logger_factory=structlog.WriteLoggerFactory(sys.stderr),
        cache_logger_on_first_use=True,
    )
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(structlog.stdlib.ProcessorFormatter(render, foreign_pre_chain=steps))
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    logging.getLogger("multiprocessing").handlers = [handler]  # Celery cuts it off from the root
    logging.captureWarnings(True)


def _add_request_id(_: object, __: str, event: EventDict) -> EventDict:
    if request_id := REQUEST_ID.get():
        event["request_id"] = request_id
    return event
