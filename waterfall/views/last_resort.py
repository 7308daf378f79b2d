"""Staff: the steps for when auctions fail. Each is previewed on its approval page."""

from auctions.models import HedgePlan
from auctions.services.hedging import check_editable
from auctions.views.hedging import hedge_buttons
from auctions.views.setup import OnPortfolio
from dmp.approvals.models import Approval
from dmp.approvals.services import propose
from dmp.cases.views.buttons import portfolio_buttons
from dmp.core.documents import Json
from dmp.web.doors import Operation
from dmp.web.fields import Flag, Line
from waterfall.services.cash_settlement import CashSettlement
from waterfall.services.last_resort import check_auctioned, check_offered, may_have_failed
from waterfall.services.swap_allocation import AllocateSwaps, AssignHedge
from waterfall.services.tear_up import TearUp


class AfterFailure(OnPortfolio):
    no_hedge_reason = Line(required=False, label="If it was not hedged, why not")
    no_sale_reason = Line(
        required=False, label="If an allowed independent sale was not tried, why not"
    )

    def check(self) -> None:
        check_auctioned(self.portfolio)


@portfolio_buttons.add(when=lambda portfolio: may_have_failed(portfolio.auctions.all()))
class SettleGroup(AfterFailure):
    """The last resort: every position in the group, of every member, ends at the last settlement
    price. You see the effect on each member before anyone approves it."""

    route = "portfolios/<portfolio>/cash-settlement/"
    heading = "Cash settle the group"

    def check(self) -> None:
        check_offered(self.portfolio)

    def run(self, data: Json) -> Approval:
        return propose(self.user, CashSettlement(self.portfolio, **data))


@portfolio_buttons.add(when=lambda portfolio: portfolio.auctions.of_otc().exists())
class Allocate(AfterFailure):
    """After assigned hedges and a second failed auction, the mandatory participants take the
    swaps."""

    route = "portfolios/<portfolio>/allocation/"
    heading = "Allocate the swaps"
    cluster = Line(64)
    by_maturity = Flag(label="By margin in each maturity bucket")

    def run(self, data: Json) -> Approval:
        return propose(self.user, AllocateSwaps(self.portfolio, **data))


@portfolio_buttons.add(when=lambda portfolio: may_have_failed(portfolio.auctions.of_listed()))
class TearUpListed(AfterFailure):
    """What is left is torn up against survivors' opposite positions. You see the effect on each
    member before anyone approves it."""

    route = "portfolios/<portfolio>/tear-up/"
    heading = "Tear up"
    bids_were_reasonable = Flag(
        initial=True, label="The winning bids were reasonable, so use their price"
    )

    def run(self, data: Json) -> Approval:
        return propose(self.user, TearUp(self.portfolio, **data))


@hedge_buttons.add(when=lambda hedge: hedge.portfolio.auctions.of_otc().exists())
class Assign(Operation):
    """After a failed swap auction, members with swaps in this currency must take the hedge."""

    route = "hedges/<hedge>/assign/"
    heading = "Assign to members"
    hedge: HedgePlan
    by_maturity = Flag(label="By margin in each maturity bucket")

    def check(self) -> None:
        check_editable(self.hedge)
        check_auctioned(self.hedge.portfolio, self.hedge.cluster)

    def run(self, data: Json) -> Approval:
        return propose(self.user, AssignHedge(self.hedge.portfolio, plan=self.hedge, **data))
