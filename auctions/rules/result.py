"""An auction's result, as a document."""

from collections import defaultdict
from collections.abc import Iterator
from decimal import localcontext
from fractions import Fraction

from auctions.rules.document import AuctionDocument
from auctions.rules.formats import FORMATS, Consequence, Outcome, Round
from auctions.rules.obligations import minimum_units
from auctions.rules.parameters import AuctionParameters
from dmp.core.documents import Json
from dmp.core.money import Money, number_text, percent_text, share_text
from dmp.core.words import counted

# Enough digits for sums and products of the longest numbers that a document may hold.
EXACT_DIGITS = 120


def minimums_of(terms: AuctionDocument, rules: AuctionParameters) -> dict[str, int]:
    everyone = [each for each in terms.participants if each.via is None]
    margins = {each.id: each.margin for each in everyone if each.margin is not None}
    given = {each.id: each.min_units for each in everyone if each.min_units is not None}
    if terms.format == "single_unit":
        derived = dict.fromkeys(margins, 1)
    else:
        derived = minimum_units(margins, terms.size, rules.coverage)
    return {id: units for id, units in (derived | given).items() if units}


def auction_result(terms: AuctionDocument, rules: AuctionParameters) -> Json:
    minimums = minimums_of(terms, rules)
    with localcontext(prec=EXACT_DIGITS):
        outcome = FORMATS[terms.format](Round(terms, minimums, rules))
    won: dict[str, int] = defaultdict(int)
    owed: dict[str, Fraction] = defaultdict(Fraction)
    for order, units in outcome.fills.items():
        line = terms.bids[order]
        won[line.by] += units
        owed[line.by] += units * Fraction(line.worth(terms.traded_side))
    pays = {each.id: Money.rounded(owed[each.id], terms.currency) for each in terms.participants}
    sold = sum(won.values())
    proceeds = Money.total(pays.values(), terms.currency)
    return {
        "sold": sold,
        "unsold": terms.size - sold,
        "proceeds": proceeds.text,
        "last_look": sold == 0,
        **{
            name: None if figure is None else number_text(figure)
            for name, figure in outcome.figures.items()
        },
        "participants": {
            id: {"min_units": minimums.get(id, 0), "won": won[id], "pays": amount.text}
            | _consequence(outcome.consequences.get(id, Consequence()), terms.currency)
            for id, amount in pays.items()
        },
        "lines": [
            {"won": outcome.fills.get(order, 0), "counts": order in outcome.counting}
            for order in range(len(terms.bids))
        ],
        "working": [*_working(terms, outcome, minimums, proceeds), *_unconverted(terms, rules)],
    }


def _unconverted(terms: AuctionDocument, rules: AuctionParameters) -> Iterator[str]:
    if terms.currency != rules.amounts_currency:
        yield (
            f"The rulebook's fines and scale floor are in {rules.amounts_currency}, and were taken "
            f"one to one. To convert them, give them in {terms.currency} under parameters."
        )


def _consequence(consequence: Consequence, currency: str) -> Json:
    return {
        "missed": consequence.missed,
        "junior": share_text(consequence.junior),
        "senior": share_text(consequence.senior),
        "fine": Money.rounded(consequence.fine, currency).text,
        "claim": Money.rounded(consequence.claim, currency).text,
        "exact": {"junior": str(consequence.junior), "senior": str(consequence.senior)},
    } | ({"grade": consequence.grade} if consequence.grade else {})


def _working(
    terms: AuctionDocument, outcome: Outcome, minimums: dict[str, int], proceeds: Money
) -> list[str]:
    side = terms.traded_side
    wins = [
        f"{terms.bids[order].by} wins {counted(units, 'unit')} at its {side} of "
        f"{number_text(terms.bids[order].price(side), grouped=True)}."
        for order, units in outcome.fills.items()
    ]
    consequences = [
        f"{id} missed {each.missed:,} of its minimum of {counted(minimums[id], 'unit')}: "
        f"{percent_text(each.junior)} junior, {percent_text(each.senior)} senior."
        for id, each in outcome.consequences.items()
        if each.missed or each.junior or each.senior
    ]
    verb = "pays" if proceeds.minor < 0 else "receives"
    return [*outcome.working, *wins, *consequences, f"The CCP {verb} {abs(proceeds)}."]
