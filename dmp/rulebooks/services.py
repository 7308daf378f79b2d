"""The rules in force in a book, and the changes to them that 0.1.0 knew."""

import tomllib
from collections.abc import Collection, Iterator, Mapping
from copy import copy
from dataclasses import dataclass, replace
from datetime import time
from pathlib import Path
from typing import Any

from django.db.models import QuerySet

from dmp.approvals.proposals import Proposal
from dmp.books.models import Book
from dmp.core.documents import Document, Json, parse
from dmp.core.errors import Invalid, Problem, Refused
from dmp.core.parameters import P, Parameter, Section, read_rulebook
from dmp.core.toml import NotToml, read_toml
from dmp.core.workable import Finding, Rules
from dmp.rulebooks import catalogue
from dmp.rulebooks.checks import findings
from dmp.rulebooks.currency import change_caution, other_currency_caution
from dmp.rulebooks.models import RulebookVersion
from dmp.rulebooks.registries import rulebook_sections
from dmp.rulebooks.rules.differences import NOT_SET, differences
from dmp.rulebooks.rules.differences import shown as shown
from dmp.rulebooks.rules.files import with_parameters
from dmp.users.models import User

FIRST_PARAMETERS = tomllib.loads((Path(__file__).parent / "first_parameters.toml").read_text())
CASES_KEEP = "Cases already declared keep their rules."
NO_CHANGE = "This changes no parameter."


def chosen(book: Book, section: Section[Any]) -> str:
    return catalogue.chosen_code(book, section.family)


def versions(book: Book, section: Section[Any], rulebook: str) -> QuerySet[RulebookVersion]:
    return book.rulebook_versions.filter(section=section.name, rulebook=rulebook)


def text(book: Book, section: Section[Any], rulebook: str = "") -> str:
    return catalogue.edition(book, rulebook or chosen(book, section)).text(section)


def in_force(book: Book, section: Section[P], rulebook: str = "") -> P:
    rulebook = rulebook or chosen(book, section)
    latest = versions(book, section, rulebook).first()
    edited = read_rulebook(latest.text).values if latest else None
    return section.shipped(catalogue.shipped_base(book, rulebook), edited)


def rules_with(book: Book, edited: Mapping[str, Document]) -> Rules:
    """The rules in force, with these sections in place of their own."""
    sections = {name: in_force(book, each) for name, each in rulebook_sections.items()}
    return Rules({**sections, **edited}, book.currency)


def faults(book: Book) -> list[Finding]:
    """What cannot work in the rules in force. Earlier releases approved such edits."""
    return [each for each in findings(rules_with(book, {})) if each.refuses]


def vet(after: Rules, known: Collection[Finding]) -> list[str]:
    """Refuses what cannot work, and gives the cautions. A fault that is already known does not
    count, so that faults can be mended one at a time."""
    new = [each for each in findings(after) if each not in known]
    if problems := [Problem(f"parameters.{f.parameter}", f.cause) for f in new if f.refuses]:
        raise Invalid(problems)
    return [f"Take care with {each.parameter}. {each.cause}" for each in new]


def frozen(book: Book) -> Json:
    """By section, the head of a calculation document that needs no database."""
    editions = (catalogue.chosen_edition(book, family) for family in catalogue.FAMILIES)
    by_family = dict(zip(catalogue.FAMILIES, editions, strict=True))
    return {name: by_family[each.family].head(each) for name, each in rulebook_sections.items()}


def store(book: Book, rulebook: str, texts: Mapping[str, str]) -> None:
    """One new version of a rulebook, from the texts of the sections that change."""
    for place, (section, new_text) in enumerate(texts.items()):
        earlier = book.rulebook_versions.filter(section=section, rulebook=rulebook)
        book.rulebook_versions.create(
            section=section,
            rulebook=rulebook,
            version=earlier.count() + 1,
            text=new_text,
            approved_at=book.now(),
            with_previous=place > 0,
        )


def with_value(old_text: str, parameter: str, value: str, basis: str, note: str) -> str:
    try:
        parsed = read_toml(f"value = {value}", "value")["value"]
    except NotToml:
        # A parameter that is text or a time, such as 14:00, needs no quotes.
        old = read_rulebook(old_text).values.get(parameter)
        if not isinstance(old, str | time) or value.startswith(("'", '"', "[", "{")):
            raise Invalid.at("value", 'must be a TOML value, such as 1.5, true or "text"') from None
        parsed = value
    changed = parse(Parameter, {"value": parsed, "basis": basis, "note": note})
    return with_parameters(old_text, {parameter: changed})


@dataclass
class RulebookEdit(Proposal):
    """A whole new text for one section of the chosen rulebook."""

    kind = "edit_rulebook"
    book: Book
    section: str
    text: str

    @property
    def _section(self) -> Section[Any]:
        return rulebook_sections[self.section]

    @property
    def _edition(self) -> catalogue.Edition:
        return catalogue.chosen_edition(self.book, self._section.family)

    def title(self) -> str:
        return f"Change the {self.section} rules of {self._edition.name}"

    def describe(self) -> list[str]:
        book, section, edition = self.book, self._section, self._edition
        old = edition.parameters(section)
        stated = read_rulebook(self.text).parameters
        new = section.shipped_parameters(edition.based_on).with_parameters(stated)
        rules = section.read(new.values)
        dropped = (
            name
            for name in old.parameters.keys() - stated.keys()
            if name in FIRST_PARAMETERS.get(self.section, ())
            or old.parameters[name] != new.parameters.get(name)
        )
        if names := ", ".join(sorted(dropped)):
            raise Invalid.at("text", f"leaves out {names}")
        cautions = vet(rules_with(book, {self.section: rules}), findings(rules_with(book, {})))
        if not (changes := [str(each) for each in differences(section, old, new)]):
            raise Refused(NO_CHANGE)
        return [f"{self.title()}. {CASES_KEEP}", *changes, *cautions]

    def background(self) -> list[str]:
        old = self._edition
        return change_caution(old, replace(old, edited={**old.edited, self.section: self.text}))

    def execute(self, by: User) -> None:
        store(self.book, self._edition.code, {self.section: self.text})


def _differences(before: Rules, after: Rules) -> Iterator[str]:
    for section, rules in sorted(after.sections.items()):
        old = before.sections[section].as_json()
        for name, value in rules.as_json().items():
            if value != old[name]:
                was, now = (
                    NOT_SET if v in (None, [], {}) else shown(v) for v in (old[name], value)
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
        for family, code in (("process", self.process), ("collateral", self.collateral)):
            if code not in (codes := dict(catalogue.choices(self.book, family))):
                raise Invalid.at(family, f"must be one of {', '.join(codes)}")
        then = copy(self.book)
        then.process_rulebook, then.collateral_rulebook = self.process, self.collateral
        before, after = rules_with(self.book, {}), rules_with(then, {})
        # Only 0.1.0 approved faults, and it let a faulty rulebook be chosen and then mended.
        broken = (
            f"This cannot work until it is edited. {f.parameter}: {f.cause}." for f in faults(then)
        )
        return [
            *(
                f"{title}: {catalogue.chosen_edition(self.book, family).name} becomes "
                f"{catalogue.chosen_edition(then, family).label}."
                for family, title in catalogue.FAMILIES.items()
            ),
            CASES_KEEP,
            *broken,
            *_differences(before, after),
        ]

    def background(self) -> list[str]:
        return other_currency_caution(catalogue.edition(self.book, self.process))

    def execute(self, by: User) -> None:
        self.book.process_rulebook, self.book.collateral_rulebook = self.process, self.collateral
        self.book.save()
