from datetime import datetime
from typing import NamedTuple


class Span(NamedTuple):
    """A stretch of a timeline."""

    phase: str
    start: datetime
    end: datetime
