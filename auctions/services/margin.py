"""The margin of an auction's portfolio, on which bond fines and swap grades depend."""

from dataclasses import dataclass
from decimal import Decimal

from auctions.models import Auction
from auctions.services.telling import tell_bidders
from dmp.approvals.proposals import Proposal
from dmp.core.errors import Invalid, Refused
from dmp.users.models import User


def is_unknown(auction: Auction) -> bool:
    return auction.mechanism.fines_by_margin and not auction.portfolio_margin


def doubts(auction: Auction) -> list[str]:
    if not is_unknown(auction):
        return []
    remedy = (
        "Set the portfolio's margin before the bids close."
        if auction.state in Auction.SEALED
        else "It was locked when the bids closed."
    )
    return [f"The margin of these bonds is unknown, so not bidding is fined nothing. {remedy}"]


def check_settable(auction: Auction) -> None:
    if auction.mechanism.is_request:
        raise Refused("A request for quotes judges nobody, so it needs no margin.")
    if auction.state not in Auction.SEALED:
        raise Refused("The bids are unsealed or void, so the margin is locked.")


@dataclass
class MarginChange(Proposal):
    kind = "set_auction_margin"
    auction: Auction
    amount: Decimal
    reason: str

    def title(self) -> str:
        return f"Set the portfolio's margin: {self.auction}"

    def describe(self) -> list[str]:
        auction, book = self.auction, self.auction.book
        check_settable(auction)
        if (new := book.exact("amount", self.amount)).minor <= 0:
            raise Invalid.at("amount", "A margin is above 0.")
        old = book.money(auction.portfolio_margin) if auction.portfolio_margin else "unknown"
        decides = auction.mechanism.margin_decides
        return [
            f"The margin of all units together goes from {old} to {new}. {self.reason}",
            f"It decides {decides and f'{decides}, and '}this auction's weight in the members' "
            "junior and senior shares.",
        ]

    def execute(self, by: User) -> Auction:
        auction = self.auction
        auction.portfolio_margin = self.amount
        auction.save(update_fields=["portfolio_margin"])
        new = auction.book.money(self.amount)
        auction.record(by, "margin_set", f"the portfolio's margin is {new}. {self.reason}")
        if auction.state == Auction.State.OPEN and auction.mechanism.fines_by_margin:
            text = "The fine for units not bid has changed. Your invitation shows the amount."
            tell_bidders(auction, "Fine changed", lambda each: text if each.min_units else "")
        return auction
