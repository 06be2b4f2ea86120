"""Logs: one JSON object a line, or plain text on a terminal, with secrets masked in both."""

import json
import logging
import re
import sys
from datetime import UTC, datetime
from typing import Any

from spendctl.runtime import environment

LEVELS = ("debug", "info", "warning", "error", "critical")
REPEAT_SECONDS = 10

_STANDARD_ATTRIBUTES = {*vars(logging.makeLogRecord({})), "message", "asctime"}
_PASSWORD = re.compile(r"(://[^/\s:@]*:)[^\s]+(?=@)|(\bpassword=)\S+")
_CREDENTIAL = re.compile(r"(\b(?:Bearer|Basic) |whsec_|[?&][\w-]+=)[^\s&\"']+", re.IGNORECASE)
_WEBHOOK_PATH = re.compile(r"(/services/)T\w+/[\w/]+")
_LONG_WORD = re.compile(r"[A-Za-z0-9_-]{20,}")
_UUID = re.compile(r"[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}")


def mask_secrets(text: str) -> str:
    text = _PASSWORD.sub(r"\1\2…", text)
    text = _CREDENTIAL.sub(r"\1…", text)
    text = _WEBHOOK_PATH.sub(r"\1…", text)
    return _LONG_WORD.sub(lambda word: _mask_if_random(word[0]), text)


def _mask_if_random(word: str) -> str:
    """Keys and tokens are told from long names by their digits or their many capitals."""
    digits = sum(map(str.isdigit, word))
    capitals = sum(map(str.isupper, word))
    mixed_case = len(word) / 5 < capitals and not word.isupper()
    if (digits >= 4 or mixed_case) and not _UUID.fullmatch(word):
        return f"…{word[-4:]}"
    return word


def _extras(record: logging.LogRecord) -> dict[str, Any]:
    return {
        name: mask_secrets(value) if isinstance(value, str) else value
        for name, value in vars(record).items()
        if name not in _STANDARD_ATTRIBUTES and isinstance(value, str | int | float)
    }


class JsonFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        entry = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "logger": record.name,
            "process": record.processName,
            "message": mask_secrets(record.getMessage()),
            **_extras(record),
        }
        if record.exc_info:
            entry["exception"] = mask_secrets(self.formatException(record.exc_info))
        return json.dumps(entry, ensure_ascii=False)


class TextFormatter(logging.Formatter):
    def __init__(self) -> None:
        super().__init__("%(asctime)s %(levelname)s %(name)s: %(message)s")

    def format(self, record: logging.LogRecord) -> str:
        return mask_secrets(super().format(record))


class RepeatFilter(logging.Filter):
    """An outage would otherwise write the same line for every request that it turns away."""

    def __init__(self) -> None:
        super().__init__()
        self._period = 0.0
        self._seen: set[str] = set()

    def filter(self, record: logging.LogRecord) -> bool:
        if record.levelno != logging.WARNING and getattr(record, "status_code", None) != 503:
            return True
        if (period := record.created // REPEAT_SECONDS) != self._period:
            self._period, self._seen = period, set()
        message = record.getMessage()
        is_new = message not in self._seen
        self._seen.add(message)
        return is_new


def logging_settings() -> dict[str, Any]:
    usual_style = "text" if sys.stderr.isatty() else "json"
    style = environment.choice("SPENDCTL_LOG_FORMAT", ("text", "json"), usual_style)
    level = environment.choice("SPENDCTL_LOG_LEVEL", LEVELS, "info").upper()
    return {
        "version": 1,
        "disable_existing_loggers": False,
        "formatters": {"main": {"()": TextFormatter if style == "text" else JsonFormatter}},
        "handlers": {
            "stderr": {
                "class": "logging.StreamHandler",
                "formatter": "main",
                "filters": [RepeatFilter()],
            }
        },
        "root": {"handlers": ["stderr"], "level": "WARNING"},
        "loggers": {
            "django": {"handlers": [], "level": "WARNING"},
            # A blocked check is a 409, and no cause for a warning.
            "django.request": {"level": "ERROR"},
            **{app: {"level": level} for app in ("spendctl", "limits", "notifications", "billing")},
        },
    }
