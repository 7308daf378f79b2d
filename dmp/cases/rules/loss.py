"""A group's loss: the CCP's net outflow on the defaulter's book, each thing counted once."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from decimal import Decimal, localcontext
from typing import NamedTuple

from dmp.cases.rules.departures import HEDGES, Correction, Departures, Quantity, replay
from dmp.cases.rules.departures import Disposal as Disposal
from dmp.core.errors import Refused

ZERO = Decimal(0)
DIGITS = 80
# Drops what dividing a position among trades left in the last digits.
EXACT_PLACES = 30
NAMED_IN_A_REFUSAL = 5

VARIATION_MARGIN = "Variation margin on futures-style contracts"
SETTLED_VALUE = "Value already settled, and cash due on unsettled trades"
STILL_OPEN = "Open positions at their latest price (an estimate)"


class Taken(NamedTuple):
    """From the CCP, in another member's default, after the last margin call met."""

    quantity: int
    mark: Decimal


class Held(NamedTuple):
    account: str
    quantity: int
    settled_value: Decimal | None
    taken: Sequence[Taken] = ()
    joined_after_trade: int = 0
    # From the CCP too, but up to the last margin call met. `settled_value` leaves out both.
    taken_earlier: int = 0


@dataclass(slots=True)
class Exposure:
    """One instrument in the defaulter's book."""

    id: int
    code: str
    type: str
    product: str
    group_id: int | None
    split: str
    cluster: str
    currency: str
    multiplier: Decimal
    margining: str
    price: Decimal | None
    settled_price: Decimal | None
    open: int = 0
    held: list[Held] = field(default_factory=list)
    disposals: list[Disposal] = field(default_factory=list)
    corrections: Sequence[Correction] = ()
    price_date: date | None = None
    settled_date: date | None = None

    @property
    def mark(self) -> Decimal:
        if self.price is None and self.type != "repo":
            raise Refused(f"{self.code} has no price. Import the prices.")
        return self.price or ZERO

    def value(self, quantity: int) -> Decimal:
        return quantity * self.multiplier * self.mark

    def cash_value(self, quantity: int) -> Decimal:
        """What changes hands at the mark: nothing for futures, which settle by variation margin."""
        return ZERO if self.margining == "futures" else self.value(quantity)

    def settled(self, held: Held) -> Decimal | None:
        if self.margining == "premium":
            return held.settled_value or ZERO
        # The other default has already borne the move up to the day that these were taken.
        since = sum((each.quantity * each.mark for each in held.taken), ZERO)
        own = (held.settled_value or ZERO) + since * self.multiplier
        if held.settled_value is not None and not held.taken_earlier:
            return own
        if self.settled_price is None:
            return None
        return own + self._at_settled_price(held) * self.settled_price * self.multiplier

    def _at_settled_price(self, held: Held) -> int:
        if held.settled_value is not None:
            return held.taken_earlier
        return held.quantity - sum(each.quantity for each in held.taken)

    def uses_settled_price(self, held: Held) -> bool:
        return self.margining != "premium" and bool(self._at_settled_price(held))

    def departures(self) -> Departures:
        held = {each.account: each.quantity for each in self.held}
        late = {e.account: e.joined_after_trade for e in self.held if e.joined_after_trade}
        return replay(held, self.disposals, self.corrections, late)

    def worth(self, quantity: Quantity, price: Decimal) -> Decimal:
        return quantity.numerator * self.multiplier * price / quantity.denominator

    @property
    def exit_price(self) -> Decimal:
        """The average over all accounts, for programs that read it. No loss is found from it."""
        exits = [(abs(each.quantity), each.mark) for each in self.disposals if not each.is_hedge]
        if self.open or not exits:
            exits.append((abs(self.open) or 1, self.mark))
        return sum((size * mark for size, mark in exits), ZERO) / sum(size for size, _ in exits)


def missing_prices(exposures: Sequence[Exposure]) -> list[str]:
    lacking = {
        "a price": [e.code for e in exposures if e.price is None and e.type != "repo"],
        "a price for the last margin call met": [
            e.code for e in exposures if any(e.settled(held) is None for held in e.held)
        ],
    }
    return [
        f"Instruments that lack {what} ({len(codes):,}): {', '.join(codes[:NAMED_IN_A_REFUSAL])}."
        for what, codes in lacking.items()
        if codes
    ]


def position_flows(exposures: Iterable[Exposure]) -> dict[tuple[str, str], Decimal]:
    """What the CCP receives apart from the cash of its trades, by cause and currency."""
    flows: dict[tuple[str, str], Decimal] = defaultdict(Decimal)
    with localcontext(prec=DIGITS):
        for each in exposures:
            settled = sum((each.settled(held) or ZERO for held in each.held), ZERO)
            if each.margining == "futures":
                sold = sum((d.quantity * each.multiplier * d.mark for d in each.disposals), ZERO)
                flows[VARIATION_MARGIN, each.currency] += sold + each.value(each.open) - settled
            else:
                flows[SETTLED_VALUE, each.currency] -= settled
                flows[STILL_OPEN, each.currency] += each.value(each.open)
    return {key: amount for key, amount in sorted(flows.items()) if amount}


@dataclass(frozen=True)
class Moved:
    """What one trade moved."""

    accounts: set[str] = field(default_factory=set)
    # By currency: what the CCP would have received at the marks.
    value: dict[str, Decimal] = field(default_factory=lambda: defaultdict(Decimal))


@dataclass(frozen=True)
class Attribution:
    market: Mapping[tuple[str, str], Decimal]  # each account's own move, by account and currency
    moved: Mapping[int, Moved]  # by trade; one that moved only hedges has no accounts
    at_latest_price: list[Exposure]  # what no trade has taken out of the book


def attribute(exposures: Iterable[Exposure]) -> Attribution:
    """Each account bears the market's move up to when its own positions leave."""
    losses: dict[tuple[str, str], Decimal] = defaultdict(Decimal)
    moved: dict[int, Moved] = defaultdict(Moved)
    remaining = []
    with localcontext(prec=DIGITS):
        for each in exposures:
            departures = each.departures()
            for held in each.held:
                losses[held.account, each.currency] += each.settled(held) or ZERO
            for disposal, taken in departures.made:
                trade = moved[disposal.trade]
                trade.accounts.update(taken.keys() - {HEDGES})
                # The cash of a futures trade is only what it differs from the booked mark by.
                start = disposal.mark if each.margining == "futures" else ZERO
                value = each.worth(disposal.quantity, disposal.exit_mark - start)
                trade.value[each.currency] += value
                for account, quantity in taken.items():
                    losses[account, each.currency] -= each.worth(quantity, disposal.exit_mark)
            if any(departures.left.values()):
                remaining.append(each)
                for account, quantity in departures.left.items():
                    losses[account, each.currency] -= each.worth(quantity, each.mark)
        market = {key: round(own, EXACT_PLACES) for key, own in losses.items() if key[0] != HEDGES}
    return Attribution(market, moved, remaining)


def market_losses(exposures: Iterable[Exposure]) -> dict[tuple[str, str], Decimal]:
    """Each account's own market move, by account and currency."""
    return dict(attribute(exposures).market)
