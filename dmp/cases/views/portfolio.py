"""One group of a case: where it stands, and its loss."""

from collections.abc import Iterator

from dmp.cases import access, progress
from dmp.cases.models import CaseGroup
from dmp.cases.services import losses
from dmp.cases.views.buttons import portfolio_buttons
from dmp.cases.views.closing import AddExpense, CloseEmptyGroups, CloseGroup
from dmp.cases.views.headlines import not_priced
from dmp.cases.views.positions import FILES, AllPositions, Positions
from dmp.cases.views.prices import PricePosition, importer, older_prices
from dmp.cases.views.tables import (
    ccp_payment,
    legs_table,
    open_book_table,
    positions_table,
    trades_table,
)
from dmp.cases.views.trades import Trades
from dmp.cases.views.undo import Reopen
from dmp.core.errors import Refused
from dmp.market.views import EnterPrice
from dmp.web.blocks import Block, Buttons, Facts, Note, Table
from dmp.web.doors import Page, Subject, staff_only, subjects
from dmp.web.layout import Blocks, Headline, Headlines, Tabs, Undrawn
from dmp.web.values import Countdown, Deadline, Link

# With the names that were here in 0.1.0.
__all__ = [
    "FILES",
    "AddExpense",
    "AllPositions",
    "CloseEmptyGroups",
    "CloseGroup",
    "PortfolioPage",
    "Positions",
    "PricePosition",
    "Trades",
    "ccp_payment",
    "importer",
    "legs_table",
    "open_book_table",
    "positions_table",
    "trades_table",
]

subjects.add("portfolio", Subject(staff_only(CaseGroup)))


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
        step = now.step.text and Link(now.step.text, now.step.url)
        due = ends if portfolio.closed_at else Deadline(ends)
        yield Undrawn(Facts({"Phase": now.phase, "Next": step, "Holding period ends": due}))
        yield Headlines(
            self.loss_headline(result),
            Headline("Phase", now.phase, step),
            Headline("Closed out", "Yes", portfolio.closed_at, "good")
            if portfolio.closed_at
            else Headline("Holding period", Countdown(ends), ends, "next"),
        )
        yield Buttons(
            *(
                [self.button(AddExpense), self.button(Reopen)]
                if portfolio.closed_at
                else portfolio_buttons.buttons(self)
            )
        )
        if isinstance(result, Refused):
            yield Note(f"The loss cannot be worked out. {result}", "bad")
            yield from self.missing_prices()
        older = [] if isinstance(result, Refused) else list(older_prices(self, portfolio, result))
        yield from (each for each in older if isinstance(each, Note))
        tabs: dict[str, Blocks] = {
            "Open positions": open_book_table(portfolio),
            "Loss": None if isinstance(result, Refused) else self.loss(result),
            "Trades": trades_table(portfolio.trades.all(), self),
            "Older prices": [each for each in older if not isinstance(each, Note)],
        }
        # A group that is closed out has no positions to lead with.
        yield Tabs({"Loss": None} | tabs if portfolio.closed_at else tabs)

    def loss_headline(self, result: losses.GroupLoss | Refused) -> Headline:
        if isinstance(result, Refused):
            return not_priced("Loss")
        basis = "Final" if self.portfolio.closed_at else "Estimate, at the latest prices"
        return Headline("Gain" if result.total.minor < 0 else "Loss", abs(result.total), basis)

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
