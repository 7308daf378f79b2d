from typing import Any

from rest_framework.parsers import BaseParser

from dmp.core import limits
from dmp.core.documents import read_json
from dmp.core.errors import Invalid


def _bound_of(view: Any) -> limits.Bound | None:
    """An operation, or a view of v2, may state a `bound` on what it is sent."""
    return getattr(getattr(view, "door", view), "bound", None)


class ExactJsonParser(BaseParser):
    media_type = "application/json"

    def parse(self, stream: Any, media_type: str | None = None, parser_context: Any = None) -> Any:
        bound = _bound_of((parser_context or {}).get("view"))
        most = bound.json_bytes if bound else limits.JSON_BYTES
        body = stream.read(most + 1)
        if len(body) > most:
            cause = f"the body is over {most // limits.MEGABYTE} MB"
            raise Invalid.at("", f"{cause}. {bound.rule}" if bound else cause)
        return read_json(body)
