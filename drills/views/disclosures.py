"""Public disclosures: uploading one, reading its funds, and a drill on one of them."""

from collections.abc import Iterator
from decimal import Decimal
from fractions import Fraction
from typing import Any, get_args

from django import forms

from dmp.books.models import Book
from dmp.core.documents import Json
from dmp.core.words import counted
from dmp.files.views.uploads import ImportFile, decimal_choice
from dmp.rulebooks import catalogue
from dmp.web import charts
from dmp.web.blocks import Block, Buttons, Facts, Note, Table
from dmp.web.doors import ANYONE, MEMBERS, STAFF, Done, Operation, Page, Subject, subjects
from dmp.web.fields import Choice, Choices, Flag, Line, Number
from dmp.web.layout import Fold, Headline, Headlines, Tabs
from dmp.web.values import Badge, Button, Link, Percent
from drills.models import Drill
from drills.rules.disclosures.likeness import Likeness, Marked, likeness_of
from drills.rules.disclosures.template import ITEMS, OWN_CAPITAL, Fund, Kind
from drills.rules.scenario import Portfolio
from drills.services import disclosures
from drills.views.exposure import OnDisclosure, TryContribution
from drills.world.disclosed import Seating

subjects.add("disclosure", Subject(disclosures.visible))

BASES = {"disclosed": Badge("Disclosed", "good"), "assumed": Badge("Assumed", "warn")}


def _shown(figure: Marked) -> Any:
    return Percent(figure.value) if isinstance(figure.value, Fraction) else figure.value


def marked_figures(title: str, ccp: Likeness) -> Table:
    columns: Json = {
        "Figure": "title",
        "Value": _shown,
        "Basis": lambda figure: BASES[figure.basis],
        "Reference or reason": "source",
    }
    return Table(title, ccp.figures.values(), columns)


def drill_figures(drill: Drill) -> Iterator[Block]:
    """For the control page of a drill on a disclosure."""
    if fund := drill.scenario.ccp.figures:
        if sweep := drill.book.sweeps.only("pk", "book").last():
            yield Buttons(Button("Open the stress sweep", sweep.get_absolute_url()))
        yield marked_figures(f"disclosure|Built from {fund.fund}", Seating(drill.scenario).ccp)


class Disclosures(Page):
    route = "disclosures/"
    heading = "Public CCPs"
    tab = ("menu", 57)
    who = ANYONE
    in_api = False

    def blocks(self) -> Iterator[Block]:
        use = "play a drill on it" if self.user.is_staff else "see what your firm could lose there"
        yield Note(
            "Every CCP publishes a quantitative disclosure each quarter. Upload one as it is "
            f"published, choose a default fund, and {use}."
        )
        yield Buttons(self.button(UploadDisclosure))
        columns: Json = {
            "Fund": lambda each: Link(each.fund.fund, each.get_absolute_url()),
            "As at": "fund.date",
            "Contributions": lambda each: each.fund.money("contributions"),
            "Own capital first": lambda each: each.fund.money("own_capital_before"),
            "Members": "fund.members",
            "File": "file_name",
            "Seen by": lambda each: "Everyone" if each.is_shared else "Only you",
        }
        found = disclosures.visible(self.user).order_by("-uploaded_at", "pk")
        yield Table("Default funds", found, columns, empty="No disclosure has been uploaded yet.")


class UploadDisclosure(Operation):
    """A CPMI-IOSCO quantitative disclosure, unedited: a workbook, a CSV file, or a zip of them.
    Every user can read what staff upload. What a member uploads, only that person sees."""

    route = "disclosures/upload/"
    heading = "Upload a disclosure"
    who = STAFF | MEMBERS
    in_api = False
    folds = {"If the file leaves it open": ("quarter", "decimal", "dates")}

    file = forms.FileField(max_length=255)
    quarter = Line(20, required=False, help_text="Such as 2018Q2. If blank, the latest.")
    decimal = decimal_choice()
    dates = ImportFile.base_fields["dates"]

    def back(self) -> str:
        return Disclosures.url()

    def run(self, data: Json) -> Done:
        file = data.pop("file")
        found = disclosures.upload(self.user, file.name, file.read(), data)
        if len(found) == 1:
            return Done("The file has one default fund.", found[0].get_absolute_url())
        return Done(f"The file has {counted(len(found), 'default fund')}. Choose one.")


def _as_read(fund: Fund) -> Iterator[Json]:
    for key, item in ITEMS.items():
        value = fund.money(key) if item.kind is Kind.AMOUNT else getattr(fund, key)
        yield {
            "Reference": " or ".join(item.references),
            "Item": item.title,
            "Figure": Percent(value) if isinstance(value, Decimal) else value,
            "Remark": "Not disclosed" if value is None else "",
        }


class DisclosurePage(OnDisclosure, Page):
    route = "disclosures/<disclosure>/"
    heading = "Disclosure"
    who = ANYONE

    def title(self) -> str:
        return str(self.disclosure)

    def blocks(self) -> Iterator[Block]:
        own, fund = self.disclosure, self.disclosure.fund
        removal = self.button(RemoveDisclosure) if self.user.is_staff or not own.is_shared else None
        yield Buttons(self.button(StartDisclosedDrill), self.button(TryContribution), removal)
        ccp = likeness_of(fund) if fund.contributions or fund.contributions_posted else None
        if ccp:
            yield from self.overview(ccp)
        remarks = Table("remarks|About the file", own.remarks, {"Remark": str})
        origin = Facts({"File": own.file_name, "Uploaded": own.uploaded_at})
        yield Tabs(
            {
                "What a drill uses": [marked_figures("Figures", ccp), self.members(ccp)]
                if ccp
                else None,
                "As disclosed": [origin, Table("Items", _as_read(fund))],
                f"remarks|Remarks ({len(own.remarks)})": remarks if own.remarks else None,
            }
        )

    def overview(self, ccp: Likeness) -> Iterator[Block]:
        def headline(label: str, key: str) -> Headline:
            figure = ccp.figures[key]
            tone = "warn" if figure.basis == "assumed" else "plain"
            return Headline(label, _shown(figure), figure.basis.capitalize(), tone)

        yield Headlines(
            headline("Members' contributions", "contributions"),
            headline("Own capital before them", "own_capital_before"),
            headline("Stress loss of two members", "stress_loss_two"),
        )
        before, alongside, after = (float(ccp.amount(key).amount) for key in OWN_CAPITAL)
        paid = float(ccp.amount("contributions").amount)
        resources = {
            "Own capital before": before,
            "Contributions": paid,
            "Own capital alongside": alongside,
            "Own capital after": after,
            "Assessments": paid * float(ccp.assessment_multiple),
        }
        stresses = {"Loss of one": "stress_loss_one", "Loss of two": "stress_loss_two"}
        rows = {
            f"{label}, {ccp.figures[key].basis}": {
                "Peak stress loss over margin": float(ccp.amount(key).amount)
            }
            for label, key in stresses.items()
        }
        title = f"Resources against stress losses, in {ccp.fund.currency}"
        yield charts.bars(title, {"Resources": resources, **rows})

    def members(self, ccp: Likeness) -> Block:
        rows = (
            {"Rank": rank, "Contribution": firm.contribution, "Initial margin": firm.margin}
            for rank, firm in enumerate(ccp.firms, start=1)
        )
        return Fold("The fictional members", Table("Members", rows), hint="All assumed")


class StartDisclosedDrill(OnDisclosure, Operation):
    """Builds a CCP of fictional members with this fund's totals and concentrations. With an
    equity book, the defaulters lose the disclosed stress losses, and then the auction's cost."""

    route = "disclosures/<disclosure>/drill/"
    heading = "Start a drill"
    folds = {"The defaulters' book": ("portfolios", "seed")}

    defaulters = Choice(
        [("1", "The largest member"), ("2", "The two largest members")], initial="1"
    )
    staff = Choice(
        [("simulated", "Simulated staff, at once"), ("people", "Our own staff, step by step")],
        initial="simulated",
        label="Played by",
    )
    rulebook = Line()
    sweep = Flag(initial=True, label="Also run a stress sweep, before anyone defaults")
    portfolios = Choices(get_args(Portfolio), initial=["equity"])
    seed = Number(whole=True, least=0, initial=1, help_text="The same seed gives the same drill.")

    def bind(self, data: Any = None, files: Any = None, *, api: bool = False) -> None:
        super().bind(data, files, api=api)
        self.fields["rulebook"] = Choice(
            catalogue.choices(Book.live(), "process"),
            help_text="It runs the auctions and ranks members' money. A disclosure has no rules.",
        )

    def title(self) -> str:
        return f"Start a drill on {self.disclosure}"

    def defaults(self) -> Json:
        return {"rulebook": "eurex"}

    def check(self) -> None:
        likeness_of(self.disclosure.fund)

    def run(self, data: Json) -> Drill:
        terms: Json = data | {"defaulters": int(data["defaulters"])}
        return disclosures.start_drill(self.user, self.disclosure, **terms)


class RemoveDisclosure(OnDisclosure, Operation):
    """Drills that were made from it keep their figures."""

    route = "disclosures/<disclosure>/remove/"
    heading = "Remove this fund"
    who = STAFF | MEMBERS

    def check(self) -> None:
        disclosures.check_removable(self.user, self.disclosure)

    def run(self, data: Json) -> Done:
        disclosures.remove(self.user, self.disclosure)
        return Done(f"Removed {self.disclosure}.", Disclosures.url())
