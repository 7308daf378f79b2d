"""An auction's result: what each participant wins, pays and has brought on itself."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from decimal import Decimal, localcontext
from fractions import Fraction

from auctions.rules.formats import format_named
from auctions.rules.grading import class_words
from auctions.rules.obligations import minimum_units
from auctions.rules.parameters import JUNIOR, SENIOR, AuctionParameters
from auctions.rules.round import Consequence, Outcome, Round
from auctions.rules.terms import AuctionTerms, Cut, worse_than
from dmp.core.calculations import FIRST_REVISION
from dmp.core.documents import Json
from dmp.core.money import SHARE_PLACES, Money, number_text, percent_text, share_text, to_decimal
from dmp.core.words import counted

# Enough digits for sums and products of the longest numbers that a document may hold.
EXACT_DIGITS = 120


@dataclass(frozen=True, kw_only=True)
class ParticipantResult:
    min_units: int = 0
    won: int = 0
    pays: Money  # negative if it receives
    missed: int = 0
    junior: Fraction = Fraction(0)
    senior: Fraction = Fraction(0)
    others: Mapping[str, Fraction] = field(default_factory=dict)
    fine: Money
    claim: Money
    grade: str | None = None
    distance: Decimal | None = None

    @property
    def used_sooner(self) -> Fraction:
        """The share of its contribution that is junior, or in a class for poor bidding."""
        return self.junior + sum(self.others.values())

    @property
    def classes(self) -> dict[str, Fraction]:
        """Its shares above 0. What is in none of them is standard."""
        shares = {**self.others, JUNIOR: self.junior, SENIOR: self.senior}
        return {name: share for name, share in shares.items() if share}

    def as_json(self, revision: int) -> Json:
        exact = {JUNIOR: self.junior, SENIOR: self.senior, **self.others}
        found: Json = {
            "min_units": self.min_units,
            "won": self.won,
            "pays": self.pays.text,
            "missed": self.missed,
            "junior": share_text(self.junior),
            "senior": share_text(self.senior),
            "fine": self.fine.text,
            "claim": self.claim.text,
            "exact": {name: str(share) for name, share in exact.items()},
        }
        if self.grade:
            found["grade"] = self.grade
        if revision > FIRST_REVISION:
            found["classes"] = {name: share_text(share) for name, share in self.classes.items()}
            if self.distance is not None:
                found["distance"] = number_text(self.distance)
        return found


@dataclass(frozen=True, slots=True)
class LineResult:
    won: int
    counts: bool
    # What its bidder pays per unit; negative if it receives. None if the line wins nothing.
    price: Decimal | None = None

    def as_json(self, revision: int) -> Json:
        found: Json = {"won": self.won, "counts": self.counts}
        if self.price is not None and revision > FIRST_REVISION:
            found["price"] = number_text(self.price)
        return found


@dataclass(frozen=True, kw_only=True)
class AuctionResult:
    revision: int
    sold: int
    unsold: int
    proceeds: Money  # to the CCP
    # Prices that the format reports, such as `clearing_price`.
    figures: Mapping[str, Decimal | None]
    participants: Mapping[str, ParticipantResult]
    lines: Sequence[LineResult]  # in order of receipt
    working: Sequence[str]

    @property
    def fines(self) -> Money:
        return Money.total((own.fine for own in self.participants.values()), self.proceeds.currency)

    @property
    def juniorised(self) -> int:
        """How many participants."""
        return sum(bool(own.junior or own.others) for own in self.participants.values())

    @property
    def last_look(self) -> bool:
        return not self.sold

    def as_json(self) -> Json:
        """A stored result is compared key by key, so a revision gives only the keys that it had."""
        return {
            "sold": self.sold,
            "unsold": self.unsold,
            "proceeds": self.proceeds.text,
            "last_look": self.last_look,
            **{name: None if v is None else number_text(v) for name, v in self.figures.items()},
            "participants": {
                id: own.as_json(self.revision) for id, own in self.participants.items()
            },
            "lines": [line.as_json(self.revision) for line in self.lines],
            "working": list(self.working),
        }


def minimums_of(terms: AuctionTerms, rules: AuctionParameters) -> dict[str, int]:
    everyone = [each for each in terms.participants if each.via is None]
    margins = {each.id: each.margin for each in everyone if each.margin is not None}
    given = {each.id: each.min_units for each in everyone if each.min_units is not None}
    if format_named(terms.format).divisible:
        derived = minimum_units(margins, terms.size, rules.coverage)
    else:
        derived = dict.fromkeys(margins, 1)
    return {id: units for id, units in (derived | given).items() if units}


def clear_auction(terms: AuctionTerms, rules: AuctionParameters) -> AuctionResult:
    format = format_named(terms.format)
    round = Round(terms, minimums_of(terms, rules), rules)
    with localcontext(prec=EXACT_DIGITS):
        outcome = format.run(round)
        prices = format.prices(round, outcome.fills)
    on_bid = terms.traded_side == "bid"
    paid = {order: price if on_bid else price.copy_negate() for order, price in prices.items()}
    participants = _participants(round, outcome, paid)
    sold = sum(outcome.fills.values())
    proceeds = Money.total((own.pays for own in participants.values()), terms.currency)
    return AuctionResult(
        revision=terms.revision,
        sold=sold,
        unsold=terms.size - sold,
        proceeds=proceeds,
        figures=outcome.figures,
        participants=participants,
        lines=tuple(
            LineResult(outcome.fills.get(order, 0), order in outcome.counting, paid.get(order))
            for order in range(len(terms.bids))
        ),
        working=(
            *_cut_words(terms),
            *outcome.working,
            *_wins(terms, outcome, prices),
            *_consequences(round, outcome),
            f"The CCP {'pays' if proceeds.minor < 0 else 'receives'} {abs(proceeds)}.",
            *_unconverted(terms, rules),
        ),
    )


def cut_at(terms: AuctionTerms, cut: Cut) -> AuctionTerms:
    """The same auction, stopped here. A cut can only tighten the reserve and the limit it has."""
    stricter = max if terms.traded_side == "bid" else min
    prices = [each for each in (terms.reserve, cut.price) if each is not None]
    units = [each for each in (terms.award_units, cut.units) if each is not None]
    tighter = {"reserve": stricter(prices, default=None), "award_units": min(units, default=None)}
    return terms.model_copy(update=tighter)


def auction_result(terms: AuctionTerms, rules: AuctionParameters) -> Json:
    """Released under this name."""
    return clear_auction(terms, rules).as_json()


def _participants(
    round: Round, outcome: Outcome, paid: Mapping[int, Decimal]
) -> dict[str, ParticipantResult]:
    terms = round.terms
    won: dict[str, int] = defaultdict(int)
    owed: dict[str, Fraction] = defaultdict(Fraction)
    for order, units in outcome.fills.items():
        won[terms.bids[order].by] += units
        owed[terms.bids[order].by] += units * Fraction(paid[order])

    def result_of(id: str, own: Consequence) -> ParticipantResult:
        return ParticipantResult(
            min_units=round.minimums.get(id, 0),
            won=won[id],
            pays=Money.rounded(owed[id], terms.currency),
            missed=own.missed,
            junior=own.junior,
            senior=own.senior,
            others=own.others,
            fine=Money.rounded(own.fine, terms.currency),
            claim=Money.rounded(own.claim, terms.currency),
            grade=own.grade,
            distance=None if own.distance is None else to_decimal(own.distance, SHARE_PLACES),
        )

    return {
        each.id: result_of(each.id, outcome.consequences.get(each.id, Consequence()))
        for each in terms.participants
    }


def _cut_words(terms: AuctionTerms) -> Iterator[str]:
    limits = []
    if terms.reserve is not None:
        worse = worse_than(terms.traded_side)
        limits.append(f"takes no {worse} {number_text(terms.reserve, grouped=True)}")
    if terms.award_units is not None:
        limits.append(f"sells at most {counted(terms.award_units, 'unit')}")
    if limits:
        yield f"The CCP {' and '.join(limits)}. Bids are judged as if it had set no such limit."


def _wins(terms: AuctionTerms, outcome: Outcome, prices: Mapping[int, Decimal]) -> Iterator[str]:
    side = terms.traded_side
    for order, units in outcome.fills.items():
        line = terms.bids[order]
        own = f"its {side} of {number_text(line.price(side), grouped=True)}"
        if prices[order] != line.price(side):
            own = f"{number_text(prices[order], grouped=True)}, for {own}"
        yield f"{line.by} wins {counted(units, 'unit')} at {own}."


def _consequences(round: Round, outcome: Outcome) -> Iterator[str]:
    for id, each in outcome.consequences.items():
        if each.missed or each.junior or each.senior or each.others:
            shares = {JUNIOR: each.junior, SENIOR: each.senior, **each.others}
            said = (f"{percent_text(share)} {class_words(name)}" for name, share in shares.items())
            minimum = counted(round.minimums[id], "unit")
            yield f"{id} missed {each.missed:,} of its minimum of {minimum}: {', '.join(said)}."


def _unconverted(terms: AuctionTerms, rules: AuctionParameters) -> Iterator[str]:
    if terms.currency != rules.amounts_currency:
        yield (
            f"The rulebook's fines and scale floor are in {rules.amounts_currency}, and were taken "
            f"one to one. To convert them, give them in {terms.currency} under parameters."
        )
