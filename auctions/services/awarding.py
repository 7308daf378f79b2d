from dataclasses import dataclass
from decimal import Decimal

from auctions import access
from auctions.models import Auction, Invitation
from auctions.rules.formats import CASH_MARKET, HEDGE, SALE
from auctions.rules.result import ParticipantResult
from auctions.rules.terms import NO_CUT, Cut
from auctions.services import cuts, doubts, hedging, sales, stakes, unsold
from auctions.services.rounds import check_closed, set_aside
from auctions.services.telling import tell_bidders
from dmp.cases.models import Trade
from dmp.cases.recent import Trading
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


def premium(auction: Auction, cut: Cut = NO_CUT) -> Money:
    """What awarding loses against settlement prices, in the fund's currency."""
    result = cuts.if_cut(auction, cut).result
    return cuts.premium_on(auction, result.sold, result.proceeds, quotes.rates(auction.book))


def wins(auction: Auction, cut: Cut = NO_CUT) -> dict[Invitation, ParticipantResult]:
    results = cuts.if_cut(auction, cut).result.participants if auction.calculation_id else {}
    won = {id: own for id, own in results.items() if own.won}
    # A participant's id starts with its firm's code.
    firms = {id[:end] for id in won for end in range(1, len(id) + 1)}
    invited = auction.invitations.values_list("pk", "firm__code")
    invitations = auction.invitations.filter(pk__in=[pk for pk, code in invited if code in firms])
    return {e: won[e.code] for e in invitations.select_related("firm", "via") if e.code in won}


def winners(auction: Auction) -> list[Invitation]:
    return list(wins(auction))


def check_bids_stand(auction: Auction) -> None:
    """Refuses an award that is impossible wherever it is cut."""
    check_closed(auction)
    if auction.outcome.last_look:
        raise Refused("Nothing was sold.")
    if auction.book.now() > auction.lapses_at:
        raise Refused(f"The bids lapsed {moment(auction.lapses_at)}.")
    if auction.hedge:
        hedging.check_current(auction.hedge)


def check_awardable(auction: Auction, cut: Cut = NO_CUT) -> None:
    check_bids_stand(auction)
    cuts.check_cut(auction, cut)
    winning = wins(auction, cut)
    parties = (firm for each in winning for firm in (each.firm, each.via) if firm)
    if fallen := sorted({firm.code for firm in parties if firm.suspended_at}):
        raise Refused(f"{', '.join(fallen)} won, but is now in default. Run the auction again.")
    if void := next(filter(None, map(access.why_void, winning)), None):
        raise Refused(f"{void} Run the auction again.")


@dataclass
class Award(Trading):
    """A cut that sells nothing ends the round as one that found no buyer, so its grades stand."""

    kind = "award_auction"
    auction: Auction
    # Where to stop: at this price as bid on the traded side, or at so many units.
    price: Decimal | None = None
    units: int | None = None

    @property
    def cut(self) -> Cut:
        return Cut(self.price, self.units)

    def title(self) -> str:
        return f"Award {self.auction}"

    def describe(self) -> list[str]:
        auction, cut = self.auction, self.cut
        check_awardable(auction, cut)
        sold = cuts.if_cut(auction, cut).result.sold
        if sold and not auction.hedge:
            transfers.require_held(auction.portfolio, auction.items.all(), sold)
        if sold and auction.mechanism.is_request:
            sales.check_quote(auction, premium(auction, cut))
        return [
            *stakes.proceeds(auction, cut),
            *stakes.far_from_mid(auction, cut),
            *stakes.stopping(auction, cut),
            *(
                f"{each.name} takes {counted(own.won, 'unit')} and "
                f"{text(Payment(own.pays, 'pays', 'receives'))}."
                for each, own in wins(auction, cut).items()
            ),
            *self._penalties(sold),
        ]

    def _penalties(self, sold: int) -> list[str]:
        outage = self.auction.outage
        if outage and not sold:
            return [f"{outage} With nothing sold, nobody is penalised for this round."]
        standing = [f"{outage} Awarding lets its penalties stand."] if outage else []
        return [*stakes.consequences(self.auction, self.cut), *standing]

    def background(self) -> list[str]:
        auction = self.auction
        with unchanging(auction.case, self.settled):
            warnings = [*price_warnings(auction.case), *doubts.of_auction(auction)]
            return [stakes.deepest_layer(auction, self.cut), *warnings]

    def execute(self, by: User) -> Auction:
        auction = self.carry_out(by)
        self.keep_figures(self.auction.case)
        return auction

    def carry_out(self, by: User) -> Auction:
        auction = self.auction
        cuts.apply(auction, self.cut)
        if not auction.outcome.sold:
            return set_aside(by, auction, "The CCP accepted no line.", None)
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
