"""The log, on standard error: one JSON object a line, or plain lines on a terminal.

A record's `fields` attribute, given as `extra={"fields": {...}}`, adds keys to its line.
"""

import contextlib
import json
import logging
import logging.handlers
import queue
import sys
import time
from collections.abc import Iterator
from datetime import UTC, datetime
from typing import Any

# A thread writes the lines, so a full disk or a stalled reader stops no request. Past this many, they are lost.
_MAX_LINES_WAITING = 10_000
_FLUSH_S = 1.0


class JsonLines(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        line = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "message": record.getMessage(),
            **getattr(record, "fields", {}),
        }
        if record.exc_info:
            line["exception"] = self.formatException(record.exc_info)
        return json.dumps(line)


class PlainLines(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        fields = (f"{name}={json.dumps(value)}" for name, value in getattr(record, "fields", {}).items())
        line = " ".join([self.formatTime(record, "%H:%M:%S"), f"{record.levelname:7}", record.getMessage(), *fields])
        traceback = self.formatException(record.exc_info).split("\n") if record.exc_info else []
        return "\n".join(map(printable, [line, *traceback]))


def printable(text: str) -> str:
    """Spell out control characters, so that an id or a file's name cannot steer a terminal."""
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)


class _NeverWaits(logging.handlers.QueueHandler):
    def enqueue(self, record: logging.LogRecord) -> None:
        with contextlib.suppress(queue.Full):
            self.queue.put_nowait(record)


@contextlib.contextmanager
def logging_to_stderr(level: str) -> Iterator[None]:
    lines: queue.Queue[Any] = queue.Queue(_MAX_LINES_WAITING)
    handler = _NeverWaits(lines)
    handler.setFormatter(PlainLines() if sys.stderr.isatty() else JsonLines())
    logging.handlers.QueueListener(lines, _Stderr()).start()
    logging.captureWarnings(True)
    logging.getLogger().addHandler(handler)
    logging.getLogger("service").setLevel(level.upper())
    # It would warn of each request that offers HTTP/2, as all of Java's do.
    logging.getLogger("uvicorn").setLevel(logging.ERROR)
    try:
        yield
    finally:
        logging.getLogger().removeHandler(handler)
        give_up = time.monotonic() + _FLUSH_S
        while lines.unfinished_tasks and time.monotonic() < give_up:
            time.sleep(0.005)


class _Stderr(logging.Handler):
    """Holds no lock while it writes, since the program's exit would wait for that lock."""

    def handle(self, record: logging.LogRecord) -> bool:
        with contextlib.suppress(OSError), open(2, "wb", closefd=False) as stderr:
            stderr.write(record.getMessage().encode(errors="replace") + b"\n")
        return True
