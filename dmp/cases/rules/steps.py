"""What makes a step the same one from one hour to the next."""

import re

from dmp.core.signatures import digest

FIGURE = re.compile(r"-?[\d,.]+")


def step_key(text: str, url: str) -> str:
    """Counts, amounts and the advice after a colon change while a step waits, so "Collect 2
    calls" keeps its owner when it becomes "Collect 1 call"."""
    words = text.partition(": ")[0].split()
    return digest([url, *(w.removesuffix("s") for w in words if not FIGURE.fullmatch(w))])[:16]
