"""Listed positions are torn up against opposite ones."""

from collections import Counter, defaultdict
from dataclasses import dataclass
from fractions import Fraction

from django.db.models import Sum

from auctions.models import Auction
from auctions.services import products, setup
from dmp.cases import access as cases
from dmp.cases.models import CaseGroup, PositionTransfer, Trade
from dmp.cases.rules.loss import Exposure
from dmp.cases.services.positions import Leg
from dmp.core.errors import Refused
from dmp.core.money import Money
from dmp.core.words import counted
from dmp.market import quotes
from dmp.members.models import Account
from dmp.risk import services as risk
from dmp.risk.rules.contracts import Positions
from dmp.users.models import User
from waterfall.rules.recovery_tools import TearUpDocument, TearUpResult, tear_up_contracts
from waterfall.services import runs
from waterfall.services.last_resort import (
    Assignments,
    LastResort,
    assignments,
    mandatory_auctions,
    survivors_positions,
)

Torn = tuple[Exposure, TearUpDocument, TearUpResult]


def _weights(
    portfolio: CaseGroup, legs: list[Leg], exposures: dict[int, Exposure]
) -> dict[int, Fraction]:
    """Each instrument's own estimated margin; without one for all, its value."""
    held = Positions({leg.instrument: leg.quantity for leg in legs})
    simulation = risk.simulate(portfolio, held)
    each = simulation.profits_of_each([Positions({leg.instrument: leg.quantity}) for leg in legs])
    margins = {
        leg.instrument: risk.margin_of(portfolio, profits).fraction
        for leg, profits in zip(legs, each, strict=True)
    }
    if all(margins.values()):
        return margins
    sizes = {
        leg.instrument: abs(
            Fraction(leg.quantity * leg.mark * exposures[leg.instrument].multiplier)
        )
        for leg in legs
    }
    return sizes if any(sizes.values()) else dict.fromkeys(sizes, Fraction(1))


def _torn_up_since(auction: Auction) -> Counter[int]:
    trades = auction.portfolio.trades.standing().filter(
        kind=Trade.Kind.TEAR_UP, at__gte=auction.closes_at
    )
    legs = PositionTransfer.objects.filter(trade__in=trades)
    return Counter(dict(legs.values_list("instrument").annotate(Sum("quantity"))))


def auction_prices(
    portfolio: CaseGroup, exposures: list[Exposure]
) -> dict[int, tuple[Leg, Fraction]]:
    """By instrument: its leg in the latest part-sold auction, and its premium per contract."""
    found = {}
    by_id = {each.id: each for each in exposures}
    rates = quotes.rates(portfolio.book)
    for auction in portfolio.auctions.of_listed().filter(state=Auction.State.AWARDED):
        legs = [leg for leg in setup.legs(auction) if leg.instrument in by_id]
        if auction.outcome.unsold and legs:
            premium = (
                Fraction(auction.settlement_value)
                - auction.outcome.proceeds.fraction / auction.outcome.sold
            )
            # Over the whole unit: what has been sold since keeps its part of the premium.
            unit = {each.id: each for each, _ in setup.unit_today(auction)}
            weights = _weights(portfolio, setup.legs(auction), unit)
            torn_up = _torn_up_since(auction)
            for leg in legs:
                # What joins the book later, such as a late client's, was not in that auction.
                left = abs(leg.quantity) * auction.outcome.unsold - abs(torn_up[leg.instrument])
                if left <= 0 or leg.quantity * by_id[leg.instrument].open < 0:
                    continue
                own = premium * weights[leg.instrument] / sum(weights.values()) / abs(leg.quantity)
                found[leg.instrument] = (
                    leg,
                    own * rates.rate(auction.currency, by_id[leg.instrument].currency),
                )
    return found


def _auctioned(portfolio: CaseGroup) -> list[Exposure]:
    """A failed auction of one cluster, or of swaps, is no ground to tear up anything else."""
    held = mandatory_auctions(portfolio).filter(product=Auction.Product.LISTED)
    found = {
        each.code: each
        for cluster in {auction.cluster for auction in held}
        for each in products.on_offer(portfolio, "listed", cluster)
    }
    if not found:
        raise Refused("No open listed position has been through a mandatory auction.")
    return [found[code] for code in sorted(found)]


def has_opposite_positions(portfolio: CaseGroup) -> bool:
    try:
        listed = {each.id: each.open for each in _auctioned(portfolio)}
    except Refused:
        return False
    held = survivors_positions(portfolio).values_list("instrument", "quantity")
    return any(quantity * listed.get(id, 0) < 0 for id, quantity in held.iterator(5000))


@dataclass
class TearUp(LastResort):
    kind = "tear_up"
    bids_were_reasonable: bool = True

    def title(self) -> str:
        return f"Tear up the listed positions in {self.portfolio}"

    def _plan(self) -> tuple[Assignments, list[Torn], bool]:
        portfolio = self.portfolio
        listed = _auctioned(portfolio)
        prices = auction_prices(portfolio, listed) if self.bids_were_reasonable else {}
        held: dict[int, dict[str, int]] = defaultdict(dict)
        for instrument, label, quantity in survivors_positions(portfolio).values_list(
            "instrument", "account__label", "quantity"
        ):
            held[instrument][label] = quantity
        accounts = {
            each.label: each
            for each in Account.objects.filter(member__book=portfolio.book).select_related("member")
        }
        made, documents = assignments(), []
        for each in listed:
            head = portfolio.case.document("tear_up")
            terms = TearUpDocument(**head, position=each.open, accounts=held[each.id])
            documents.append((each, terms, result := tear_up_contracts(terms)))
            leg, premium = prices.get(each.id, (Leg(each.id, 0, each.mark), Fraction()))
            each.price = leg.mark
            for label, contracts in result.torn_up.items():
                if quantity := contracts * (1 if each.open > 0 else -1):
                    cash = Money.rounded(
                        Fraction(each.cash_value(quantity)) - premium * contracts, each.currency
                    )
                    made[accounts[label], each.currency].add(
                        Leg(each.id, quantity, leg.mark), each.code, cash
                    )
        if not made:
            raise Refused(
                "No survivor holds an opposite listed position. Import the survivors' positions, "
                "or cash settle the group."
            )
        return made, documents, bool(prices)

    def describe(self) -> list[str]:
        reasons = list(self.preconditions())
        made, documents, at_auction = self._plan()
        rest = cases.open_book(self.portfolio.case, self.portfolio.group).count() - len(documents)
        price = "The last settlement price is used."
        if at_auction:
            price = (
                "Where an auction partly succeeded its price is used; "
                "otherwise the last settlement price."
            )
        lines = [*reasons, price, *self.effects(made)]
        lines += [
            f"{result.remaining:,} of {each.code} stay open: opposite positions are too few."
            for each, _, result in documents
            if result.remaining
        ]
        if rest:
            lines.append(f"No auction has covered {counted(rest, 'other position')}: still open.")
        if premium := self._premium(made, documents):
            lines.append(f"Against settlement value, this adds {premium} to the loss.")
        return lines

    def _premium(self, made: Assignments, documents: list[Torn]) -> Money:
        book = self.portfolio.book
        rates = quotes.rates(book)
        by_id = {each.id: each for each, _, _ in documents}
        total = book.money(0)
        for (_, currency), own in made.items():
            worth = sum(by_id[leg.instrument].cash_value(leg.quantity) for leg in own.legs)
            paid = Money.rounded(worth, currency) - Money(own.minor, currency)
            total += rates.convert(paid, book.currency)
        return total

    def execute(self, by: User) -> CaseGroup:
        made, documents, _ = self._plan()
        for exposure, terms, result in documents:
            runs.store(self.portfolio.case, f"Tear-up of {exposure.code}", terms, result)
        return self.trade(by, made, Trade.Kind.TEAR_UP)
