"""A case's loss, shared under another rulebook, beside what the case's own rules make of it."""

from collections.abc import Iterator, Mapping

from django.http import HttpResponse

from dmp.cases.models import Case
from dmp.core.documents import Json
from dmp.core.money import Money, percent_text
from dmp.core.words import counted
from dmp.rulebooks import catalogue
from dmp.rulebooks.views.parts import OfRulebook, Reference, origin_note
from dmp.web.blocks import Block, Buttons, Facts, Note, Table, Working
from dmp.web.doors import STAFF, Download, Page
from dmp.web.exports import json_file
from dmp.web.layout import Columns, Tabs
from dmp.web.values import Link, Payment
from waterfall.rules.segments import Survivor
from waterfall.rules.sources import JUNIOR, SENIOR, Purse, class_title
from waterfall.rules.values import stated
from waterfall.services.another_rulebook import Comparison, Side, compare

BOOKS_NOTHING = "This books nothing, and no member sees it."


class OtherRulebooks(Page):
    route = "cases/<case>/waterfall/under/"
    heading = "Under another rulebook"
    who = STAFF
    case: Case

    def blocks(self) -> Iterator[Block]:
        yield Note(f"See what each member would have paid for this default. {BOOKS_NOTHING}")
        yield Facts({"The case's own rulebook": self.case.rulebook()})
        yield Table("Rulebooks", map(self.row, catalogue.editions(self.book, "process")))

    def row(self, edition: catalogue.Edition) -> Json:
        url = UnderAnotherRulebook.url(case=self.case, rulebook=Reference.to(edition))
        return {"Rulebook": Link(edition.label, url), "About": origin_note(edition)}


class UnderAnotherRulebook(OfRulebook, Page):
    """The case's losses and unsealed bids, under another rulebook's waterfall and grading. `bme`
    names a rulebook's latest version, and `bme.2` its second."""

    route = "cases/<case>/waterfall/under/<rulebook>/"
    heading = "A case under another rulebook"
    who = STAFF
    case: Case

    def title(self) -> str:
        return f"{self.case}, under {self.edition.label}"

    def blocks(self) -> Iterator[Block]:
        found = compare(self.case, self.edition)
        marked = self.book.members.marked_codes()
        members = sorted(
            _member_rows(found, marked), key=lambda row: -abs(row["Difference"].amount.minor)
        )
        yield Note(_verdict([row["Difference"].amount for row in members]), "next")
        yield Facts(
            {
                "This case": self.case.rulebook(),
                "Other rulebook": self.edition.label,
                "Figures": "As booked" if found.is_booked else "An estimate: nothing is booked yet",
            }
        )
        yield Table("totals|Who bears the loss", _total_rows(found))
        notes = [*found.not_carried, origin_note(self.edition), BOOKS_NOTHING]
        yield Working(notes, "What is not carried over", open=True)
        yield Tabs(
            {
                "Members": Table("members|What each member pays", members).short(),
                "Contributions and assessments": Table(
                    "parts|Contributions and assessments", _part_rows(found, marked)
                ).short(),
                "Layers": Columns(
                    Table("own_layers|Layers in this case", _layer_rows(found.own)),
                    Table("other_layers|Layers under the other rulebook", _layer_rows(found.other)),
                ),
            }
        )
        yield Buttons(
            self.button(OtherCalculation),
            self.button(OtherRulebooks, "Choose another rulebook"),
        )


class OtherCalculation(OfRulebook, Download):
    """The other rulebook's `waterfall` document, which `dmp calc` runs."""

    route = "cases/<case>/waterfall/under/<rulebook>/calculation/"
    heading = "Download the calculation"
    who = STAFF
    case: Case

    def file(self) -> HttpResponse:
        terms = compare(self.case, self.edition).other.terms
        return json_file(self.book, f"{self.case} under {self.edition.label}", stated(terms))


def _verdict(differences: list[Money]) -> str:
    more, less = (sum(sign * each.minor > 0 for each in differences) for sign in (1, -1))
    if not (more or less):
        return "Every member would have paid the same."
    return f"{counted(more, 'member')} would have paid more, and {less:,} less."


def _beside(own: Money, other: Money) -> Json:
    difference = (
        Payment(other - own, "More by", "Less by") if other != own else Payment(own - own, "", "")
    )
    return {"This case": own, "Other rulebook": other, "Difference": difference}


def _total_rows(found: Comparison) -> Iterator[Json]:
    own, other = found.own.result, found.other.result
    for payer, purse in (
        ("The defaulter", Purse.DEFAULTER),
        ("The CCP", Purse.CCP),
        ("Survivors' contributions", Purse.CONTRIBUTION),
        ("Survivors' assessments", Purse.ASSESSMENT),
    ):
        yield {"Borne by": payer} | _beside(own.borne_by(purse), other.borne_by(purse))
    yield {"Borne by": "Nobody: uncovered"} | _beside(own.total_uncovered, other.total_uncovered)


def _member_rows(found: Comparison, marked: Mapping[str, str]) -> Iterator[Json]:
    for before, after in zip(found.own.terms.members, found.other.terms.members, strict=True):
        paid = (side.result.members[before.id] for side in (found.own, found.other))
        yield {
            "Member": marked.get(before.id, before.id),
            **_beside(*(each.contribution + each.assessment for each in paid)),
            "Classes in this case": _classes(before),
            "Classes under the other": _classes(after),
        }


def _classes(member: Survivor) -> list[str]:
    """By group. What is not named is standard."""
    lines = []
    for group in sorted({*member.junior, *member.senior, *member.classes}):
        shares = {JUNIOR: member.junior.get(group), SENIOR: member.senior.get(group)}
        named = (
            f"{percent_text(share)} {class_title(name).lower()}"
            for name, share in {**member.classes.get(group, {}), **shares}.items()
            if share
        )
        lines.append(f"{group}: {', '.join(named)}")
    return lines


def _part_rows(found: Comparison, marked: Mapping[str, str]) -> Iterator[Json]:
    for code, own in found.own.result.members.items():
        other = found.other.result.members[code]
        yield {
            "Member": marked.get(code, code),
            "Contribution, this case": own.contribution,
            "Contribution, other": other.contribution,
            "Assessment, this case": own.assessment,
            "Assessment, other": other.assessment,
        }


def _layer_rows(side: Side) -> Iterator[Json]:
    for layer in side.result.layers:
        yield {"Layer": layer.title, "Available": layer.available, "Used": layer.used}
