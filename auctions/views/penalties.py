"""Staff: what follows an auction that left units unsold, and invoicing fines and claims."""

from collections.abc import Iterator

from auctions.services import (
    doubts,
    participants,
    penalties,
    unsold,
)
from auctions.views.on_auction import OnAuction
from auctions.views.setup import booked
from dmp.approvals.models import Approval
from dmp.cases.models import CaseGroup
from dmp.core.documents import Json
from dmp.notices.safeguards import Questioned, propose_unless_v1
from dmp.web.blocks import Block, Facts, Table
from dmp.web.doors import Done
from dmp.web.fields import Line, Number, Pick
from dmp.web.values import Payment


class AfterUnsold(OnAuction):
    def check(self) -> None:
        unsold.check_has_unsold(self.auction)


class TakeUp(Questioned, AfterUnsold):
    """A participant takes unsold units afterwards, which lowers any claim against it."""

    route = "auctions/<auction>/take-up/"
    heading = "Record a take-up"
    firm = Pick(
        lambda door: door.book.members.active().filter(invitations__auction=door.auction).distinct()
    )
    for_member = Pick(
        lambda door: door.book.members.active().clearing(),
        required=False,
        help_text="Only if the firm takes them for a member that appointed it.",
    )
    units = Number(whole=True, least=1)
    price = Number(
        required=False,
        help_text="What it pays per unit of the real portfolio. "
        "Empty for the auction's last winning price.",
    )

    def doubts(self, data: Json) -> Iterator[str]:
        return doubts.of_take_up(self.auction, data["units"], data["price"])

    def run(self, data: Json) -> Done:
        invitation = participants.invitation_of(self.auction, data["firm"], data["for_member"])
        return booked(unsold.take_up(self.user, invitation, data["units"], data["price"]))


class SetResidualLoss(AfterUnsold):
    """Once the CCP has a loss on the unsold units, claims for it replace the fines. The trades are
    set against the prices at which the auction valued the units. A second person approves."""

    route = "auctions/<auction>/residual-loss/"
    heading = "Propose the loss on unsold units"
    amount = Number(
        least=0,
        required=False,
        help_text="In the auction's currency. Empty for what the trades show.",
    )
    reason = Line(required=False, help_text="Why the amount differs from the trades, if it does.")

    def blocks(self) -> Iterator[Block]:
        losses = unsold.losses(self.auction)
        yield Facts({"Loss that the trades show": unsold.loss_from_trades(self.auction)})
        yield Table(
            "Trades in the unsold units",
            list(losses),
            {"Trade": str, "Time": "at", "Result": lambda t: Payment(losses[t], "Lost", "Gained")},
            empty="None yet.",
        )

    def run(self, data: Json) -> Approval | Done:
        unsold.check_has_unsold(self.auction)
        if (amount := data["amount"]) is None:
            amount = unsold.loss_from_trades(self.auction).amount
        return propose_unless_v1(self, unsold.ResidualLoss(self.auction, amount, data["reason"]))


class Invoice(Questioned):
    """Have any loss on unsold units approved first: claims for it replace the fines."""

    route = "portfolios/<portfolio>/invoices/"
    heading = "Invoice fines and claims"
    portfolio: CaseGroup

    def check(self) -> None:
        penalties.check_invoicing(self.portfolio)

    def blocks(self) -> Iterator[Block]:
        columns: Json = {"Invoice": str, "Amount": lambda each: self.book.money(each.amount)}
        yield Table("Invoices", penalties.owed(self.portfolio), columns)
        if outdated := penalties.outdated(self.portfolio):
            yield Table("Invoices to withdraw", outdated, columns)

    def doubts(self, data: Json) -> Iterator[str]:
        return doubts.of_invoicing(self.portfolio)

    def run(self, data: Json) -> Done:
        penalties.invoice(self.user, self.portfolio)
        return Done("The invoices are sent.", self.portfolio.case.get_absolute_url())
