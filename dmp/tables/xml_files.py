"""XML as a stream of records. It has no entities and no outside references, and only one record
is in memory at a time."""

import zipfile
import zlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import IO
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from dmp.core import limits
from dmp.core.errors import Invalid

CHUNK = 2**16
# The tag under which a record holds a processing instruction is this, then its target.
INSTRUCTION = "?"
DAMAGED = (zipfile.BadZipFile, zlib.error, OSError, EOFError, RuntimeError)

Path = Sequence[str]
# Given the names from the root down to an element, and its attributes.
Wanted = Callable[[Path, Mapping[str, str]], bool]


class _RootFound(Exception):
    pass


@dataclass(frozen=True)
class XmlFile:
    open: Callable[[], IO[bytes]]
    # Within its archive.
    name: str = ""
    # In place of the one that it declares.
    encoding: str | None = None

    def refuse(self, cause: str) -> Invalid:
        return Invalid.at(self.name or "file", cause)

    def root(self) -> tuple[str, str]:
        """Its namespace and its name. Both are empty if the file does not start as XML does."""

        def found(name: str, _: object) -> None:
            raise _RootFound(*name.rpartition(" ")[::2])

        def declared(name: str, *rest: object) -> None:
            if name.lower() == "html":
                found(name, None)
            self._check_doctype(name, *rest)

        parser = self._parser()
        parser.StartElementHandler, parser.StartDoctypeDeclHandler = found, declared
        try:
            parser.Parse(next(self._chunks(), b""))
        except _RootFound as root:
            return root.args[0], root.args[1]
        except (expat.ExpatError, ValueError, LookupError):
            pass
        return "", ""

    def records(self, wanted: Wanted) -> Iterator[tuple[Path, Element]]:
        """Each wanted element, whole and without namespaces, with the names above it."""
        parser, size = self._parser(), 0
        reader = _Records(self, parser, wanted)
        try:
            for chunk in self._chunks():
                parser.Parse(chunk)
                size += len(chunk)
                reader.check_held(size)
                yield from reader.taken()
            parser.Parse(b"", True)
        except (expat.ExpatError, ValueError, LookupError) as error:
            raise self.refuse(f"is not readable XML: {error}") from None
        yield from reader.taken()

    def _parser(self) -> expat.XMLParserType:
        parser = expat.ParserCreate(self.encoding, " ", intern=None)
        parser.StartDoctypeDeclHandler = self._check_doctype
        parser.buffer_text = True
        return parser

    def _check_doctype(self, _: str, *references_and_declarations: object) -> None:
        """Only a DOCTYPE can declare an entity or refer to another file."""
        if any(references_and_declarations):
            cause = "its DOCTYPE could bring in entities or outside references; remove it"
            raise self.refuse(f"is not readable XML: {cause}")

    def _chunks(self) -> Iterator[bytes]:
        try:
            with self.open() as stream:
                chunk, size = stream.read(CHUNK).lstrip(), 0
                while chunk:
                    if (size := size + len(chunk)) > limits.UNPACKED_BYTES:
                        most = limits.UNPACKED_BYTES // limits.MEGABYTE
                        raise self.refuse(f"unpacks to more than {most} MB")
                    yield chunk
                    chunk = stream.read(CHUNK)
        except DAMAGED:
            raise self.refuse("is a damaged or password-protected archive") from None


class _Records:
    def __init__(self, file: XmlFile, parser: expat.XMLParserType, wanted: Wanted) -> None:
        self.file, self.parser, self.wanted = file, parser, wanted
        self.path: list[str] = []
        # The parser keeps every name that it has met, so their number needs a bound.
        self.names: dict[str, str] = {}
        self.whole: list[tuple[Path, Element]] = []
        self.builder: TreeBuilder | None = None
        self.depth = self.began = 0
        parser.StartElementHandler, parser.EndElementHandler = self._start, self._end
        parser.ProcessingInstructionHandler = self._instruction
        parser.StartNamespaceDeclHandler = lambda prefix, _: self._learn(f"xmlns:{prefix}")

    def taken(self) -> list[tuple[Path, Element]]:
        whole, self.whole = self.whole, []
        return whole

    def check_held(self, size: int) -> None:
        """The parser holds a tag or a comment until it ends, as we hold a record."""
        start = self.began if self.builder else self.parser.CurrentByteIndex
        if size - start > limits.XML_RECORD_BYTES:
            most = limits.XML_RECORD_BYTES // limits.MEGABYTE
            line = self.parser.CurrentLineNumber
            raise self.file.refuse(f"has a record or a tag of over {most} MB, in line {line}")

    def _learn(self, name: str) -> str:
        self.names[name] = name.rpartition(" ")[2]
        if len(self.names) > limits.XML_NAMES or len(name) > limits.XML_NAME_CHARACTERS:
            raise self.file.refuse("has too many different names, or too long a one")
        return self.names[name]

    def _start(self, name: str, attributes: dict[str, str]) -> None:
        path = self.path
        path.append(self.names.get(name) or self._learn(name))
        for each in attributes:
            if each not in self.names:
                self._learn(each)
        if len(path) > limits.XML_NESTING:
            raise self.file.refuse(f"is nested more than {limits.XML_NESTING} deep")
        if self.builder is None and self.wanted(path, attributes):
            self.builder = TreeBuilder()
            self.depth, self.began = len(path), self.parser.CurrentByteIndex
            self.parser.CharacterDataHandler = self.builder.data
        if self.builder:
            self.builder.start(path[-1], attributes)

    def _end(self, _: str) -> None:
        name = self.path.pop()
        if self.builder:
            element = self.builder.end(name)
            if len(self.path) < self.depth:
                self.whole.append((tuple(self.path), element))
                self.builder = self.parser.CharacterDataHandler = None

    def _instruction(self, target: str, text: str) -> None:
        if self.builder:
            self.builder.start(INSTRUCTION + target, {})
            self.builder.data(text)
            self.builder.end(INSTRUCTION + target)
