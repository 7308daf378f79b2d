"""The rules in force, which members can read too, and the forms that 0.1.0 had for them."""

from collections.abc import Iterator
from typing import Any, get_args

from django import forms

from dmp.approvals.models import Approval
from dmp.approvals.services import propose
from dmp.core.documents import Json
from dmp.core.parameters import Basis, Section
from dmp.rulebooks import catalogue, services
from dmp.rulebooks.currency import other_currency_caution
from dmp.rulebooks.registries import rulebook_sections
from dmp.rulebooks.views.editing import EditParameters, SectionForm
from dmp.rulebooks.views.library import AllRulebooks
from dmp.rulebooks.views.parts import Reference, origin_note, parameters_table
from dmp.web.blocks import Block, Buttons, Data, Facts, Note
from dmp.web.doors import ANYONE, Operation, Page
from dmp.web.fields import Choice, Line, Paragraph
from dmp.web.layout import Tabs
from dmp.web.values import Code


class Rulebooks(Page):
    route = "books/<book>/rulebooks/"
    heading = "Rules"
    tab = ("menu", 70)
    who = ANYONE

    def blocks(self) -> Iterator[Block]:
        book = self.book
        chosen = {family: catalogue.chosen_edition(book, family) for family in catalogue.FAMILIES}
        yield from map(Note, dict.fromkeys(map(origin_note, chosen.values())))
        for fault in services.faults(book) if self.user.is_staff else ():
            yield Note(
                f"This cannot work until it is edited. {fault.parameter}: {fault.cause}.", "bad"
            )
        if self.user.is_staff:
            yield from (Note(each, "bad") for each in other_currency_caution(chosen["process"]))
        yield Data({"process": book.process_rulebook, "collateral_rules": book.collateral_rulebook})
        yield Facts(
            {
                f"{family}_version|{title}": chosen[family].label
                for family, title in catalogue.FAMILIES.items()
            }
        )
        yield Buttons(self.button(ChooseRulebooks), self.button(AllRulebooks))
        yield Tabs(
            {
                str(Code(name)): self.section(chosen[section.family], section)
                for name, section in sorted(rulebook_sections.items())
            }
        )

    def section(self, edition: catalogue.Edition, section: Section[Any]) -> Iterator[Block]:
        yield Buttons(
            self.button(EditParameters, section=section, rulebook=Reference(edition.code)),
            self.button(ChangeParameter, section=section),
            self.button(EditRulebook, section=section),
        )
        yield parameters_table(edition, section)


def _shipped(family: str) -> list[tuple[str, str]]:
    return [(code, code) for code in catalogue.shipped_codes(family)]


class ChooseRulebooks(Operation):
    """A rulebook of your own is named by its code, such as own-1, in the API."""

    route = "books/<book>/rulebooks/choose/"
    heading = "Choose the rulebooks"
    process = forms.ChoiceField(choices=lambda: _shipped("process"))
    collateral = forms.ChoiceField(choices=lambda: _shipped("collateral"))

    def bind(self, data: Any = None, files: Any = None, *, api: bool = False) -> None:
        super().bind(data, files, api=api)
        for family, title in catalogue.FAMILIES.items():
            choices = catalogue.choices(self.book, family)
            self.fields[family] = forms.ChoiceField(choices=choices, label=title)

    def defaults(self) -> Json:
        return {"process": self.book.process_rulebook, "collateral": self.book.collateral_rulebook}

    def stored(self) -> Json:
        return {catalogue.FAMILIES[family]: code for family, code in self.defaults().items()}

    def run(self, data: Json) -> Approval:
        return propose(self.user, services.RulebookChoice(self.book, **data))


class OfChosen(SectionForm):
    section: Section[Any]

    @property
    def edition(self) -> catalogue.Edition:
        return catalogue.chosen_edition(self.book, self.section.family)

    def request_text(self, text: str) -> Approval:
        return propose(self.user, services.RulebookEdit(self.book, self.section.name, text))


class ChangeParameter(OfChosen):
    route = "books/<book>/rulebooks/<section>/parameter/"
    heading = "Change a parameter"
    parameter = Line()
    value = Line(2000, help_text='As in TOML: 1.5, true, "text" or [1, 2].')
    basis = Choice(get_args(Basis), initial="assumed")
    note = Line(help_text="What the parameter means, or where the value comes from.")

    def run(self, data: Json) -> Approval:
        return self.request_text(services.with_value(self.edition.text(self.section), **data))


class EditRulebook(OfChosen):
    route = "books/<book>/rulebooks/<section>/edit/"
    heading = "Edit as TOML"
    text = Paragraph(100_000, widget=forms.Textarea({"rows": 30, "class": "code"}))

    def defaults(self) -> Json:
        return {"text": self.edition.text(self.section)}

    def run(self, data: Json) -> Approval:
        return self.request_text(data["text"].replace("\r\n", "\n"))
