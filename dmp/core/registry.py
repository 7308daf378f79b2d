"""How a package takes additions from those above it. Each is filled once, when Django starts."""

from collections.abc import Iterator, Mapping
from typing import Generic, TypeVar

T = TypeVar("T")


class Registry(Mapping[str, T]):
    def __init__(self) -> None:
        self._entries: dict[str, T] = {}

    def add(self, name: str, entry: T) -> T:
        if name in self._entries:
            raise LookupError(f"{name!r} is registered twice")
        self._entries[name] = entry
        return entry

    def __getitem__(self, name: str) -> T:
        return self._entries[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._entries)

    def __len__(self) -> int:
        return len(self._entries)


class Slot(Generic[T]):
    """One service that a package needs from one that it may not import."""

    provider: T

    def fill(self, provider: T) -> T:
        self.provider = provider
        return provider
