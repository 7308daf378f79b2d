from collections.abc import Iterator

from dmp.approvals.models import Approval
from dmp.approvals.services import propose
from dmp.cases import access
from dmp.cases.models import CaseAccount, CaseGroup, Trade
from dmp.cases.services import losses, undo
from dmp.core.documents import Json
from dmp.web.blocks import Block, Facts
from dmp.web.doors import Operation, Subject, subjects
from dmp.web.fields import Line
from dmp.web.values import Payment

subjects.add("trade", Subject(access.trades))


class Reverse(Operation):
    """Books the opposite positions and cash, once a second person approves. Both stay on record."""

    route = "trades/<trade>/reverse/"
    heading = "Reverse a trade or an expense"
    trade: Trade
    reason = Line()

    def check(self) -> None:
        undo.check_reversible(self.trade)

    def blocks(self) -> Iterator[Block]:
        trade = self.trade
        yield Facts(
            {
                "Trade": str(trade),
                "Time": trade.at,
                "Counterparty": trade.counterparty,
                "Cash": Payment(trade.cash, "The CCP received", "The CCP paid"),
            }
        )

    def back(self) -> str:
        return self.trade.portfolio.get_absolute_url()

    def run(self, data: Json) -> Approval:
        return propose(self.user, undo.ReverseTrade(self.trade, data["reason"]))


class Reopen(Operation):
    """Takes the group's loss out of the ledger, once a second person approves, so that its
    trades, positions and prices can be corrected."""

    route = "portfolios/<portfolio>/reopen/"
    heading = "Reopen the group"
    portfolio: CaseGroup
    reason = Line()

    def check(self) -> None:
        undo.check_reopenable(self.portfolio)

    def blocks(self) -> Iterator[Block]:
        yield Facts({"Group": self.portfolio, "Loss": losses.group_loss(self.portfolio).total})

    def run(self, data: Json) -> Approval:
        return propose(self.user, undo.ReopenGroup(self.portfolio, data["reason"]))


class ReverseSurplus(Operation):
    """For a return that was recorded by mistake. A second person must approve."""

    route = "porting/<client>/surplus/reverse/"
    heading = "Reverse the return of the surplus"
    client: CaseAccount
    reason = Line()

    def check(self) -> None:
        undo.check_surplus_returned(self.client)

    def run(self, data: Json) -> Approval:
        return propose(self.user, undo.ReverseSurplus(self.client, data["reason"]))
