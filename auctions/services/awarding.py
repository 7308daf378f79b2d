from dataclasses import dataclass
from decimal import Decimal

from auctions.models import Auction, Invitation
from auctions.services import hedging, sales, setup
from auctions.services.closing import store_result
from auctions.services.rounds import check_closed
from auctions.services.telling import tell_bidders, tell_firm
from dmp.approvals.proposals import Proposal
from dmp.books.services import writing
from dmp.cases.models import Trade
from dmp.cases.services.positions import book_trade, require_held
from dmp.core.documents import money_at
from dmp.core.errors import Invalid, Refused
from dmp.core.money import Money, number_text
from dmp.market import quotes
from dmp.users.models import User
from dmp.web.values import Payment, moment, text

TRADE_KINDS = {
    Auction.Format.HEDGE: Trade.Kind.HEDGE,
    Auction.Format.SALE: Trade.Kind.SALE,
    Auction.Format.CASH_MARKET: Trade.Kind.CASH_MARKET,
}


def premium(auction: Auction) -> Money:
    """What awarding loses against settlement prices, in the fund's currency."""
    worth = auction.money(auction.settlement_value * auction.result["sold"])
    return quotes.rates(auction.book).convert(
        worth - auction.money(auction.result["proceeds"]), auction.book.currency
    )


def winners(auction: Auction) -> list[Invitation]:
    return [each for each in auction.invitations.select_related("firm") if each.result.get("won")]


def check_awardable(auction: Auction) -> None:
    check_closed(auction)
    if auction.result["last_look"]:
        raise Refused("Nothing was sold.")
    if auction.book.now() > auction.lapses_at:
        raise Refused(f"The bids lapsed {moment(auction.lapses_at)}.")
    parties = (firm for each in winners(auction) for firm in (each.firm, each.via) if firm)
    if fallen := sorted({firm.code for firm in parties if firm.suspended_at}):
        raise Refused(f"{', '.join(fallen)} won, but is now in default. Run the auction again.")


@dataclass
class Award(Proposal):
    kind = "award_auction"
    auction: Auction

    def title(self) -> str:
        return f"Award {self.auction}"

    def describe(self) -> list[str]:
        auction = self.auction
        result = auction.result
        check_awardable(auction)
        if not auction.hedge:
            require_held(auction.portfolio, setup.legs(auction, result["sold"]))
        if auction.format in Auction.REQUESTS:
            sales.check_quote(auction, premium(auction))
        proceeds = Payment(auction.money(result["proceeds"]), "receives", "pays")
        return [
            f"{result['sold']:,} of {auction.units:,} unit(s) are sold. The CCP {text(proceeds)}.",
            *(
                f"{each.firm} takes {each.result['won']:,} and "
                f"{text(Payment(auction.money(each.result['pays']), 'pays', 'receives'))}."
                for each in winners(auction)
            ),
            *(
                f"{code} missed {own['missed']:,} unit(s) and is penalised."
                for code, own in sorted(result["participants"].items())
                if Decimal(own["junior"]) or Decimal(own["fine"])
            ),
            *([f"{auction.outage} Awarding lets its penalties stand."] if auction.outage else []),
        ]

    def execute(self, by: User) -> Auction:
        auction = self.auction
        for each in winners(auction):
            book_trade(
                auction.portfolio,
                TRADE_KINDS.get(Auction.Format(auction.format), Trade.Kind.AUCTION),
                setup.legs(auction, each.result["won"]),
                auction.money(each.result["pays"]),
                counterparty=each.firm.trading_account(each.via),
                reference=str(auction),
                cluster=auction.cluster,
            )
        auction.state = Auction.State.AWARDED
        auction.save()
        if auction.hedge:
            hedging.mark_executed(auction.hedge)
        auction.record(
            by, "awarded", f"awarded {auction.result['sold']:,} of {auction.units:,} unit(s)."
        )
        tell_bidders(
            auction, "Result", lambda _: "The auction is awarded. Sign in to see your result."
        )
        return auction


def units_left(auction: Auction) -> int:
    return auction.result["unsold"] - sum(auction.invitations.values_list("taken_up", flat=True))


def has_unsold(auction: Auction) -> bool:
    ended = auction.state in (Auction.State.AWARDED, Auction.State.FAILED)
    return auction.format == Auction.Format.TWO_WAY and ended and auction.result["unsold"] > 0


def check_has_unsold(auction: Auction) -> None:
    if not has_unsold(auction):
        raise Refused("This is for a two-way auction that ended with units unsold.")
    if auction.portfolio.penalties.filter(lot=auction.lot).exists():
        raise Refused("The penalties have been invoiced.")


def worst_winning_price(auction: Auction) -> Decimal | None:
    """What the last winner paid per unit; negative if it was paid."""
    won = [line for line in auction.unsealed_lines if line["won"]]
    paid = (Decimal(line[auction.side]) * auction.shown_sign for line in won)
    return min(paid, default=None)


def take_up(by: User, invitation: Invitation, units: int, price: Decimal | None) -> None:
    auction = invitation.auction
    with writing(auction.book, auction, invitation):
        check_has_unsold(auction)
        if units > units_left(auction):
            raise Invalid.at("units", f"Only {units_left(auction):,} unit(s) are left.")
        if (price := worst_winning_price(auction) if price is None else price) is None:
            raise Invalid.at("price", "Nothing was sold, so there is no auction price.")
        legs = setup.legs(auction, units)
        require_held(auction.portfolio, legs)
        setup.require_free(auction.portfolio, (leg.instrument for leg in legs))
        book_trade(
            auction.portfolio,
            Trade.Kind.TAKE_UP,
            legs,
            auction.money(price * units),
            counterparty=invitation.firm.trading_account(invitation.via),
            reference=str(auction),
        )
        invitation.taken_up += units
        invitation.save()
        _recalculate(auction)
        auction.record(by, "taken_up", f"{invitation.firm.code} took up {units:,} unit(s).")
        tell_firm(invitation, "Take-up", "The units that your firm took up are booked.")


def set_residual_loss(by: User, auction: Auction, amount: Decimal) -> None:
    with writing(auction.book, auction):
        check_has_unsold(auction)
        loss = money_at("amount", amount, auction.currency)
        auction.residual_loss = amount
        _recalculate(auction)
        auction.record(by, "residual_loss", f"the loss on the unsold units is {loss}.")


def _recalculate(auction: Auction) -> None:
    assert auction.calculation is not None
    terms = auction.calculation.input
    taken = dict(auction.invitations.values_list("firm__code", "taken_up"))
    participants = [each | {"taken_up": taken[each["id"]]} for each in terms["participants"]]
    loss = {"residual_loss": number_text(auction.residual_loss or 0)}
    store_result(auction, terms | loss | {"participants": participants})
