"""Listed positions are torn up against opposite ones; as a last resort a group is cash settled."""

from collections import Counter, defaultdict
from dataclasses import dataclass
from fractions import Fraction

from auctions.models import Auction
from auctions.services import setup
from dmp.cases import access as cases
from dmp.cases.models import CaseGroup, Trade
from dmp.cases.rules.loss import Exposure
from dmp.cases.services import positions
from dmp.cases.services.losses import store_calculation
from dmp.cases.services.positions import Leg
from dmp.core.documents import Json
from dmp.core.errors import Refused
from dmp.core.money import Money
from dmp.market import quotes
from dmp.market.models import Instrument
from dmp.members.models import Account, Member
from dmp.notices.services import Message, notify_all
from dmp.risk import services as risk
from dmp.users.models import User
from dmp.web.values import Payment, text
from waterfall.calculations import CALCULATIONS
from waterfall.services.last_resort import Assignments, LastResort, assignments, survivors_positions


def _weights(
    portfolio: CaseGroup, legs: list[Leg], exposures: dict[int, Exposure]
) -> dict[int, Fraction]:
    """Each instrument's own estimated margin; without one for all, its value."""
    units = risk.unit_sensitivities(leg.instrument for leg in legs)
    moves = risk.scenarios(portfolio, (factor for own in units.values() for factor in own))
    margins = {
        leg.instrument: risk.simulated_margin(
            portfolio, moves, {f: v * leg.quantity for f, v in units[leg.instrument].items()}
        ).fraction
        for leg in legs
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


def auction_prices(
    portfolio: CaseGroup, exposures: list[Exposure]
) -> dict[int, tuple[Leg, Fraction]]:
    """By instrument: its leg in the latest part-sold auction, and its premium per contract."""
    found, by_id, rates = {}, {each.id: each for each in exposures}, quotes.rates(portfolio.book)
    for auction in portfolio.auctions.filter(
        state=Auction.State.AWARDED, format=Auction.Format.TWO_WAY
    ):
        legs = [leg for leg in setup.legs(auction) if leg.instrument in by_id]
        if auction.result["unsold"] and legs:
            premium = (
                Fraction(auction.settlement_value)
                - Fraction(auction.result["proceeds"]) / auction.result["sold"]
            )
            weights = _weights(portfolio, legs, by_id)
            for leg in legs:
                own = premium * weights[leg.instrument] / sum(weights.values()) / abs(leg.quantity)
                found[leg.instrument] = (
                    leg,
                    own * rates.rate(auction.currency, by_id[leg.instrument].currency),
                )
    return found


@dataclass
class TearUp(LastResort):
    kind = "tear_up"
    bids_were_reasonable: bool = True

    def title(self) -> str:
        return f"Tear up the listed positions in {self.portfolio}"

    def _plan(self) -> tuple[Assignments, list[tuple[Exposure, Json, Json]], bool]:
        portfolio = self.portfolio
        listed = [each for each in cases.exposures(portfolio) if each.type in Instrument.LISTED]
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
            terms = portfolio.case.document("tear_up") | {
                "position": each.open,
                "accounts": held[each.id],
            }
            documents.append((each, terms, result := CALCULATIONS["tear_up"](terms)))
            leg, premium = prices.get(each.id, (Leg(each.id, 0, each.mark), Fraction()))
            each.price = leg.mark
            for label, contracts in result["torn_up"].items():
                if quantity := contracts * (1 if each.open > 0 else -1):
                    cash = Money.rounded(
                        Fraction(each.cash_value(quantity)) - premium * contracts, each.currency
                    )
                    made[accounts[label], each.currency].add(
                        Leg(each.id, quantity, leg.mark), each.code, cash
                    )
        if not made:
            raise Refused(
                "No survivor holds an opposite listed position. Import the survivors' positions."
            )
        return made, documents, bool(prices)

    def describe(self) -> list[str]:
        reasons = list(self.preconditions())
        made, documents, at_auction = self._plan()
        return [
            *reasons,
            "Where an auction partly succeeded its price is used; otherwise the last "
            "settlement price."
            if at_auction
            else "The last settlement price is used.",
            *self.effects(made),
            *(
                f"{r['remaining']:,} of {e.code} stay open: opposite positions are too few."
                for e, _, r in documents
                if r["remaining"]
            ),
        ]

    def execute(self, by: User) -> CaseGroup:
        made, documents, _ = self._plan()
        for exposure, terms, result in documents:
            store_calculation(self.portfolio.case, f"Tear-up of {exposure.code}", terms, result)
        return self.trade(by, made, Trade.Kind.TEAR_UP)


@dataclass
class CashSettlement(LastResort):
    kind = "cash_settle_group"

    def title(self) -> str:
        return f"Cash settle the whole of {self.portfolio}"

    def _gains(self) -> dict[Member, Money]:
        """Since the last margin call that the defaulter met."""
        book, case = self.portfolio.book, self.portfolio.case
        rows = survivors_positions(self.portfolio).annotate(
            price=quotes.latest_price(book.today(), "instrument"),
            settled=quotes.latest_price(case.settled_on, "instrument"),
        )
        rates, gains = quotes.rates(book), Counter[Member]()
        for each in rows.select_related("instrument", "account__member"):
            if each.price is None or each.settled is None:
                raise Refused(
                    f"{each.instrument} lacks a price for today or for {case.settled_on}."
                )
            move = each.quantity * each.instrument.multiplier * (each.price - each.settled)
            gains[each.account.member] += rates.convert(
                Money.rounded(move, each.instrument.currency), book.currency
            ).minor
        return {
            member: book.from_minor(gains[member])
            for member in sorted(gains, key=lambda member: member.code)
        }

    def describe(self) -> list[str]:
        reasons = list(self.preconditions())
        if not (count := len(cases.exposures(self.portfolio))):
            raise Refused("The CCP's book is already matched here.")
        return [
            *reasons,
            f"The defaulter's {count:,} position(s), and every other member's in the group, "
            "end at the last settlement price.",
            "If the waterfall leaves a loss uncovered, it is taken from these gains, pro rata:",
            *(
                f"{member.code} {text(Payment(gain, 'is owed', 'owes'))}."
                for member, gain in self._gains().items()
            ),
        ]

    def execute(self, by: User) -> CaseGroup:
        portfolio, gains = self.portfolio, self._gains()
        by_currency = defaultdict(list)
        for each in cases.exposures(portfolio):
            by_currency[each.currency].append(each)
        for currency, own in by_currency.items():
            cash = Money.rounded(sum(each.cash_value(each.open) for each in own), currency)
            legs = [Leg(each.id, each.open, each.mark) for each in own]
            positions.book_trade(
                portfolio,
                Trade.Kind.CASH_SETTLEMENT,
                legs,
                cash,
                counterparty=None,
                reference=self.title(),
            )
        held = survivors_positions(portfolio).values_list("instrument", "account", "quantity")
        positions.move(
            [
                positions.Movement(instrument, account, None, size)
                for instrument, account, size in held
            ]
        )
        for member, gain in gains.items():
            portfolio.gains.create(member=member, amount=gain.amount)
        words = (
            f"All your positions in {portfolio} have ended at the last settlement price. Gains "
            "may be cut."
        )
        notify_all(portfolio.book, [member.pk for member in gains], Message(self.title(), words))
        portfolio.case.record(by, "group.cash_settled", f"Cash settled {portfolio}.")
        return portfolio
