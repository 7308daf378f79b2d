"""Opening an evidence pack in bounded memory: sizes first, then one file at a time."""

import hashlib
import io
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from dmp.core import limits
from dmp.core.archives import BOUNDED_METHODS, unpack
from dmp.core.errors import Invalid, Problem

HOW_TO_LIFT = "If you trust its source and have the memory, add --no-limits"


class Unchecked(Invalid):
    """No verdict can be given. That is no sign of forgery."""

    def __init__(self, cause: str) -> None:
        super().__init__([Problem("pack", cause)])


@contextmanager
def _unzipping() -> Iterator[None]:
    try:
        yield
    except (zipfile.BadZipFile, zlib.error, RuntimeError, EOFError, ValueError, OSError):
        raise Unchecked("is not a readable zip file") from None


def _over_limit(what: str) -> Unchecked:
    return Unchecked(f"was not checked, because {what}. {HOW_TO_LIFT}.")


def _check_bytes(name: str, size: int, most: int) -> None:
    if size > most:
        raise _over_limit(f"{name} unpacks to more than {most // limits.MEGABYTE} MB")


def check_document(name: str, content: bytes) -> None:
    """A short value takes many times its text in memory, so the values are counted too."""
    _check_bytes(name, len(content), limits.EVIDENCE_BYTES)
    if sum(map(content.count, (b",", b"[", b"{"))) > limits.EVIDENCE_VALUES:
        raise _over_limit(f"{name} holds more than {limits.EVIDENCE_VALUES:,} values")


class Pack(Mapping[str, bytes]):
    def __init__(self, content: bytes, *, limited: bool = True) -> None:
        with _unzipping():
            self._archive = zipfile.ZipFile(io.BytesIO(content))
        entries = self._archive.infolist()
        if len({each.filename for each in entries}) < len(entries):
            raise Unchecked("holds two files of one name")
        self._entries = {each.filename: each for each in entries if not each.is_dir()}
        self._limited = limited
        if limited:
            self._check_sizes()

    def _check_sizes(self) -> None:
        total = sum(each.file_size for each in self._entries.values())
        _check_bytes("it", total, limits.UNPACKED_BYTES)
        for name, each in self._entries.items():
            _check_bytes(name, each.file_size, limits.EVIDENCE_BYTES)
            if each.compress_type not in BOUNDED_METHODS:
                raise _over_limit(f"{name} is packed by a method that hides its size")

    def __getitem__(self, name: str) -> bytes:
        with _unzipping():
            content = unpack(self._archive, name)
        if self._limited:
            check_document(name, content)
        return content

    def __contains__(self, name: object) -> bool:
        return name in self._entries

    def __iter__(self) -> Iterator[str]:
        return iter(self._entries)

    def __len__(self) -> int:
        return len(self._entries)

    def checksum(self, name: str) -> str:
        hashed = hashlib.sha256()
        with _unzipping(), self._archive.open(name) as entry:
            while part := entry.read(limits.MEGABYTE):
                hashed.update(part)
        return hashed.hexdigest()
