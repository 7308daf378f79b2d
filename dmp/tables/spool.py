"""A sequence that is written once and read in order, and waits on disk in between."""

import os
import pickle
import tempfile
import weakref
from collections.abc import Iterable, Iterator
from typing import IO, Generic, TypeVar

T = TypeVar("T")
HELD = 200


class Spool(Generic[T]):
    """Its file has no name, and is made only for more than a few items."""

    def __init__(self, items: Iterable[T] = ()) -> None:
        self.latest: list[T] = []
        self.file: IO[bytes] | None = None
        self.starts: list[int] = []
        for each in items:
            self.append(each)

    def append(self, item: T) -> None:
        if len(self.latest) == HELD:
            if self.file is None:
                self.file = tempfile.TemporaryFile()  # noqa: SIM115 (closed with the spool)
                weakref.finalize(self, self.file.close)
            self.starts.append(self.file.seek(0, os.SEEK_END))
            pickle.dump(self.latest, self.file)
            self.latest = []
        self.latest.append(item)

    def __bool__(self) -> bool:
        return bool(self.latest)

    def __iter__(self) -> Iterator[T]:
        for start in self.starts:
            assert self.file
            self.file.seek(start)
            yield from pickle.load(self.file)
        yield from self.latest
