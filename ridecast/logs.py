"""Log lines on standard error, as text or as JSON. Pass a line's fields as `extra`."""

import json
import logging
import sys
from datetime import UTC, datetime

from ridecast.text import printable

log = logging.getLogger("ridecast")

_STANDARD = {*vars(logging.makeLogRecord({})), "message"}


class _Handler(logging.Handler):
    def __init__(self, style: str) -> None:
        super().__init__()
        self._style = style

    def emit(self, record: logging.LogRecord) -> None:
        fields = {name: value for name, value in vars(record).items() if name not in _STANDARD}
        level, message = record.levelname.lower(), record.getMessage()
        if self._style == "json":
            at = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
            line = json.dumps({"time": at, "level": level, "message": message, **fields}, default=str)
        else:
            prefix = "ridecast: " if record.levelno < logging.WARNING else f"ridecast: {level}: "
            text = " ".join([prefix + message, *(f"{name}={value}" for name, value in fields.items())])
            line = printable(text)
        print(line, file=sys.stderr, flush=True)


def start_logging(style: str) -> None:
    for package in ("ridecast", "connectors", "replay", "state"):
        logging.getLogger(package).handlers = [_Handler(style)]
        logging.getLogger(package).setLevel(logging.INFO)


def report_fault(fault: Exception) -> None:
    log.error("%s", fault)
