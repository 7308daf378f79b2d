"""The rulebooks that a book can choose from, shipped and its own, at each of their versions."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Any

from dmp.books.models import Book
from dmp.core.calculations import NamedVersion
from dmp.core.documents import Document, Json
from dmp.core.errors import Invalid
from dmp.core.parameters import P, RulebookText, Section, read_rulebook
from dmp.rulebooks.registries import rulebook_sections
from dmp.rulebooks.rules.files import with_parameters, write_file

# A book chooses one rulebook for each.
FAMILIES = {"process": "Process and fund", "collateral": "Collateral"}


def shipped_codes(family: str = "") -> list[str]:
    wanted = [each for each in rulebook_sections.values() if family in ("", each.family)]
    return sorted({code for each in wanted for code in each.rulebooks()})


@dataclass(frozen=True)
class Edition:
    """One rulebook at one version. The version counts its approved changes."""

    book: Book
    code: str
    name: str
    based_on: str
    version: int
    approved_at: datetime | None
    # By section. A section that is not here is as shipped.
    edited: Mapping[str, str]

    @property
    def is_own(self) -> bool:
        return self.code != self.based_on

    @property
    def is_modelled(self) -> bool:
        """Whether it is shipped, and follows no CCP's published rules."""
        shipped = (each.shipped_parameters(self.based_on) for each in self.sections)
        bases = {each.basis for text in shipped for each in text.parameters.values()}
        return not self.is_own and "published" not in bases

    @property
    def named(self) -> NamedVersion:
        name = f"{self.name} (modelled)" if self.is_modelled else self.name
        return NamedVersion(code=self.code, name=name, version=self.version)

    @property
    def label(self) -> str:
        return str(self.named)

    @property
    def sections(self) -> list[Section[Any]]:
        return [
            each
            for _, each in sorted(rulebook_sections.items())
            if self.based_on in each.rulebooks()
        ]

    @property
    def families(self) -> list[str]:
        return [name for name in FAMILIES if any(each.family == name for each in self.sections)]

    def parameters(self, section: Section[Any]) -> RulebookText:
        """Shipped values fill in the parameters that are newer than an edited version."""
        shipped = section.shipped_parameters(self.based_on)
        if section.name not in self.edited:
            return shipped
        own = read_rulebook(self.edited[section.name])
        newer = {name: p for name, p in shipped.parameters.items() if name not in own.parameters}
        return own.with_parameters(newer)

    def text(self, section: Section[Any]) -> str:
        if (edited := self.edited.get(section.name)) is None:
            return section.shipped_text(self.based_on)
        stated = read_rulebook(edited).parameters
        whole = self.parameters(section).parameters
        return with_parameters(edited, {name: whole[name] for name in whole if name not in stated})

    def rules(self, section: Section[P]) -> P:
        return section.read(self.parameters(section).values)

    def all_rules(self) -> dict[str, Document]:
        return {each.name: self.rules(each) for each in self.sections}

    def head(self, section: Section[Any]) -> Json:
        """What a calculation document needs to run under these rules, anywhere."""
        return {
            "rulebook": self.based_on,
            "parameters": self.rules(section).as_json(),
            "rulebook_version": self.named.as_json(),
        }

    def as_file(self) -> str:
        texts = {each.name: self.parameters(each) for each in self.sections}
        return write_file(self.name, self.based_on, self.version, texts)


def as_shipped(book: Book, code: str) -> Edition:
    return Edition(book, code, code, code, 0, None, {})


def shipped_base(book: Book, code: str) -> str:
    """The shipped rulebook that this one is, or is based on."""
    if code in shipped_codes():
        return code
    return book.own_rulebooks.filter(code=code).values_list("based_on", flat=True).first() or code


def history(book: Book, code: str) -> list[Edition]:
    """Oldest first. A shipped rulebook starts at version 0, and a book's own at 1."""
    found = [as_shipped(book, code)]
    if code not in shipped_codes():
        if (own := book.own_rulebooks.filter(code=code).first()) is None:
            raise Invalid.at("rulebook", f"must be one of {', '.join(codes(book))}")
        found = [replace(found[0], name=own.name, based_on=own.based_on)]
    for row in book.rulebook_versions.filter(rulebook=code).order_by("pk"):
        last = found.pop() if row.with_previous else found[-1]
        edited = {**last.edited, row.section: row.text}
        found.append(replace(last, version=len(found), approved_at=row.approved_at, edited=edited))
    return found[1:] if found[0].is_own else found


def edition(book: Book, code: str) -> Edition:
    """The latest."""
    return history(book, code)[-1]


def codes(book: Book) -> list[str]:
    return [*book.own_rulebooks.values_list("code", flat=True), *shipped_codes()]


def editions(book: Book, family: str = "") -> list[Edition]:
    """The latest of each rulebook."""
    latest = (edition(book, code) for code in codes(book))
    return [each for each in latest if not family or family in each.families]


def choices(book: Book, family: str = "") -> list[tuple[str, str]]:
    return [(each.code, each.named.name) for each in editions(book, family)]


def chosen_code(book: Book, family: str) -> str:
    return book.process_rulebook if family == "process" else book.collateral_rulebook


def chosen_edition(book: Book, family: str = "process") -> Edition:
    return edition(book, chosen_code(book, family))
