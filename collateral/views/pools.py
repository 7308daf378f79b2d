from collections.abc import Iterator
from datetime import date
from decimal import Decimal

from collateral.imports import asset_code
from collateral.models import PURPOSES, Holding, Valuation
from collateral.rulebooks import SECTION
from collateral.services import daily
from collateral.services.pools import Valuer, holdings
from dmp.books.models import Book
from dmp.core.documents import Json
from dmp.core.errors import Invalid
from dmp.core.money import Money
from dmp.members.models import Member
from dmp.web.blocks import Block, Buttons, Facts, Note, Table, Working, as_json
from dmp.web.doors import ANYONE, Done, Operation, Page
from dmp.web.fields import Choice, Day, Line, Number, Pick
from dmp.web.values import Badge, Link, Percent


def amount(book: Book, value: str | Decimal | None) -> Money | Badge:
    return Badge("Not known", "bad") if value is None else book.money(value)


def remarks(valued: Json) -> list[str]:
    unchecked = valued.get("unchecked") and f"Unchecked: {', '.join(valued['unchecked'])}"
    return [
        *(text for kind in ("reasons", "missing", "warnings") for text in valued.get(kind, ())),
        unchecked or "",
    ]


def holdings_table(book: Book, valued: dict[str, Json]) -> Table:
    return Table(
        "Holdings",
        (
            {
                "Holding": id,
                "Eligible": each["eligible"],
                "Market value": amount(book, each["market_value"]),
                "Haircut": Percent(each["haircut"]) if "haircut" in each else None,
                "Decided by": each.get("decided_by"),
                "Value": amount(book, each["value"]),
                "Remarks": remarks(each),
            }
            for id, each in valued.items()
        ),
    )


def breaches_table(book: Book, breaches: list[Json]) -> Table:
    return Table(
        "Limit breaches",
        (
            {
                "Pool": each["pool"],
                "Limit on": f"{each['kind'].replace('_', ' ')} {each['key']}",
                **{
                    name.capitalize(): book.money(each[name])
                    for name in ("amount", "limit", "excess")
                },
                "Cash that cures it": book.money(each["cure_cash"]),
                "How": "In place of these bonds"
                if each["cure"] == "substitute"
                else "As a further deposit",
            }
            for each in breaches
        ),
    )


def report_blocks(book: Book, report: Json) -> Iterator[Block]:
    if report["missing"]:
        yield Note(f"Missing or stale: {'; '.join(report['missing'])}.", "bad")
    yield holdings_table(book, report["holdings"])
    yield breaches_table(book, report["breaches"])
    yield Working(report["working"])


def own_report(firm: Member, rulebook: str = "") -> Json:
    valuer = Valuer(firm.book, rulebook)
    return valuer.report(map(valuer.entry, holdings(firm.book).filter(account__member=firm)), firm)


class DailyValuation(Page):
    """The latest day's report, or that of `?date=2026-03-02`."""

    route = "books/<book>/collateral/"
    heading = "Collateral"
    tab = ("menu", 30)

    def blocks(self) -> Iterator[Block]:
        book = self.book
        days: list[date] = list(
            book.valuations.order_by("-date").values_list("date", flat=True).distinct()
        )
        day = next(
            (
                each
                for each in days
                if each.isoformat() == self.request.GET.get("date", each.isoformat())
            ),
            None,
        )
        found = list(book.valuations.filter(date=day).select_related("member")) if day else []
        yield Buttons(self.button(ValueNow))
        yield Facts(
            {
                "Date": day or "No valuation is stored",
                "Rulebook": found[0].rulebook if found else None,
            }
        )
        yield Table(
            "Members",
            [each for each in found if each.member],
            {
                "Member": lambda each: Link(each.member, FirmCollateral.url(firm=each.member)),
                "Value": lambda each: book.money(each.total),
                "Breaches": lambda each: len(each.breaches),
                "Missing or stale": "missing",
            },
        )
        yield breaches_table(
            book, [_owned(each, breach) for each in found for breach in each.breaches]
        )
        yield holdings_table(
            book, {id: valued for each in found for id, valued in each.holdings.items()}
        )
        yield Table(
            "Days", days, {"Date": lambda each: Link(each, f"{self.url(book=book)}?date={each}")}
        )


def _owned(valuation: Valuation, breach: Json) -> Json:
    return breach | (
        {"pool": f"{valuation.member.code}: {breach['pool']}"} if valuation.member else {}
    )


class ValueNow(Operation):
    """Values today's holdings at that day's prices, replacing its report. It also runs by itself
    every business evening."""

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


class FirmCollateral(Page):
    route = "firms/<firm>/collateral/"
    heading = "Collateral"
    tab = ("firm", 30)
    who = ANYONE
    firm: Member

    def blocks(self) -> Iterator[Block]:
        report = own_report(self.firm)
        yield Facts(
            {
                "Value after haircuts": self.book.money(report["total"]),
                "Rulebook": self.book.collateral_rulebook,
            }
        )
        yield Buttons(self.button(TryChange), self.button(CompareRulebooks))
        yield from report_blocks(self.book, report)
        columns: Json = {"Date": "date", "Value": lambda each: self.book.money(each.total)}
        yield Table("Daily valuations", self.firm.valuations.defer("holdings"), columns)


class CompareRulebooks(Page):
    route = "firms/<firm>/collateral/compare/"
    heading = "Compare under all rulebooks"
    who = ANYONE
    firm: Member

    def blocks(self) -> Iterator[Block]:
        book = self.book
        reports = {name: own_report(self.firm, name) for name in SECTION.rulebooks()}
        yield Facts(
            {name: book.money(report["total"]) for name, report in reports.items()},
            "Value after haircuts",
        )
        columns: Json = {"Holding": str}
        for name, report in reports.items():
            own = report["holdings"]
            columns[name] = lambda id, own=own: amount(book, own[id]["value"])
            columns[f"{name}, why"] = lambda id, own=own: (
                own[id]["reasons"] or own[id].get("decided_by")
            )
        yield Table("Holdings", next(iter(reports.values()))["holdings"], columns)
        named = [
            each | {"pool": f"{name}: {each['pool']}"}
            for name, report in reports.items()
            for each in report["breaches"]
        ]
        yield breaches_table(book, named)


class TryChange(Operation):
    """Shows what the pool would be worth. Nothing is deposited or withdrawn."""

    route = "firms/<firm>/collateral/try/"
    heading = "Try a deposit or withdrawal"
    who = ANYONE
    token_scope = "read"
    firm: Member
    account = Pick(lambda door: door.firm.accounts.exclude(kind="liquidation"))
    purpose = Choice(PURPOSES, initial="margin")
    asset = Line(12, help_text="An ISIN, or a currency for cash.")
    quantity = Number(help_text="Negative for a withdrawal.")

    def _asset(self, text: str) -> str:
        try:
            asset = asset_code(text)
        except ValueError as error:
            raise Invalid.at("asset", str(error)) from None
        if len(asset) > 3 and not self.book.securities.filter(isin=asset).exists():
            raise Invalid.at("asset", "The CCP has no terms for this security.")
        return asset

    def run(self, data: Json) -> Done:
        book = self.book
        asset = self._asset(data["asset"])
        change = data["quantity"]
        valuer = Valuer(book, also=asset)
        entries = {
            str(each): valuer.entry(each)
            for each in holdings(book).filter(account__member=self.firm)
        }
        before = valuer.report(entries.values(), self.firm)
        tried = Holding(account=data["account"], purpose=data["purpose"], asset=asset)
        held = entries.get(str(tried), {})
        if (size := held.get("nominal", held.get("cash", 0)) + change) < 0:
            raise Invalid.at("quantity", "This is more than the account holds.")
        valuer.combined[asset] += change
        if change > 0:
            entries["tried"] = valuer.entry(tried, change) | {
                "id": f"New deposit of {asset}",
                "new_deposit": True,
            }
        else:
            entries[str(tried)] = valuer.entry(tried, size)
        after = valuer.report(entries.values(), self.firm)
        values = {
            "Value before": book.money(before["total"]),
            "Value after": book.money(after["total"]),
        }
        blocks = [
            Facts(values | {"Margin requirement": book.money(valuer.margins[self.firm.pk])}),
            *report_blocks(book, after),
        ]
        return Done("Nothing was changed.", data=as_json(blocks, self.request.GET), blocks=blocks)
