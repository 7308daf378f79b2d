from typing import Any

from rest_framework.parsers import BaseParser

from dmp.core import limits
from dmp.core.documents import read_json
from dmp.core.errors import Invalid


class ExactJsonParser(BaseParser):
    media_type = "application/json"

    def parse(self, stream: Any, media_type: str | None = None, parser_context: Any = None) -> Any:
        body = stream.read(limits.JSON_BYTES + 1)
        if len(body) > limits.JSON_BYTES:
            raise Invalid.at("", f"the body is over {limits.JSON_BYTES // limits.MEGABYTE} MB")
        return read_json(body)
