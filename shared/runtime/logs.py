"""One JSON object a line, on standard error.

Logs are shipped to other systems, so they name an exception's type and place but never its message, which
may quote a region's private data. A fault of the disk is named in fixed words.
"""

import json
import logging
import sys
import traceback
from contextvars import ContextVar
from datetime import UTC, datetime
from pathlib import Path
from typing import TextIO

from tieline.shared.storage.faults import storage_fault

current_round: ContextVar[str | None] = ContextVar("round", default=None)
_logger = logging.getLogger("tieline.service")


def log(
    event: str, *, level: int = logging.INFO, error: BaseException | None = None, **fields: object
) -> None:
    _logger.log(level, event, exc_info=error, extra={"fields": fields})


def warn(event: str, *, error: BaseException | None = None, **fields: object) -> None:
    log(event, level=logging.WARNING, error=error, **fields)


def log_as_json(party: str, level: str, stream: TextIO | None = None) -> None:
    handler = logging.StreamHandler(stream or sys.stderr)
    handler.setFormatter(_JsonLines(party))
    for logger, least in ((_logger, level.upper()), (logging.getLogger("uvicorn"), "WARNING")):
        logger.handlers, logger.propagate = [handler], False
        logger.setLevel(least)


class _JsonLines(logging.Formatter):
    def __init__(self, party: str) -> None:
        super().__init__()
        self.party = party

    def format(self, record: logging.LogRecord) -> str:
        line = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "party": self.party,
            "event": record.getMessage().strip(),
            "round": current_round.get(),
            **getattr(record, "fields", {}),
        }
        if record.exc_info and record.exc_info[0]:
            frames = traceback.extract_tb(record.exc_info[2])[-3:]
            line["error"] = record.exc_info[0].__name__
            line["cause"] = line.get("cause") or storage_fault(record.exc_info[1])
            line["at"] = [f"{Path(frame.filename).name}:{frame.lineno}" for frame in frames]
        return json.dumps({key: value for key, value in line.items() if value is not None}, default=str)
