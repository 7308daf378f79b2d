"""All of a book's rulebooks: reading, copying, renaming, exporting, importing and comparing."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

from django import forms
from django.http import HttpResponse

from dmp.approvals.models import Approval
from dmp.approvals.services import propose
from dmp.books.services import writing
from dmp.core import limits
from dmp.core.documents import Json
from dmp.core.errors import Invalid, Refused
from dmp.core.words import counted
from dmp.rulebooks import catalogue, changes
from dmp.rulebooks.catalogue import Edition
from dmp.rulebooks.rules.differences import Difference, differences, shown
from dmp.rulebooks.rules.files import RulebookFile, read_file
from dmp.rulebooks.views.editing import EditParameters
from dmp.rulebooks.views.parts import (
    OfRulebook,
    Reference,
    basis_badge,
    origin_note,
    parameters_table,
)
from dmp.tables.delimited import decode
from dmp.web.blocks import Block, Buttons, Facts, Note, Table
from dmp.web.doors import OVERSEERS, Done, Download, Operation, Page
from dmp.web.exports import attachment
from dmp.web.fields import Flag, Line, Paragraph
from dmp.web.layout import Tabs
from dmp.web.values import Code, Link

NEW = "A new rulebook"
# UTF-32 takes this many for each character.
LARGEST_FILE = 4 * limits.TOML_CHARACTERS


def _in_force_for(edition: Edition) -> list[str]:
    chosen = (f for f in edition.families if catalogue.chosen_code(edition.book, f) == edition.code)
    return [catalogue.FAMILIES[family] for family in chosen]


def _kind(edition: Edition) -> str:
    if edition.is_own:
        return f"Your own, based on {edition.based_on}"
    return "Modelled: no real CCP's" if edition.is_modelled else "From public documents"


def _differences(old: Edition, new: Edition) -> list[Difference]:
    shared = (each for each in new.sections if each in old.sections)
    return [d for s in shared for d in differences(s, old.parameters(s), new.parameters(s))]


class AllRulebooks(Page):
    route = "books/<book>/rulebooks/all/"
    heading = "All rulebooks"

    def blocks(self) -> Iterator[Block]:
        yield Note("To make a rulebook your own, copy the nearest one, edit it, and choose it.")
        yield Buttons(self.button(ImportRulebook), self.button(ChooseComparison))
        yield Table("Rulebooks", map(self.row, catalogue.editions(self.book)))

    def row(self, edition: Edition) -> Json:
        reference = Reference(edition.code)
        return {
            "Rulebook": Link(edition.name, RulebookPage.url(book=self.book, rulebook=reference)),
            "Code": edition.code,
            "Version": edition.version,
            "Kind": _kind(edition),
            "Covers": [catalogue.FAMILIES[family] for family in edition.families],
            "In force for": _in_force_for(edition),
            "Action": self.button(CopyRulebook, "Copy", rulebook=reference),
        }


class RulebookPage(OfRulebook, Page):
    route = "books/<book>/rulebook/<rulebook>/"
    heading = "A rulebook"

    def title(self) -> str:
        return self.edition.label

    def blocks(self) -> Iterator[Block]:
        edition = self.edition
        history = catalogue.history(self.book, edition.code)
        is_latest = edition.version == history[-1].version
        yield Note(origin_note(edition))
        if not is_latest:
            yield Note(f"This is an earlier version. The latest is {history[-1].version}.", "bad")
        yield Facts(
            {
                "Name": edition.name,
                "Code": edition.code,
                "Version": edition.version,
                "Approved at": edition.approved_at,
                "In force for": (is_latest and ", ".join(_in_force_for(edition))) or "Nothing",
            }
        )
        yield Buttons(
            self.button(CopyRulebook),
            self.button(RenameRulebook) if edition.is_own else None,
            self.button(ExportRulebook),
            self.button(ChooseComparison),
            self.button(AllRulebooks),
        )
        rows = [self.version_row(*pair) for pair in pairwise([None, *history])]
        yield Table("Versions", reversed(rows))
        yield Tabs(
            {
                str(Code(section.name)): [
                    Buttons(self.button(EditParameters, section=section)) if is_latest else None,
                    parameters_table(edition, section),
                ]
                for section in edition.sections
            }
        )

    def version_row(self, before: Edition | None, edition: Any) -> Json:
        own = {"book": self.book, "rulebook": Reference.to(edition)}
        changed = before and Link(
            ", ".join(each.name for each in _differences(before, edition)) or "None",
            Comparison.url(
                book=self.book, rulebook=Reference.to(before), other_rulebook=own["rulebook"]
            ),
        )
        return {
            "Version": Link(f"Version {edition.version}", RulebookPage.url(**own)),
            "Approved at": edition.approved_at,
            "Changed": changed,
        }


class CopyRulebook(OfRulebook, Operation):
    """The copy is yours to rename and edit. Nothing changes until you choose it."""

    route = "books/<book>/rulebook/<rulebook>/copy/"
    heading = "Copy under your own name"
    name = Line(changes.LONGEST_NAME)

    def title(self) -> str:
        return f"Copy {self.edition.label}"

    def run(self, data: Json) -> Approval:
        return propose(self.user, changes.NewRulebook.copy_of(self.edition, data["name"]))


class RenameRulebook(OfRulebook, Operation):
    route = "books/<book>/rulebook/<rulebook>/rename/"
    heading = "Rename"
    name = Line(changes.LONGEST_NAME)

    def title(self) -> str:
        return f"Rename {self.edition.name}"

    def check(self) -> None:
        changes.own_rulebook(self.book, self.edition.code)

    def defaults(self) -> Json:
        return {"name": self.edition.name}

    def stored(self) -> Json:
        return {"Name": self.edition.name}

    def run(self, data: Json) -> Approval:
        return propose(self.user, changes.Renaming(self.book, self.edition.code, data["name"]))


class ExportRulebook(OfRulebook, Download):
    """Every section, with each parameter's basis and note, as one TOML file."""

    route = "books/<book>/rulebook/<rulebook>/file/"
    heading = "Export as a file"

    def file(self) -> HttpResponse:
        return attachment(self.book, self.edition.label, "toml", self.edition.as_file().encode())


class ImportRulebook(Operation):
    """Takes a file as it is exported. A parameter that it leaves out stays as it is, or in a new
    rulebook is that of the shipped one that the file is based on."""

    route = "books/<book>/rulebooks/import/"
    heading = "Import a rulebook"
    file = forms.FileField(required=False, max_length=255)
    text = Paragraph(limits.TOML_CHARACTERS, required=False, label="Or paste it")
    into = forms.CharField(
        required=False, help_text="The code of a rulebook, or none for a new one."
    )
    name = Line(changes.LONGEST_NAME, required=False, help_text="For a new one, if not the file's.")
    restore = Flag(label="The file may undo versions that were approved after it was exported")

    def bind(self, data: Any = None, files: Any = None, *, api: bool = False) -> None:
        super().bind(data, files, api=api)
        versions = (
            (code, f"A new version of {name}") for code, name in catalogue.choices(self.book)
        )
        self.fields["into"] = forms.ChoiceField(
            choices=[("", NEW), *versions], required=False, label="Import as"
        )

    def run(self, data: Json) -> Approval:
        file = _read(data["file"], data["text"])
        if not data["into"]:
            return propose(self.user, changes.NewRulebook.from_file(self.book, file, data["name"]))
        with writing(self.book):
            latest = catalogue.edition(self.book, data["into"])
            is_older = file.version is not None and file.version < latest.version
            # A name that no rulebook has may be this one's from before a renaming.
            others = {each.name for each in catalogue.editions(self.book)} - {latest.name}
            if is_older and file.name not in others and not data["restore"]:
                raise Invalid.at(
                    "restore",
                    f"The file is version {file.version}, and would undo what version "
                    f"{latest.version} has changed since. Export it again, or confirm this.",
                )
            stated = {name: each.parameters for name, each in file.sections.items()}
            return propose(self.user, changes.ParameterChange.of(latest, stated))


def _read(upload: Any, text: str) -> RulebookFile:
    if bool(upload) == bool(text):
        raise Invalid.at("file", "give either a file or its text")
    if upload and upload.size > LARGEST_FILE:
        raise Invalid.at("file", f"is longer than {limits.TOML_CHARACTERS:,} characters")
    return read_file(decode(upload.read()) if upload else text)


class ChooseComparison(Operation):
    route = "books/<book>/rulebooks/compare/"
    heading = "Compare two versions"
    who = OVERSEERS
    changes_nothing = True
    in_api = False

    def bind(self, data: Any = None, files: Any = None, *, api: bool = False) -> None:
        super().bind(data, files, api=api)
        every = (
            e for code in catalogue.codes(self.book) for e in catalogue.history(self.book, code)
        )
        choices = [(Reference.to(each).key, each.label) for each in every]
        in_force = Reference.to(catalogue.chosen_edition(self.book)).key
        for name in ("first", "second"):
            self.fields[name] = forms.ChoiceField(choices=choices, initial=in_force)

    def run(self, data: Json) -> Done:
        first, second = (Reference.read(data[name]) for name in ("first", "second"))
        url = Comparison.url(book=self.book, rulebook=first, other_rulebook=second)
        return Done(url=url, quiet=True)


class Comparison(OfRulebook, Page):
    """`bme` names a rulebook's latest version, and `bme.2` its second."""

    route = "books/<book>/rulebook/<rulebook>/against/<other_rulebook>/"
    heading = "Two rulebooks compared"
    other_rulebook: Reference

    def check(self) -> None:
        if not set(self.edition.families) & set(self.other_rulebook.find(self.book).families):
            raise Refused("One is only for collateral and the other is not, so nothing compares.")

    def blocks(self) -> Iterator[Block]:
        self.check()
        first, second = self.edition, self.other_rulebook.find(self.book)
        found = _differences(first, second)
        values = [each for each in found if each.in_value]
        yield Note(f"They differ in {counted(len(values), 'value')}.", "next")
        yield Facts({"First": first.label, "Second": second.label})
        for one, other in ((first, second), (second, first)):
            if only := [each.name for each in one.sections if each not in other.sections]:
                yield Note(f"Only {one.name} has rules for: {', '.join(only)}.")
        named: Json = {"Section": lambda each: each.section.capitalize(), "Parameter": "name"}
        sides = {"first": (first, "old"), "second": (second, "new")}
        stated, sources = dict(named), dict(named)
        for key, (edition, side) in sides.items():
            basis = {f"{key}_basis|Basis": lambda each, at=side: basis_badge(getattr(each, at))}
            title = f"{key}|{edition.label.replace('|', '/')}"
            stated |= {title: lambda each, at=side: _value(each, at)} | basis
            sources |= {title: f"{side}.note"} | basis
        yield Table("Values", values, stated, empty="None differs.")
        others = [each for each in found if not each.in_value]
        yield Table("sources|The same value, with another basis or note", others, sources)
        yield Buttons(self.button(ChooseComparison), self.button(AllRulebooks))


def _value(difference: Difference, side: str) -> str:
    parameter = getattr(difference, side)
    return shown(parameter and parameter.value)
