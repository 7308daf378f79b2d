"""The hash chain: each link covers its content and the link before it."""

from collections.abc import Iterable, Iterator

from dmp.core.documents import Json
from dmp.core.signatures import digest


def link(previous: str, content: Json) -> str:
    return digest([previous, content])


def broken_links(start: str, entries: Iterable[tuple[Json, str]]) -> Iterator[int]:
    """The places, counted from 1, whose link does not follow from the one before."""
    previous = start
    for place, (content, stated) in enumerate(entries, start=1):
        if link(previous, content) != stated:
            yield place
        previous = stated
