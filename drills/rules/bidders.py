"""How a simulated bidder prices: from the unit's value, its risk, and its own capacity."""

from dataclasses import dataclass
from decimal import Decimal
from math import ceil, inf, sqrt
from random import Random

from auctions.rules.document import Line
from auctions.rules.formats import format_named
from drills.rules.scenario import Participants

# The share of bidders that also price the whole portfolio, where the format lets them.
WANTS_ALL = 0.15
# A bidder charges this much more once it has used its capacity, and more still beyond it.
STRAIN = 0.5
# A predatory price lies this many times the unit's risk from the guide.
PREDATORY_CHARGE = 10


@dataclass(frozen=True)
class Offer:
    """All that a member can read off its invitation."""

    format: str
    guide: float
    risk: float  # what holding one unit is thought to cost
    min_units: int
    known_units: int | None
    # The risk that the firm carries with ease, measured as `risk` is.
    capacity: float = inf
    max_spread: float = inf

    def strain(self, units: int) -> float:
        """How much more each unit costs a firm that takes so many."""
        return 1 + STRAIN * sqrt(units * self.risk / self.capacity)


@dataclass(frozen=True)
class Intention:
    lines: list[Line]
    # As a share of the time between opening and deadline. Above 1 is late.
    when: float


def intention(
    offer: Offer, habits: Participants, appetite: float, dice: Random
) -> Intention | None:
    absent, late, wide, wrong_sign = (
        dice.random() < chance
        for chance in (habits.absent, habits.late, habits.wide, habits.wrong_sign)
    )
    keen = 1.0 if offer.min_units else 0.6
    if absent or dice.random() >= keen * appetite:
        return None
    centre = (-1 if wrong_sign else 1) * offer.guide + dice.gauss(0, offer.risk * 0.05)
    usual = offer.risk * dice.uniform(0.18, 0.34)
    most = min(ceil(max(offer.min_units, 1) * dice.uniform(1, 1.6)), offer.known_units or 10**6)

    def charge(units: int, markup: float = 1) -> float:
        """A careful bidder keeps within the spread at which a line counts."""
        wanted = usual * markup * offer.strain(units)
        return 4 * wanted if wide else min(wanted, offer.max_spread * 0.49)

    first = most - most // 2
    lines = [_line(offer, first, centre, charge(first))]
    if most > first:
        lines.append(_line(offer, most - first, centre, charge(most, 1.15)))
    format = format_named(offer.format)
    if format.all_or_nothing and format.is_liquidation and dice.random() < WANTS_ALL:
        whole = _line(offer, 1, centre, charge(offer.known_units or most, 1.3))
        lines.append(Line(bid=whole.bid, all_or_nothing=True))
    # A bid that overpays by a sign is caught on review; one that underbids goes in.
    if wrong_sign and (offer.guide < 0 or format_named(offer.format).two_sided):
        lines = [
            Line(units=each.units, bid=each.bid, ask=each.bid - 1)
            for each in lines
            if each.ask is not None
        ]
    return (
        Intention(lines, dice.uniform(1.001, 1.05) if late else dice.uniform(0.1, 0.99))
        if lines
        else None
    )


def predatory(offer: Offer, dice: Random) -> Intention:
    """For all that it can get, at a price that pays only if too few others bid."""
    units = offer.known_units or 3 * max(offer.min_units, 1)
    line = _line(offer, units, offer.guide, offer.risk * PREDATORY_CHARGE)
    return Intention([line], dice.uniform(0.9, 0.99))


def _line(offer: Offer, units: int, centre: float, charge: float) -> Line:
    bid, ask = (Decimal(f"{price:.2f}") for price in (centre - charge, centre + charge))
    return Line(units=units, bid=bid, ask=ask if format_named(offer.format).two_sided else None)
