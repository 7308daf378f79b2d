from collections.abc import Iterator
from typing import Any

from django import forms

from dmp.approvals.models import Approval
from dmp.approvals.services import propose
from dmp.core.documents import Json
from dmp.core.parameters import Section, read_rulebook
from dmp.rulebooks import services
from dmp.rulebooks.registries import rulebook_sections
from dmp.web.blocks import Block, Buttons, Facts, Note, Table
from dmp.web.doors import ANYONE, Operation, Page, Subject, subjects
from dmp.web.fields import Choice, Line, Paragraph
from dmp.web.values import Badge

subjects.add("section", Subject(lambda user: rulebook_sections, by="name"))


def _names(family: str) -> list[tuple[str, str]]:
    sections = [each for each in rulebook_sections.values() if each.family == family]
    return [(name, name) for section in sections[:1] for name in section.rulebooks()]


class Rulebooks(Page):
    route = "books/<book>/rulebooks/"
    heading = "Rules"
    tab = ("menu", 70)
    who = ANYONE

    def blocks(self) -> Iterator[Block]:
        book = self.book
        yield Note("These rules are modelled on public documents. No CCP has endorsed them.")
        for fault in services.faults(book) if self.user.is_staff else ():
            yield Note(
                f"This cannot work until it is edited. {fault.parameter}: {fault.cause}.", "bad"
            )
        yield Facts(
            {"Process": book.process_rulebook, "Collateral rules": book.collateral_rulebook}
        )
        yield Buttons(self.button(ChooseRulebooks))
        for name, section in sorted(rulebook_sections.items()):
            rulebook = read_rulebook(services.text(book, section))
            version = services.versions(book, section, services.chosen(book, section)).count()
            yield Table(
                f"{name}|{rulebook.title} (version {version})",
                (
                    {
                        "Parameter": key,
                        "Value": services.shown(each.value),
                        "Basis": Badge(each.basis, "good" if each.basis == "published" else ""),
                        "Note": each.note,
                    }
                    for key, each in rulebook.parameters.items()
                ),
            )
            yield Buttons(
                self.button(ChangeParameter, section=section),
                self.button(EditRulebook, section=section),
            )


class ChooseRulebooks(Operation):
    route = "books/<book>/rulebooks/choose/"
    heading = "Choose the rulebooks"
    process = forms.ChoiceField(choices=lambda: _names("process"))
    collateral = forms.ChoiceField(choices=lambda: _names("collateral"))

    def defaults(self) -> Json:
        return {"process": self.book.process_rulebook, "collateral": self.book.collateral_rulebook}

    def run(self, data: Json) -> Approval:
        return propose(self.user, services.RulebookChoice(self.book, **data))


class ChangeParameter(Operation):
    route = "books/<book>/rulebooks/<section>/parameter/"
    heading = "Change a parameter"
    section: Section[Any]
    parameter = Line()
    value = Line(2000, help_text='As in TOML: 1.5, true, "text" or [1, 2].')
    basis = Choice(["assumed", "published"], initial="assumed")
    note = Line(help_text="What the parameter means, or where the value comes from.")

    def run(self, data: Json) -> Approval:
        text = services.with_value(services.text(self.book, self.section), **data)
        return propose(self.user, services.RulebookEdit(self.book, self.section.name, text))


class EditRulebook(Operation):
    route = "books/<book>/rulebooks/<section>/edit/"
    heading = "Edit as TOML"
    section: Section[Any]
    text = Paragraph(100_000, widget=forms.Textarea({"rows": 30, "class": "code"}))

    def defaults(self) -> Json:
        return {"text": services.text(self.book, self.section)}

    def run(self, data: Json) -> Approval:
        text = data["text"].replace("\r\n", "\n")
        return propose(self.user, services.RulebookEdit(self.book, self.section.name, text))
