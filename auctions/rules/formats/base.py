"""What every auction format says about itself. Other code asks, and never tests a name."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from typing import Literal, Protocol

from auctions.rules.clearing import Fills
from auctions.rules.parameters import JUNIOR, AuctionParameters, Product
from auctions.rules.prospects import COUNTS, Known, Prospect
from auctions.rules.round import Outcome, Round
from auctions.rules.terms import NO_CUT, AuctionTerms, Cut, Line
from dmp.core.money import Money

OWN_PRICE = "The best prices win, and each winner trades at its own price."
CLIENTS = "Your clients' valid units also count toward your minimum, but you do not see them."
USED_FIRST = "your contribution is used first, in proportion to the units missed"


@dataclass(frozen=True)
class Announced:
    """An amount per unit that staff set, and that bidders are told."""

    key: str
    label: str


class Valuation(Protocol):
    """The CCP's own figures, in one currency."""

    @property
    def mid(self) -> Fraction: ...
    @property
    def unit_margin(self) -> Fraction: ...
    @property
    def portfolio_margin(self) -> Fraction: ...
    @property
    def group_margin(self) -> Fraction:
        """Of all that the defaulter holds in the group."""

    @property
    def fund_total(self) -> Fraction: ...


@dataclass(frozen=True)
class Duty:
    """One mandatory participant's. Every amount is in the currency of the rules."""

    min_units: int
    units: int
    contribution: Fraction
    valuation: Valuation
    rules: AuctionParameters


class Format(ABC):
    name: str
    label: str

    # Its terms.
    products: tuple[Product, ...] = ()
    announced: tuple[Announced, ...] = ()
    schema: type[AuctionTerms] = AuctionTerms
    required: frozenset[str] = frozenset({"units"})
    optional: frozenset[str] = frozenset()
    divisible = True
    hides_units = False
    # All winners trade at one price, which may be better than their own.
    one_price = False

    # The shape of a line. With two sides, bidders are not told the direction.
    two_sided = False
    all_or_nothing = False

    # Who must bid: those active in the product for a liquidation, those that opted in for a
    # hedge, and nobody for a request.
    purpose: Literal["liquidation", "hedge", "request"] = "liquidation"
    equal_minimums = False
    trade_kind = "auction"

    # What its penalties depend on.
    penalises_only_if_unsold = False
    rewards_wins = False
    fines_by_contribution = False
    fines_by_margin = False
    grades_by_scale = False
    margin_decides = ""

    @property
    def calculated_as(self) -> str:
        """Its name in a calculation document."""
        return self.name

    @property
    def is_liquidation(self) -> bool:
        return self.purpose == "liquidation"

    @property
    def is_hedge(self) -> bool:
        return self.purpose == "hedge"

    @property
    def is_request(self) -> bool:
        return self.purpose == "request"

    @property
    def columns(self) -> list[str]:
        """Of a ladder, in the order of its form and its template."""
        has = {
            "units": self.divisible,
            "bid": True,
            "ask": self.two_sided,
            "all_or_nothing": self.all_or_nothing,
        }
        return [column for column, shown in has.items() if shown]

    def shape_problems(self, line: Line) -> Iterator[tuple[str, str]]:
        if line.all_or_nothing and not self.all_or_nothing:
            yield "all_or_nothing", "this auction takes no all-or-nothing lines"
        if self.two_sided and line.ask is None:
            yield "ask", "is required: this auction takes two-way prices"
        if not self.divisible and line.size != 1:
            yield "units", "a bid is for the whole portfolio"
        if self.divisible and line.units is None and not line.all_or_nothing:
            yield "units", "is required"

    def figures(self, valuation: Valuation) -> Mapping[str, Fraction]:
        """The keys of its document that are not announced."""
        return {}

    def allot(self, round: Round, cut: Cut) -> Fills:
        """Who wins, in the order in which the units go out."""
        return round.clear(round.lines(), cut=cut)

    def prices(self, round: Round, fills: Fills) -> Mapping[int, Decimal]:
        """At which each fill trades."""
        return {order: round.terms.bids[order].price(round.terms.traded_side) for order in fills}

    @abstractmethod
    def judge(self, round: Round, uncut: Fills, traded: Fills) -> Outcome:
        """Nobody is judged by what it could not know: what counts, and every grade, comes from
        `uncut`, the fills with no reserve and no cut."""

    def run(self, round: Round) -> Outcome:
        uncut, cut = self.allot(round, NO_CUT), round.terms.cut
        return self.judge(round, uncut, uncut if cut == NO_CUT else self.allot(round, cut))

    def class_of_non_bidders(self, rules: AuctionParameters) -> str:
        return JUNIOR

    def fine(self, duty: Duty) -> Money | None:
        """For not bidding at all."""
        return None

    def cost_of_missing(self, duty: Duty) -> str:
        """For the bidder, so it must not depend on a secret."""
        return f"No fine, but {USED_FIRST}."

    def prospects(self, known: Known) -> Iterable[Prospect]:
        """What a firm with a minimum can be told of a valid line. The first that fits applies."""
        return [COUNTS]

    @abstractmethod
    def how_bids_are_judged(self, rules: AuctionParameters) -> Iterable[str]: ...


def fine_for(share: Fraction, rules: AuctionParameters) -> Fraction:
    """The share is of all units in a two-way auction, and of the fund in a single-unit one."""
    return min(Fraction(rules.fine_per_percent) * 100 * share, Fraction(rules.fine_cap))
