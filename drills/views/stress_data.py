"""The stress scenarios and results that were imported, and removing them."""

from collections import Counter
from collections.abc import Iterator
from fractions import Fraction
from typing import Any

from django import forms
from django.db.models import Count, Max, QuerySet

from dmp.books.models import Book
from dmp.core.documents import Json
from dmp.core.money import to_decimal
from dmp.core.words import counted
from dmp.members import funds
from dmp.risk.models import ScenarioResult, ScenarioSet
from dmp.risk.rules.coverage import some_of
from dmp.risk.services import scenario_results
from dmp.web.blocks import Block, Buttons, Table
from dmp.web.doors import Done, Door, Operation, Page
from dmp.web.fields import Choice, Day, Line
from dmp.web.layout import Tabs
from dmp.web.values import Button
from drills.services import shocks
from waterfall.models import StressResult
from waterfall.services import stress_removal


def _scenarios(book: Book) -> QuerySet[Any]:
    return book.shocks.values("scenario").annotate(moves=Count("pk")).order_by("scenario")


def _by_contract(book: Book) -> QuerySet[Any]:
    own = ScenarioResult.objects.filter(instrument__book=book)
    sets = own.values("purpose", "date", "scenarios").annotate(contracts=Count("pk"))
    return sets.order_by("purpose", "-date", "scenarios")


class StressData(Page):
    route = "books/<book>/stress-data/"
    heading = "Stress data"
    tab = ("ready", 35)

    def blocks(self) -> Iterator[Block]:
        yield Tabs(
            {
                "Scenarios": self.scenarios(),
                "Members' results": self.members_results(),
                "Contracts' results": self.contracts_results(),
            }
        )

    def removal(self, door: type[Door], **which: object) -> Button | None:
        button = self.button(door, "Remove")
        return button and button.asking(**which)

    def scenarios(self) -> Iterator[Block]:
        columns: Json = {
            "Scenario": "scenario",
            "Factors moved": "moves",
            "Action": lambda row: self.removal(RemoveStressScenario, scenario=row["scenario"]),
        }
        empty = "None. Import stress scenarios under Data, and the sweep plays them."
        yield Table("Imported scenarios", list(_scenarios(self.book)), columns, empty=empty)
        yield Table(
            "moves|Moves: rates in basis points, prices in percent",
            self.book.shocks.order_by("scenario", "factor"),
            {
                "Scenario": "scenario",
                "Factor": "factor",
                "Move": lambda each: to_decimal(Fraction(each.move), 6).normalize(),
            },
            search=["scenario", "factor"],
        )

    def members_results(self) -> Iterator[Block]:
        own = StressResult.objects.filter(member__book=self.book).values("date", "scenario", "fund")
        days = own.annotate(accounts=Count("pk"), worst=Max("risk"))
        columns: Json = {
            "Date": "date",
            "Scenario": "scenario",
            **({"Fund": "fund"} if funds.several(self.book) else {}),
            "Accounts": "accounts",
            "Largest loss beyond margin": lambda row: self.book.from_minor(max(row["worst"], 0)),
            "Action": lambda row: self.removal(
                RemoveStressResults,
                start=row["date"],
                end=row["date"],
                scenario=row["scenario"],
                fund=row["fund"],
            ),
        }
        rows = list(days.order_by("-date", "scenario", "fund"))
        yield Buttons(self.button(RemoveStressResults, "Remove several days") if rows else None)
        empty = "None. Import stress under Data, and the fund is sized from it."
        yield Table("Stress results", rows, columns, empty=empty)

    def contracts_results(self) -> Iterator[Block]:
        rows = list(_by_contract(self.book))
        sets = ScenarioSet.objects.in_bulk({row["scenarios"] for row in rows})
        columns: Json = {
            "Purpose": "purpose",
            "Prices of": "date",
            "Contracts": "contracts",
            "Scenarios": lambda row: len(sets[row["scenarios"]].names),
            "Named": lambda row: some_of(sets[row["scenarios"]].names),
            "Action": lambda row: self.removal(
                RemoveScenarioResults, purpose=row["purpose"], date=row["date"]
            ),
        }
        empty = "None. Import the risk system's scenario results under Data."
        yield Table("Scenario results", rows, columns, empty=empty)


class Removal(Operation):
    shown_on: str
    reason = Line()

    def defaults(self) -> Json:
        """What a row's button fills in."""
        return {} if self.api else self.request.GET.dict()

    def bind(self, *args: Any, **options: Any) -> None:
        super().bind(*args, **options)
        self.fields["reason"] = self.fields.pop("reason")

    def back(self) -> str:
        return f"{StressData.url(book=self.book)}?tab={self.shown_on}"


class RemoveStressScenario(Removal):
    """Later sweeps leave it out. Those that have started keep it."""

    route = "books/<book>/stress-data/scenarios/remove/"
    heading = "Remove a stress scenario"
    shown_on = "scenarios"
    scenario = forms.CharField(max_length=64)

    def stored(self) -> Json:
        return {row["scenario"]: counted(row["moves"], "move") for row in _scenarios(self.book)}

    def run(self, data: Json) -> Done:
        return Done(shocks.remove_scenario(self.user, self.book, **data))


class RemoveStressResults(Removal):
    """A sizing that read them and is not yet published must be run again. A published one
    stands."""

    route = "books/<book>/stress-data/results/remove/"
    heading = "Remove stress results"
    shown_on = "members_results"
    start = Day(label="First day")
    end = Day(label="Last day")
    scenario = forms.CharField(max_length=64, required=False, help_text="Empty for all.")
    fund = Line(required=False, help_text="Its code. Empty for all.")

    def run(self, data: Json) -> Done:
        return Done(stress_removal.remove_results(self.user, self.book, **data))


class RemoveScenarioResults(Removal):
    """Their contracts are then valued from their underlyings or sensitivities, so margin estimates
    and later sweeps may change."""

    route = "books/<book>/stress-data/contracts/remove/"
    heading = "Remove scenario results"
    shown_on = "contracts_results"
    purpose = Choice(ScenarioResult.Purpose.values)
    date = Day(required=False, label="Prices of", help_text="Empty for all days.")

    def stored(self) -> Json:
        contracts = Counter[str]()
        for row in _by_contract(self.book):
            contracts[f"Contracts with {row['purpose']} results of {row['date']}"] += row[
                "contracts"
            ]
        return dict(contracts)

    def run(self, data: Json) -> Done:
        purpose, day, reason = data["purpose"], data["date"], data["reason"]
        return Done(scenario_results.remove(self.user, self.book, purpose, day, reason))
