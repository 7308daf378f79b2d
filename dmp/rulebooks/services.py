import tomllib
from collections.abc import Iterator
from copy import copy
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import tomlkit
from django.db.models import QuerySet

from dmp.approvals.proposals import Proposal
from dmp.books.models import Book
from dmp.core.documents import Document, Json
from dmp.core.errors import Invalid, Problem, Refused
from dmp.core.parameters import P, Section, read_rulebook
from dmp.core.signatures import canonical
from dmp.core.toml import NotToml, read_toml
from dmp.core.workable import Finding, Rules
from dmp.rulebooks.checks import findings
from dmp.rulebooks.models import RulebookVersion
from dmp.rulebooks.registries import rulebook_sections
from dmp.users.models import User

FIRST_PARAMETERS = tomllib.loads((Path(__file__).parent / "first_parameters.toml").read_text())


def chosen(book: Book, section: Section[Any]) -> str:
    return book.process_rulebook if section.family == "process" else book.collateral_rulebook


def versions(book: Book, section: Section[Any], rulebook: str) -> QuerySet[RulebookVersion]:
    return book.rulebook_versions.filter(section=section.name, rulebook=rulebook)


def text(book: Book, section: Section[Any], rulebook: str = "") -> str:
    rulebook = rulebook or chosen(book, section)
    latest = versions(book, section, rulebook).first()
    shipped = section.shipped_text(rulebook)
    return _completed(latest.text, shipped) if latest else shipped


def _completed(edited: str, shipped: str) -> str:
    """Shipped values fill in the parameters that are newer than an edited version."""
    newer = read_rulebook(shipped).parameters.keys() - read_rulebook(edited).parameters.keys()
    if not newer:
        return edited
    document = tomlkit.parse(edited)
    for name, parameter in tomlkit.parse(shipped).unwrap()["parameters"].items():
        if name in newer:
            document.setdefault("parameters", {})[name] = parameter
    return tomlkit.dumps(document)


def in_force(book: Book, section: Section[P], rulebook: str = "") -> P:
    rulebook = rulebook or chosen(book, section)
    latest = versions(book, section, rulebook).first()
    return section.shipped(rulebook, read_rulebook(latest.text).values if latest else None)


def _rules(book: Book, **edited: Document) -> Rules:
    sections = {name: in_force(book, each) for name, each in rulebook_sections.items()}
    return Rules(sections | edited, book.currency)


def faults(book: Book) -> list[Finding]:
    """What cannot work in the rules in force. Earlier releases approved such edits."""
    return [each for each in findings(_rules(book)) if each.refuses]


def _vet(before: Rules, after: Rules) -> list[str]:
    """Refuses what cannot work, and gives the cautions. A fault that is already there does not
    count, so that faults can be mended one at a time."""
    old = findings(before)
    new = [each for each in findings(after) if each not in old]
    if problems := [Problem(f"parameters.{f.parameter}", f.cause) for f in new if f.refuses]:
        raise Invalid(problems)
    return [f"Take care with {each.parameter}. {each.cause}" for each in new]


def frozen(book: Book) -> Json:
    return {
        name: {"rulebook": chosen(book, section), "parameters": in_force(book, section).as_json()}
        for name, section in rulebook_sections.items()
    }


def with_value(old_text: str, parameter: str, value: str, basis: str, note: str) -> str:
    document = tomlkit.parse(old_text)
    try:
        read_toml(f"value = {value}", "value")
        parsed = tomlkit.value(value)
    except (NotToml, ValueError, tomlkit.exceptions.TOMLKitError):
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
        return rulebook_sections[self.section]

    def title(self) -> str:
        return f"Change the {self.section} rules of {chosen(self.book, self._section)}"

    def describe(self) -> list[str]:
        book, section = self.book, self._section
        rulebook = chosen(book, section)
        old = read_rulebook(text(book, section)).parameters
        stated = read_rulebook(self.text).parameters
        new = read_rulebook(_completed(self.text, section.shipped_text(rulebook)))
        rules = section.read(new.values)
        dropped = (
            name
            for name in old.keys() - stated.keys()
            if name in FIRST_PARAMETERS.get(self.section, ())
            or old[name] != new.parameters.get(name)
        )
        if names := ", ".join(sorted(dropped)):
            raise Invalid.at("text", f"leaves out {names}")
        cautions = _vet(_rules(book), _rules(book, **{self.section: rules}))
        changes = [
            f"{name}: {shown(old[name].value) if name in old else 'not set'} becomes "
            f"{shown(parameter.value)} ({parameter.basis}: {parameter.note})"
            for name, parameter in new.parameters.items()
            if old.get(name) != parameter
        ]
        if not changes:
            raise Refused("This changes no parameter.")
        opening = f"{self.title()}. Cases already declared keep their rules."
        return [opening, *changes, *cautions]

    def execute(self, by: User) -> None:
        rulebook = chosen(self.book, self._section)
        self.book.rulebook_versions.create(
            section=self.section,
            rulebook=rulebook,
            version=versions(self.book, self._section, rulebook).count() + 1,
            text=self.text,
            approved_at=self.book.now(),
        )


def _differences(before: Rules, after: Rules) -> Iterator[str]:
    for section, rules in sorted(after.sections.items()):
        old = before.sections[section].as_json()
        for name, value in rules.as_json().items():
            if value != old[name]:
                was, now = (
                    "not set" if v in (None, [], {}) else shown(v) for v in (old[name], value)
                )
                yield f"{section.capitalize()}, {name}: {was} becomes {now}."


@dataclass
class RulebookChoice(Proposal):
    kind = "choose_rulebooks"
    book: Book
    process: str
    collateral: str

    def title(self) -> str:
        return "Choose the rulebooks"

    def describe(self) -> list[str]:
        then = copy(self.book)
        then.process_rulebook, then.collateral_rulebook = self.process, self.collateral
        before, after = _rules(self.book), _rules(then)
        # An edited rulebook is mended only while it is chosen, so its faults cannot bar the choice.
        broken = (
            f"This cannot work until it is edited. {f.parameter}: {f.cause}." for f in faults(then)
        )
        return [
            f"Process and fund: {self.book.process_rulebook} becomes {self.process}.",
            f"Collateral: {self.book.collateral_rulebook} becomes {self.collateral}.",
            "Cases already declared keep their rules.",
            *broken,
            *_differences(before, after),
        ]

    def execute(self, by: User) -> None:
        self.book.process_rulebook, self.book.collateral_rulebook = self.process, self.collateral
        self.book.save()
