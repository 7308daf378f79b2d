"""How a simulated bidder prices: from the unit's value, its risk, and its own capacity."""

from dataclasses import dataclass
from decimal import Decimal
from math import ceil
from random import Random

from auctions.rules.document import Line
from auctions.rules.formats import format_named
from drills.rules.scenario import Participants

# The share of bidders that also price the whole portfolio, where the format lets them.
WANTS_ALL = 0.15


@dataclass(frozen=True)
class Offer:
    """All that a member can read off its invitation."""

    format: str
    guide: float
    risk: float  # what holding one unit is thought to cost
    min_units: int
    known_units: int | None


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
    charge = offer.risk * dice.uniform(0.2, 0.38) * (4 if wide else 1)
    capacity = min(ceil(max(offer.min_units, 1) * dice.uniform(1, 1.6)), offer.known_units or 10**6)
    sizes = [size for size in (capacity - capacity // 2, capacity // 2) if size]
    lines = [_line(offer, size, centre, charge * (1 + step / 4)) for step, size in enumerate(sizes)]
    format = format_named(offer.format)
    if format.all_or_nothing and format.is_liquidation and dice.random() < WANTS_ALL:
        lines.append(Line(bid=_line(offer, 1, centre, charge * 1.5).bid, all_or_nothing=True))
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


def _line(offer: Offer, units: int, centre: float, charge: float) -> Line:
    bid, ask = (Decimal(f"{price:.2f}") for price in (centre - charge, centre + charge))
    return Line(units=units, bid=bid, ask=ask if format_named(offer.format).two_sided else None)
