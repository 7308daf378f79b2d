from dataclasses import dataclass

from auctions import access
from auctions.models import Auction, Invitation
from auctions.rules.formats import CASH_MARKET, HEDGE, SALE
from auctions.rules.result import ParticipantResult
from auctions.services import doubts, hedging, sales, stakes, unsold
from auctions.services.rounds import check_closed
from auctions.services.telling import tell_bidders
from dmp.approvals.proposals import Proposal
from dmp.cases.models import Trade
from dmp.cases.services import transfers
from dmp.cases.services.losses import price_warnings, unchanging
from dmp.core.errors import Refused
from dmp.core.money import Money
from dmp.core.words import counted
from dmp.market import quotes
from dmp.users.models import User
from dmp.wording import Payment, moment, text

# Released under these names.
units_left = unsold.units_left
has_unsold = unsold.has_unsold
check_has_unsold = unsold.check_has_unsold
worst_winning_price = unsold.worst_winning_price
take_up = unsold.take_up
set_residual_loss = unsold.set_residual_loss
TRADE_KINDS = {each.name: Trade.Kind(each.trade_kind) for each in (HEDGE, SALE, CASH_MARKET)}


def premium(auction: Auction) -> Money:
    """What awarding loses against settlement prices, in the fund's currency."""
    worth = auction.money(auction.settlement_value * auction.outcome.sold)
    return quotes.rates(auction.book).convert(
        worth - auction.outcome.proceeds, auction.book.currency
    )


def wins(auction: Auction) -> dict[Invitation, ParticipantResult]:
    invitations = auction.invitations.select_related("firm", "via")
    return {each: own for each in invitations if (own := each.outcome) and own.won}


def winners(auction: Auction) -> list[Invitation]:
    return list(wins(auction))


def check_awardable(auction: Auction) -> None:
    check_closed(auction)
    if auction.outcome.last_look:
        raise Refused("Nothing was sold.")
    if auction.book.now() > auction.lapses_at:
        raise Refused(f"The bids lapsed {moment(auction.lapses_at)}.")
    if auction.hedge:
        hedging.check_current(auction.hedge)
    parties = (firm for each in winners(auction) for firm in (each.firm, each.via) if firm)
    if fallen := sorted({firm.code for firm in parties if firm.suspended_at}):
        raise Refused(f"{', '.join(fallen)} won, but is now in default. Run the auction again.")
    if void := next(filter(None, map(access.why_void, winners(auction))), None):
        raise Refused(f"{void} Run the auction again.")


@dataclass
class Award(Proposal):
    kind = "award_auction"
    auction: Auction

    def title(self) -> str:
        return f"Award {self.auction}"

    def describe(self) -> list[str]:
        auction = self.auction
        check_awardable(auction)
        if not auction.hedge:
            transfers.require_held(auction.portfolio, auction.items.all(), auction.outcome.sold)
        if auction.mechanism.is_request:
            sales.check_quote(auction, premium(auction))
        return [
            *stakes.proceeds(auction),
            *(
                f"{each.name} takes {counted(own.won, 'unit')} and "
                f"{text(Payment(own.pays, 'pays', 'receives'))}."
                for each, own in wins(auction).items()
            ),
            *stakes.consequences(auction),
            *([f"{auction.outage} Awarding lets its penalties stand."] if auction.outage else []),
        ]

    def background(self) -> list[str]:
        auction = self.auction
        with unchanging(auction.case):
            warnings = [*price_warnings(auction.case), *doubts.of_auction(auction)]
            return [stakes.deepest_layer(auction), *warnings]

    def execute(self, by: User) -> Auction:
        auction = self.auction
        shares = [
            transfers.Share(own.won, own.pays, each.firm.trading_account(each.via))
            for each, own in wins(auction).items()
        ]
        trades = transfers.book_units(
            auction.portfolio,
            Trade.Kind(auction.mechanism.trade_kind),
            auction.items.all(),
            shares,
            reference=str(auction),
            cluster=auction.cluster,
            left_out=auction.left_out.all(),
        )
        auction.trades.add(*trades)
        auction.state = Auction.State.AWARDED
        auction.save()
        if auction.hedge:
            hedging.mark_executed(auction.hedge)
        sold = f"{auction.outcome.sold:,} of {counted(auction.units, 'unit')}"
        auction.record(by, "awarded", f"awarded {sold}.")
        unsold.follow_trades(by, auction.portfolio)
        tell_bidders(
            auction, "Result", lambda _: "The auction is awarded. Sign in to see your result."
        )
        return auction
