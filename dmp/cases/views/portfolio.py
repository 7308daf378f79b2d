from collections.abc import Iterator
from typing import Any

from django.db.models import Q, QuerySet, Sum
from django.db.models.functions import Abs

from dmp.cases import access, progress
from dmp.cases.models import Case, CaseGroup, Position, PositionTransfer, Trade
from dmp.cases.rules.prices import Use, in_words
from dmp.cases.services import caveats, losses, prices
from dmp.cases.views.buttons import portfolio_buttons
from dmp.cases.views.undo import Reopen, Reverse
from dmp.core.documents import Json
from dmp.core.errors import Refused
from dmp.files.kinds import file_kinds
from dmp.files.views import ImportFile
from dmp.market.quotes import latest_price, rates
from dmp.market.views import AssignInstrument, EnterPrice
from dmp.members.models import Account
from dmp.notices.safeguards import Questioned
from dmp.store.fields import validate_currency
from dmp.web.blocks import Block, Buttons, Facts, Note, Table
from dmp.web.doors import Done, Door, Page, Subject, staff_only, subjects
from dmp.web.fields import Line, Number
from dmp.web.values import Button, Deadline, Link, Payment

subjects.add("portfolio", Subject(staff_only(CaseGroup)))

FILES = ("positions", "swaps", "bonds", "repos", "cash_market", "prices", "fx_rates", "products")


def open_book_table(portfolio: CaseGroup) -> Table:
    case = portfolio.case
    today = portfolio.book.today()
    held = Q(positions__account__in=case.accounts.filter(status="liquidating").values("account"))
    instruments = case.book.instruments.filter(held, group=portfolio.group_id)
    return Table(
        "Open positions",
        instruments.defer("terms")
        .annotate(net=Sum("positions__quantity"))
        .exclude(net=0)
        .annotate(price=latest_price(today), settled=latest_price(case.settled_on))
        .annotate(dated=latest_price(today, field="date"))
        .annotate(settled_on=latest_price(case.settled_on, field="date"))
        .order_by("code"),
        {
            "Instrument": "code",
            "Type": "type",
            "Split": "split",
            "Cluster": "cluster",
            "Currency": "currency",
            "Quantity": "net",
            "Last settled price": "settled",
            "Settled price date": "settled_on",
            "Latest price": "price",
            "Latest price date": "dated",
        },
        search=["code", "cluster", "currency"],
        empty="None: the CCP's book is matched here, instrument by instrument.",
    )


def ccp_payment(received: Any) -> Payment:
    return Payment(received, "The CCP receives", "The CCP pays")


def trades_table(trades: QuerySet[Trade], door: Door | None = None) -> Table:
    """On a door's own page, each trade has a button to reverse it."""

    def action(trade: Trade) -> Button | None:
        stands = not (trade.reverses_id or hasattr(trade, "reversal"))
        return door.button(Reverse, "Reverse", trade=trade) if door and stands else None

    return Table(
        "Trades",
        trades.select_related("counterparty", "portfolio__group", "reversal"),
        {
            "Trade": lambda trade: str(trade.pk),
            "Time": "at",
            "Group": "portfolio.group.code",
            "Kind": "get_kind_display",
            "Counterparty": "counterparty",
            "Cash": lambda trade: ccp_payment(trade.cash),
            "Reference": "reference",
            "Reversed": lambda trade: hasattr(trade, "reversal"),
            **({"Action": action} if door else {}),
        },
        search=["reference", "kind", "counterparty__label"],
    )


class KindCode(str):
    """Its code for the clearing system, and its words on a page."""

    def __str__(self) -> str:
        return Trade.Kind(self).label


def legs_table(trades: QuerySet[Trade], accounts: QuerySet[Account] | None = None) -> Table:
    legs = PositionTransfer.objects.filter(trade__in=trades).order_by("pk")
    if accounts is not None:
        legs = legs.filter(target__in=accounts)
    return Table(
        "legs|Trade legs, for the clearing system",
        legs.values(
            "trade",
            "trade__kind",
            "target__label",
            "instrument__code",
            "quantity",
            "mark",
            "mark_date",
        ),
        {
            "Trade": lambda leg: str(leg["trade"]),
            "Kind": lambda leg: KindCode(leg["trade__kind"]),
            "Account": "target__label",
            "Instrument": "instrument__code",
            "Quantity received": "quantity",
            "Settlement price": "mark",
            "Price date": "mark_date",
        },
        search=["instrument__code", "target__label"],
    )


def positions_table(title: str, positions: QuerySet[Position]) -> Table:
    return Table(
        title,
        positions.exclude(quantity=0)
        .order_by("account", "instrument")
        .values(
            "account__label",
            "instrument__code",
            "instrument__type",
            "instrument__group__code",
            "quantity",
        ),
        {
            "Account": "account__label",
            "Instrument": "instrument__code",
            "Type": "instrument__type",
            "Group": "instrument__group__code",
            "Quantity": "quantity",
        },
        search=["account__label", "instrument__code", "instrument__group__code"],
    )


def importer(page: Door, case: Case, name: str) -> Button | None:
    text = f"Import {name.replace('_', ' ')}"
    button = page.button(ImportFile, text, kind=file_kinds[name])
    house = case.member.accounts.filter(kind=Account.Kind.HOUSE).first()
    return button and button.asking(account=house)


def older_prices(door: Door, portfolio: CaseGroup, result: losses.GroupLoss) -> Iterator[Block]:
    yield from (Note(warning, "bad") for warning in result.warnings)
    if not result.older_prices:
        return
    enter = door.button(EnterPrice)
    fx_rates = importer(door, portfolio.case, "fx_rates")
    yield Buttons(importer(door, portfolio.case, "prices"))
    yield Table(
        "Older prices in use",
        result.older_prices,
        {
            "For": "code",
            "Needed as": "use.value",
            "Missing day": "wanted",
            "Day used": "dated",
            "Action": lambda each: (
                fx_rates
                if each.use is Use.RATE
                else enter and enter.asking(instrument=each.code, date=each.wanted)
            ),
        },
        on_form=not isinstance(door, Page),
    )


class Positions(Page):
    route = "cases/<case>/positions/"
    heading = "Positions"
    tab = ("case", 10)
    case: Case

    def blocks(self) -> Iterator[Block]:
        importers = [importer(self, self.case, name) for name in FILES]
        yield Buttons(*importers, self.button(EnterPrice))
        if (unassigned := access.unassigned(self.case)).exists():
            yield Note(
                "Unassigned positions block closing. Import their products, or assign them.", "bad"
            )
            yield Buttons(self.button(AssignInstrument))
            yield positions_table("Unassigned", unassigned)
        if empty := ", ".join(map(str, access.empty_groups(self.case))):
            yield Note(f"The defaulter has margin but no positions in {empty}.")
            yield Buttons(self.button(CloseEmptyGroups))
        elif not self.case.groups.exists():
            yield Note("The defaulter has no margin and no positions in any group.")
            yield Buttons(self.button(CloseEmptyGroups, "Close out: it has no positions"))
        held = Position.objects.filter(account__member=self.case.member_id)
        yield positions_table("By account", held.exclude(account__kind=Account.Kind.LIQUIDATION))


class AllPositions(Page):
    route = "books/<book>/positions/"
    heading = "All positions"
    tab = ("data", 25)

    def blocks(self) -> Iterator[Block]:
        yield positions_table("Positions", Position.objects.filter(account__member__book=self.book))


class Trades(Page):
    route = "cases/<case>/trades/"
    heading = "Trades"
    tab = ("case", 45)
    case: Case

    def blocks(self) -> Iterator[Block]:
        trades = Trade.objects.filter(portfolio__case=self.case)
        yield Facts({"Open positions": access.open_book(self.case).count()})
        yield trades_table(trades, self)
        yield legs_table(trades)
        held = access.positions(self.case).values("instrument__code").annotate(net=Sum("quantity"))
        yield Table(
            "The CCP's book",
            held.order_by(Abs("net").desc(), "instrument__code"),
            {
                "Instrument": "instrument__code",
                "Open": "net",
                "Matched": lambda row: not row["net"],
            },
            search=["instrument__code"],
        )


class PortfolioPage(Page):
    route = "portfolios/<portfolio>/"
    heading = "Portfolio"
    tab = ("portfolio", 0)
    portfolio: CaseGroup

    def title(self) -> str:
        return f"{self.portfolio} {self.portfolio.group.name}"

    def blocks(self) -> Iterator[Block]:
        portfolio = self.portfolio
        result = losses.loss_or_refusal(portfolio)
        now = progress.group_progress(portfolio, result)
        ends = portfolio.holding_ends
        yield Facts(
            {
                "Phase": now.phase,
                "Next": now.step.text and Link(now.step.text, now.step.url),
                "Holding period ends": ends if portfolio.closed_at else Deadline(ends),
            }
        )
        yield Buttons(
            *(
                [self.button(AddExpense), self.button(Reopen)]
                if portfolio.closed_at
                else portfolio_buttons.buttons(self)
            )
        )
        if not isinstance(result, Refused):
            yield from older_prices(self, portfolio, result)
        yield open_book_table(portfolio)
        if isinstance(result, Refused):
            yield Note(f"The loss cannot be worked out. {result}", "bad")
            yield from self.missing_prices()
        else:
            yield from self.loss(result)
        yield trades_table(portfolio.trades.all(), self)

    def missing_prices(self) -> Iterator[Block]:
        case = self.portfolio.case
        if not (unpriced := access.unpriced(self.portfolio)).exists():
            yield Buttons(importer(self, case, "fx_rates"), self.button(EnterPrice))
            return
        yield Buttons(importer(self, case, "prices"))
        enter = self.button(PricePosition)
        yield Table(
            "Missing prices",
            unpriced.values_list("instrument__code", flat=True)
            .order_by("instrument__code")
            .distinct(),
            {"Instrument": str, "Action": lambda code: enter and enter.asking(instrument=code)},
            search=["instrument__code"],
        )

    def loss(self, result: losses.GroupLoss) -> Iterator[Block]:
        yield Facts(
            {
                "Loss": result.total,
                "Market move": result.market_move,
                "unsettled_value|Unsettled at the last margin call": self.book.from_minor(
                    result.unsettled
                ),
                "Shared costs": result.shared,
            },
            "Final loss" if self.portfolio.closed_at else "Estimated loss",
        )
        if result.unsettled:
            yield Note(
                "The unsettled value is what closing would have cost with prices unchanged, such "
                "as buying back short options. Collateral stood against it, not variation margin."
            )
        if result.not_separated:
            yield Note(result.not_separated)
        yield Table(
            "Cash flows",
            result.flows,
            {
                "Cause": "cause",
                "Amount": lambda flow: ccp_payment(flow.received),
                "Loss": lambda flow: flow.loss(result.currency),
            },
        )
        market = {label: self.book.from_minor(own) for label, own in sorted(result.market.items())}
        yield Table(
            "Market loss by account",
            market,
            {"Account": str, "Loss until its positions left": market.get},
        )
        yield Table(
            "Premiums",
            result.premiums.items(),
            {
                "Borne by, pro rata to margin": lambda each: ", ".join(each[0]),
                "Premium": lambda each: self.book.from_minor(each[1]),
            },
        )


class PricePosition(Questioned):
    """The move between the two prices is the position's market loss. An option whose premium was
    paid needs only the latest price."""

    route = "portfolios/<portfolio>/prices/"
    heading = "Enter its prices"
    portfolio: CaseGroup
    instrument = Line(140)
    settled = Number(required=False, label="Price at the last margin call met")
    latest = Number(label="Latest price")

    def defaults(self) -> Json:
        return {"instrument": self.request.GET.get("instrument")}

    def doubts(self, data: Json) -> Iterator[str]:
        return prices.doubts(self.portfolio, **data)

    def run(self, data: Json) -> None:
        prices.enter(self.user, self.portfolio, **data)


@portfolio_buttons.add()
class AddExpense(Questioned):
    """A cost of the default, shared among the group's accounts. A negative amount is income."""

    route = "portfolios/<portfolio>/expenses/"
    heading = "Add an expense"
    portfolio: CaseGroup
    amount = Number()
    currency = Line(3, validators=[validate_currency])
    reason = Line()

    def defaults(self) -> Json:
        return {"currency": self.book.currency}

    def doubts(self, data: Json) -> Iterator[str]:
        """After closing, an expense is fixed at once, at today's rate."""
        if self.portfolio.closed_at:
            older = caveats.older_rates(self.portfolio, [data["currency"]], rates(self.book))
            yield from in_words(str(self.portfolio), list(older))

    def run(self, data: Json) -> Trade:
        return losses.add_expense(self.user, self.portfolio, **data)


@portfolio_buttons.add()
class CloseGroup(Questioned):
    """Fixes the group's loss at today's FX rates and posts it to the ledger. Reopening it needs a
    second person, and is possible only until the waterfall is booked."""

    route = "portfolios/<portfolio>/close/"
    heading = "Close out the group"
    portfolio: CaseGroup
    final: losses.GroupLoss | None = None

    def check(self) -> None:
        losses.check_closable(self.portfolio)

    def blocks(self) -> Iterator[Block]:
        result = losses.group_loss(self.portfolio)
        yield Facts({"Group": self.portfolio, "Loss": result.total})
        yield from older_prices(self, self.portfolio, result)

    def doubts(self, data: Json) -> list[str]:
        self.portfolio.refresh_from_db()
        self.final = losses.final_loss(self.portfolio)
        return self.final.warnings

    def run(self, data: Json) -> Done:
        losses.close_group(self.user, self.portfolio, self.final)
        return Done(f"{self.portfolio} is closed out.", self.portfolio.case.get_absolute_url())


class CloseEmptyGroups(Questioned):
    """To load positions in one of these groups afterwards, it must be reopened."""

    route = "cases/<case>/positions/close-empty/"
    heading = "Close out the empty groups"
    case: Case

    def check(self) -> None:
        losses.check_empty_groups(self.case)

    def blocks(self) -> Iterator[Block]:
        yield Facts({"Groups": list(access.empty_groups(self.case))})

    def doubts(self, data: Json) -> Iterator[str]:
        for portfolio in access.empty_groups(self.case):
            yield from losses.group_loss(portfolio).warnings

    def run(self, data: Json) -> Done:
        losses.close_empty_groups(self.user, self.case)
        return Done("They are closed out.")
