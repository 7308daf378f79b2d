from collections.abc import Iterable, Iterator
from datetime import date

from collateral.models import Valuation
from collateral.rules.result import LimitBreach
from collateral.services import cover, daily
from collateral.services.valuing import named
from collateral.views.bond_report import DailyBondReport
from collateral.views.calibration import YieldShifts
from collateral.views.pools import FirmCollateral
from collateral.views.valued import (
    bonds_table,
    breaches_table,
    holdings_table,
    left_out,
    origin,
)
from dmp.core.documents import Json
from dmp.core.errors import Invalid
from dmp.core.money import Money
from dmp.core.words import counted
from dmp.jobs.views import job_failures
from dmp.members.requirements import margin_add_ons
from dmp.rulebooks import catalogue
from dmp.web.blocks import Block, Buttons, Facts, Note, Table
from dmp.web.doors import Done, Operation, Page
from dmp.web.fields import Day
from dmp.web.layout import Drawn, Headline, Headlines, Tabs, Undrawn
from dmp.web.values import Link


class DailyValuation(Page):
    """The latest day's report, or that of `?date=2026-03-02`."""

    route = "books/<book>/collateral/"
    heading = "Collateral"
    tab = ("menu", 30)

    def _day(self, days: list[date]) -> date | None:
        asked = self.request.GET.get("date")
        return next((day for day in days if asked in (None, day.isoformat())), None)

    def margin_cover(self) -> Iterator[Block]:
        """As things stand now, whichever day's report is shown."""
        book, short = self.book, cover.shortfalls(self.book)
        total = Money.total((each.shortfall for each in short), book.currency)
        firms = counted(len({each.member for each in short}), "member")
        at_most = "At most, since some holdings lack a price. " * any(e.unvalued for e in short)
        beneath = f"{at_most}{firms} to call" if short else "Every account is covered"
        yield Headlines(Headline("Short of margin now", total, beneath, "bad" if short else "good"))
        columns: Json = {
            "Account": lambda each: Link(each.account, FirmCollateral.url(firm=each.member)),
            "Margin requirement": "margin",
            "Margin collateral": "collateral",
            "Short by": "shortfall",
            "Holdings not valued": "unvalued",
        }
        table = Table("Short of margin", short, columns, page_rows=10)
        if any(each.amount for each in margin_add_ons.provider(book, None)):
            raised = "Stricter measures raise these margins. Each member's page says by how much."
            yield Drawn(Note(raised, "warn"))
        yield table if short else Undrawn(table)

    def blocks(self) -> Iterator[Block]:
        book = self.book
        days = list(book.valuations.order_by("-date").values_list("date", flat=True).distinct())
        day = self._day(days)
        found = list(book.valuations.filter(date=day).select_related("member")) if day else []
        valued = {id: held for each in found for id, held in each.valued(book.currency).items()}
        yield from self.margin_cover()
        if count := left_out(valued):
            yield Note(
                f"Left out for want of a price or a rate: {counted(count, 'holding')}.", "bad"
            )
        for remark in origin(found[0]) if found else ():
            yield Note(remark)
        yield from job_failures(self, daily.value_collateral)
        yield Buttons(*map(self.button, (ValueNow, DailyBondReport, YieldShifts)))
        yield Facts(
            {
                "date|Daily valuation": day or "No valuation is stored",
                "Rulebook": catalogue.edition(self.book, found[0].rulebook).name if found else None,
            }
        )
        members: Json = {
            "Member": lambda each: Link(each.member, FirmCollateral.url(firm=each.member)),
            "Value": lambda each: book.money(each.total),
            "Breaches": lambda each: len(each.breaches),
            "Missing or stale": "missing",
        }
        yield breaches_table(breach for each in found for breach in _owned(each, book.currency))
        earlier = {"Date": lambda each: Link(each, f"{self.url(book=book)}?date={each}")}
        yield Tabs(
            {
                "Members": Table("Members", [each for each in found if each.member], members),
                "Holdings": holdings_table(valued),
                "Bonds": bonds_table(valued),
                "Days": Table("Days", days, earlier),
            }
        )


def _owned(valuation: Valuation, currency: str) -> Iterable[LimitBreach]:
    breaches = valuation.breached(currency)
    return named(breaches, valuation.member.code) if valuation.member else breaches


class ValueNow(Operation):
    """Values the day's holdings at its prices. It also runs by itself every business evening. A
    past day keeps the holdings on its record; if it has no record, today's stand in."""

    route = "books/<book>/collateral/value/"
    heading = "Value all members"
    date = Day()

    def defaults(self) -> Json:
        return {"date": self.book.today()}

    def run(self, data: Json) -> Done:
        if data["date"] > self.book.today():
            raise Invalid.at("date", "This day has not come yet.")
        daily.request(self.user, self.book, data["date"])
        return Done("The valuation is running.", DailyValuation.url(book=self.book))
