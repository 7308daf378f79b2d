"""What the pages about rulebooks share."""

import re
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

from django.http import Http404

from dmp.books.models import Book
from dmp.core.errors import Invalid
from dmp.core.parameters import Parameter, Section
from dmp.rulebooks import catalogue
from dmp.rulebooks.catalogue import Edition
from dmp.rulebooks.registries import rulebook_sections
from dmp.rulebooks.rules.differences import shown
from dmp.web.blocks import Table
from dmp.web.doors import Door, Subject, subjects
from dmp.web.values import Badge

BASIS_TONES = {"published": "good", "modelled": "next"}


@dataclass(frozen=True)
class Reference:
    """A rulebook in a route: `bme` is its latest version, and `bme.2` its second."""

    code: str
    version: int | None = None

    @classmethod
    def read(cls, key: str) -> Self | None:
        found = re.fullmatch(r"([a-z0-9-]{1,20})(?:\.([0-9]{1,6}))?", key)
        return cls(found[1], None if found[2] is None else int(found[2])) if found else None

    @classmethod
    def to(cls, edition: Edition) -> Self:
        return cls(edition.code, edition.version)

    @property
    def key(self) -> str:
        return self.code if self.version is None else f"{self.code}.{self.version}"

    def find(self, book: Book) -> Edition:
        try:
            history = catalogue.history(book, self.code)
        except Invalid:
            raise Http404 from None
        for edition in reversed(history):
            if self.version in (None, edition.version):
                return edition
        raise Http404


_REFERENCE = Subject(
    lambda user: {code: Reference(code) for code in catalogue.shipped_codes("process")},
    by="key",
    quickly=lambda user, key: Reference.read(key),
)
subjects.add("rulebook", _REFERENCE)
subjects.add("other_rulebook", _REFERENCE)
subjects.add("section", Subject(lambda user: rulebook_sections, by="name"))


class OfRulebook(Door):
    rulebook: Reference

    @cached_property
    def edition(self) -> Edition:
        return self.rulebook.find(self.book)


def origin_note(edition: Edition) -> str:
    if edition.is_own:
        return f"{edition.name} is this CCP's own rulebook. It began as {edition.based_on}."
    if edition.is_modelled:
        return f"{edition.name} is modelled on mechanisms that CCPs use. It is no real CCP's rules."
    return "These rules are modelled on public documents. No CCP has endorsed them."


def basis_badge(parameter: Parameter | None) -> Badge | None:
    return Badge(parameter.basis, BASIS_TONES.get(parameter.basis, "")) if parameter else None


def note_on(book: Book, name: str, parameter: Parameter) -> str:
    own = {"calendar": book.calendar_name, "time_zone": book.time_zone}.get(name)
    if own and own != parameter.value:
        return f"{parameter.note} Not used here: the CCP's set-up says {own}, and goes first."
    return parameter.note


def parameters_table(edition: Edition, section: Section[Any]) -> Table:
    text = edition.parameters(section)
    return Table(
        f"{section.name}|{text.title.replace('|', '/')}",
        (
            {
                "Parameter": name,
                "Value": shown(each.value),
                "Basis": basis_badge(each),
                "Note": note_on(edition.book, name, each),
            }
            for name, each in text.parameters.items()
        ),
    )
