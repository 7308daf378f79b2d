import json
import logging
import re
import traceback
from datetime import UTC, datetime

PASSWORD_LINK = re.compile(r"/sign-in/reset/[^/ ]+/[^/ ]+/?")


class JsonLines(logging.Formatter):
    """Gives an error's type and place, never its message, which could quote a sealed price."""

    def format(self, record: logging.LogRecord) -> str:
        entry: dict[str, object] = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(),
            "level": record.levelname,
            "logger": record.name,
            "message": PASSWORD_LINK.sub("/sign-in/reset/.../", record.getMessage()),
        }
        if record.exc_info and record.exc_info[0]:
            frames = traceback.extract_tb(record.exc_info[2])
            entry["error"] = record.exc_info[0].__name__
            entry["frames"] = [f"{frame.filename}:{frame.lineno} {frame.name}" for frame in frames]
        return json.dumps(entry)
