"""Copying, renaming, editing and importing a rulebook. Each needs a second person."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Self

import tomlkit

from dmp.approvals.proposals import Proposal
from dmp.books.models import Book
from dmp.core.errors import Invalid, Refused
from dmp.core.parameters import Parameter, RulebookText, read_rulebook
from dmp.rulebooks import catalogue
from dmp.rulebooks.catalogue import Edition
from dmp.rulebooks.checks import findings
from dmp.rulebooks.currency import change_caution, other_currency_caution
from dmp.rulebooks.models import OwnRulebook
from dmp.rulebooks.registries import rulebook_sections
from dmp.rulebooks.rules.differences import differences
from dmp.rulebooks.rules.files import RulebookFile, with_parameters
from dmp.rulebooks.services import CASES_KEEP, NO_CHANGE, rules_with, store, vet
from dmp.users.models import User

LONGEST_NAME = 80


def _check_name(book: Book, name: str, own_code: str = "") -> None:
    if not (0 < len(name) <= LONGEST_NAME and name.isprintable() and name == name.strip()):
        raise Invalid.at("name", f"must be one line of 1 to {LONGEST_NAME} characters")
    others = book.own_rulebooks.exclude(code=own_code).values_list("name", flat=True)
    if name.casefold() in {each.casefold() for each in (*others, *catalogue.shipped_codes())}:
        raise Invalid.at("name", f"another rulebook is already named {name}")


def _changes(old: Edition, new: Edition) -> Iterator[str]:
    for section in new.sections:
        for each in differences(section, old.parameters(section), new.parameters(section)):
            yield f"{section.name.capitalize()}, {each}"


def _check_sections(edition: Edition, named: Mapping[str, object]) -> None:
    known = [each.name for each in edition.sections]
    for name in named:
        if name not in known:
            raise Invalid.at("sections", f"{name!r} is not one of {', '.join(known)}")


def _as_text(text: RulebookText) -> str:
    return tomlkit.dumps(text.as_toml())


@dataclass
class NewRulebook(Proposal):
    kind = "add_rulebook"
    book: Book
    name: str
    based_on: str
    origin: str
    # By section, whole.
    texts: dict[str, str]

    @classmethod
    def copy_of(cls, source: Edition, name: str) -> Self:
        texts = {
            each.name: _as_text(_retitled(source.parameters(each), each.name.capitalize()))
            for each in source.sections
        }
        return cls(source.book, name, source.based_on, f"a copy of {source.label}", texts)

    @classmethod
    def from_file(cls, book: Book, file: RulebookFile, name: str = "") -> Self:
        if file.based_on not in (shipped := catalogue.shipped_codes()):
            raise Invalid.at("based_on", f"must be one of {', '.join(shipped)}")
        base = catalogue.as_shipped(book, file.based_on)
        _check_sections(base, file.sections)
        texts = {}
        for section in base.sections:
            text = _retitled(base.parameters(section), section.name.capitalize())
            if stated := file.sections.get(section.name):
                text = _retitled(text.with_parameters(stated.parameters), stated.title)
            texts[section.name] = _as_text(text)
        return cls(book, name or file.name, file.based_on, "imported from a file", texts)

    def title(self) -> str:
        return f"Add the rulebook {self.name}"

    def describe(self) -> list[str]:
        _check_name(self.book, self.name)
        base = catalogue.as_shipped(self.book, self.based_on)
        new = replace(base, edited=self.texts)
        rules = new.all_rules()
        own = {name for each in rules.values() for name in type(each).model_fields}
        elsewhere = [f for f in findings(rules_with(self.book, {})) if f.parameter not in own]
        cautions = vet(rules_with(self.book, rules), elsewhere)
        changes = list(_changes(base, new))
        return [
            f"{self.name} is added as version 1: {self.origin}. It is not in force until chosen.",
            f"Its rules are those shipped as {self.based_on}{', but for:' if changes else '.'}",
            *changes,
            *cautions,
        ]

    def background(self) -> list[str]:
        base = catalogue.as_shipped(self.book, self.based_on)
        return other_currency_caution(replace(base, edited=self.texts))

    def execute(self, by: User) -> OwnRulebook:
        code = f"own-{self.book.own_rulebooks.count() + 1}"
        store(self.book, code, self.texts)
        return self.book.own_rulebooks.create(code=code, name=self.name, based_on=self.based_on)


def _retitled(text: RulebookText, title: str) -> RulebookText:
    return text.model_copy(update={"title": title or text.title})


@dataclass
class Renaming(Proposal):
    kind = "rename_rulebook"
    book: Book
    rulebook: str
    name: str

    @property
    def _own(self) -> OwnRulebook:
        return own_rulebook(self.book, self.rulebook)

    def title(self) -> str:
        return f"Rename the rulebook {self._own}"

    def describe(self) -> list[str]:
        if self.name == self._own.name:
            raise Invalid.at("name", "is the name that it has")
        _check_name(self.book, self.name, self.rulebook)
        return [f"{self._own} becomes {self.name}. Cases already declared keep the old name."]

    def execute(self, by: User) -> OwnRulebook:
        own = self._own
        own.name = self.name
        own.save()
        return own


def own_rulebook(book: Book, code: str) -> OwnRulebook:
    if (own := book.own_rulebooks.filter(code=code).first()) is None:
        raise Refused("A shipped rulebook keeps its name. Copy it under yours.")
    return own


@dataclass
class ParameterChange(Proposal):
    """Holds only the parameters that change, so it can never undo a change to another."""

    kind = "change_rulebook"
    book: Book
    rulebook: str
    # By section, as TOML, which keeps numbers exact.
    texts: dict[str, str]

    @classmethod
    def of(cls, edition: Edition, changed: Mapping[str, Mapping[str, Parameter]]) -> Self:
        _check_sections(edition, changed)
        texts = {}
        for section in edition.sections:
            old = edition.parameters(section)
            new = old.with_parameters(changed.get(section.name, {}))
            if found := {d.name: d.new for d in differences(section, old, new) if d.new}:
                texts[section.name] = _as_text(RulebookText(title="", parameters=found))
        return cls(edition.book, edition.code, texts)

    def _editions(self) -> tuple[Edition, Edition]:
        old = catalogue.edition(self.book, self.rulebook)
        edited = {
            name: with_parameters(old.text(rulebook_sections[name]), read_rulebook(text).parameters)
            for name, text in self.texts.items()
        }
        return old, replace(old, edited={**old.edited, **edited})

    def title(self) -> str:
        name = catalogue.edition(self.book, self.rulebook).name
        return f"Change the {' and '.join(sorted(self.texts))} rules of {name}"

    def describe(self) -> list[str]:
        old, new = self._editions()
        known = findings(rules_with(self.book, old.all_rules()))
        cautions = vet(rules_with(self.book, new.all_rules()), known)
        if not (changes := list(_changes(old, new))):
            raise Refused(NO_CHANGE)
        changing = {rulebook_sections[name].family for name in self.texts}
        in_force = any(catalogue.chosen_code(self.book, each) == old.code for each in changing)
        effect = f"It takes effect at once. {CASES_KEEP}" if in_force else "It is not in force."
        return [f"{self.title()}. {effect}", *changes, *cautions]

    def background(self) -> list[str]:
        return change_caution(*self._editions())

    def execute(self, by: User) -> None:
        new = self._editions()[1]
        store(self.book, self.rulebook, {name: new.edited[name] for name in sorted(self.texts)})
