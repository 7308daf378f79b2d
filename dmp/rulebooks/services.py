from dataclasses import dataclass
from typing import Any

import tomlkit
from django.db.models import QuerySet

from dmp import registry
from dmp.approvals.proposals import Proposal
from dmp.books.models import Book
from dmp.core.documents import Json
from dmp.core.errors import Invalid, Refused
from dmp.core.parameters import P, Section, read_rulebook
from dmp.core.signatures import canonical
from dmp.rulebooks.models import RulebookVersion
from dmp.users.models import User


def chosen(book: Book, section: Section[Any]) -> str:
    return book.process_rulebook if section.family == "process" else book.collateral_rulebook


def versions(book: Book, section: Section[Any], rulebook: str) -> QuerySet[RulebookVersion]:
    return book.rulebook_versions.filter(section=section.name, rulebook=rulebook)


def text(book: Book, section: Section[Any], rulebook: str = "") -> str:
    rulebook = rulebook or chosen(book, section)
    latest = versions(book, section, rulebook).first()
    return latest.text if latest else section.shipped_text(rulebook)


def in_force(book: Book, section: Section[P], rulebook: str = "") -> P:
    # Shipped values fill in parameters that are newer than a stored version.
    values = read_rulebook(text(book, section, rulebook)).values
    return section.shipped(rulebook or chosen(book, section), values)


def frozen(book: Book) -> Json:
    return {
        name: {"rulebook": chosen(book, section), "parameters": in_force(book, section).as_json()}
        for name, section in registry.rulebook_sections.items()
    }


def with_value(old_text: str, parameter: str, value: str, basis: str, note: str) -> str:
    document = tomlkit.parse(old_text)
    try:
        parsed = tomlkit.value(value)
    except (ValueError, tomlkit.exceptions.TOMLKitError):
        raise Invalid.at("value", 'must be a TOML value, such as 1.5, true or "text"') from None
    document.setdefault("parameters", {})[parameter] = {
        "value": parsed,
        "basis": basis,
        "note": note,
    }
    return tomlkit.dumps(document)


def shown(value: Any) -> str:
    return canonical(value).decode().replace('"', "").replace(",", ", ").replace(":", ": ")


@dataclass
class RulebookEdit(Proposal):
    kind = "edit_rulebook"
    book: Book
    section: str
    text: str

    @property
    def _section(self) -> Section[Any]:
        return registry.rulebook_sections[self.section]

    def title(self) -> str:
        return f"Change the {self.section} rules of {chosen(self.book, self._section)}"

    def describe(self) -> list[str]:
        new = read_rulebook(self.text)
        self._section.read(new.values)
        old = read_rulebook(text(self.book, self._section)).parameters
        if dropped := sorted(set(old) - set(new.parameters)):
            raise Invalid.at("text", f"leaves out {', '.join(dropped)}")
        changes = [
            f"{name}: {shown(old[name].value) if name in old else 'not set'} becomes "
            f"{shown(parameter.value)} ({parameter.basis}: {parameter.note})"
            for name, parameter in new.parameters.items()
            if old.get(name) != parameter
        ]
        if not changes:
            raise Refused("This changes no parameter.")
        return [f"{self.title()}. Cases already declared keep their rules.", *changes]

    def execute(self, by: User) -> None:
        rulebook = chosen(self.book, self._section)
        self.book.rulebook_versions.create(
            section=self.section,
            rulebook=rulebook,
            version=versions(self.book, self._section, rulebook).count() + 1,
            text=self.text,
            approved_at=self.book.now(),
        )


@dataclass
class RulebookChoice(Proposal):
    kind = "choose_rulebooks"
    book: Book
    process: str
    collateral: str

    def title(self) -> str:
        return "Choose the rulebooks"

    def describe(self) -> list[str]:
        return [
            f"Process and fund: {self.book.process_rulebook} becomes {self.process}.",
            f"Collateral: {self.book.collateral_rulebook} becomes {self.collateral}.",
        ]

    def execute(self, by: User) -> None:
        self.book.process_rulebook, self.book.collateral_rulebook = self.process, self.collateral
        self.book.save()
