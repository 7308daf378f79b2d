"""Staff: stating the margin of an auction's portfolio."""

from collections.abc import Iterator

from auctions.models import Auction
from auctions.services import margin
from auctions.views.on_auction import OnAuction
from dmp.approvals.models import Approval
from dmp.approvals.services import propose
from dmp.cases.models import Case
from dmp.cases.registries import Step, StepCode, case_steps
from dmp.core.documents import Json
from dmp.web.fields import Line, Number


class SetMargin(OnAuction):
    """Bond fines and swap grades are worked out from it. A second person approves it, and it
    locks when the bids close."""

    route = "auctions/<auction>/margin/"
    heading = "Set the portfolio's margin"
    amount = Number(least=0, help_text="Of all units together, in the fund's currency.")
    reason = Line(help_text="Where the figure comes from.")

    def check(self) -> None:
        margin.check_settable(self.auction)

    def stored(self) -> Json:
        return {"Margin": self.auction.portfolio_margin}

    def run(self, data: Json) -> Approval:
        return propose(self.user, margin.MarginChange(self.auction, **data))


def margins_to_set(case: Case) -> Iterator[Step]:
    for auction in Auction.objects.filter(portfolio__case=case, state__in=Auction.SEALED):
        if margin.is_unknown(auction):
            text = f"Set the margin of {auction}: without it, not bidding is fined nothing"
            yield Step(
                text,
                SetMargin.url(auction=auction),
                auction.closes_at,
                code=StepCode.SET_AUCTION_MARGIN,
            )


case_steps.add("auction margins", margins_to_set)
