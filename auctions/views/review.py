"""Staff: an auction's result, once the bids are unsealed."""

from collections.abc import Iterator, Sequence
from decimal import Decimal

from auctions.models import Auction
from auctions.rules.formats import SIDES
from auctions.rules.ladder import best_first
from auctions.rules.result import ParticipantResult
from auctions.rules.stored import UnsealedLine
from auctions.views.costs import better_or_worse, gain_against_mid
from auctions.views.cut_offs import cut_off_blocks
from auctions.views.ladders import grade_shown, lines_table, other_classes
from auctions.views.terms import money_or_none
from dmp.cases.registries import waterfall_estimate
from dmp.cases.services.losses import price_warnings, unchanging
from dmp.cases.views.case import estimate_facts
from dmp.cases.views.portfolio import ccp_payment
from dmp.core.documents import Json
from dmp.core.errors import Refused
from dmp.web import charts
from dmp.web.blocks import Block, Chart, Facts, Note, Table, Working
from dmp.web.layout import Blocks, Drawn
from dmp.web.values import Payment, Percent


def result_blocks(auction: Auction, *, choosable: bool = False) -> Iterator[Block]:
    result = auction.outcome
    yield _summary(auction)
    if auction.state == Auction.State.CLOSED and result.sold:
        bids_stand = auction.book.now() <= auction.lapses_at
        yield from _before_deciding(auction, choosable and bids_stand)
    if lines := auction.stored.lines:
        yield _ladder_chart(auction, lines)
    yield lines_table("Lines", auction, lines, by=True)
    yield _outcomes(auction, sorted(result.participants.items()))
    yield Working(list(result.working))


def result_tabs(auction: Auction, *, choosable: bool) -> dict[str, Blocks]:
    """The same for a screen: the best lines first, and the firms that won or missed most."""
    result, stored = auction.outcome, auction.stored
    lines = best_first(stored.lines, stored.terms.traded_side)
    firms = sorted(result.participants.items(), key=lambda e: (-e[1].won, -e[1].missed, e[0]))
    choosable = choosable and auction.book.now() <= auction.lapses_at
    waits = auction.state == Auction.State.CLOSED and result.sold
    return {
        "Cut-offs": list(cut_off_blocks(auction, choosable=choosable)) if waits else None,
        f"lines|Lines ({len(lines):,})": Drawn(
            lines_table("Lines", auction, lines, by=True).short()
        ),
        "Outcomes": Drawn(_outcomes(auction, firms).short()),
    }


def working_blocks(auction: Auction) -> list[Block]:
    return [_summary(auction), Working(list(auction.outcome.working), open=True)]


def _outcomes(auction: Auction, firms: Sequence[tuple[str, ParticipantResult]]) -> Table:
    classes = sorted({name for _, own in firms for name in own.others})
    marked = auction.invitations.marked_codes()
    concerned = [
        _outcome(auction, marked[code], own) | other_classes(classes, own.others)
        for code, own in firms
        if own.won or own.min_units
    ]
    return Table("Outcomes", concerned)


def _before_deciding(auction: Auction, choosable: bool) -> list[Block]:
    with unchanging(auction.case):
        return [
            *cut_off_blocks(auction, choosable=choosable),
            _effect_on_the_waterfall(auction),
            *(Note(warning, "bad") for warning in price_warnings(auction.case)),
        ]


def _summary(auction: Auction) -> Facts:
    result = auction.outcome
    facts = {
        "Sold": result.sold,
        "Unsold": result.unsold,
        "Proceeds": ccp_payment(result.proceeds),
        "Against mid-market": better_or_worse(gain_against_mid(auction)),
        "Calculation": auction.calculation,
    }
    if auction.cut:
        cut = auction.cut["content"]
        facts["Stopped at the price"] = cut["price"] and Decimal(cut["price"])
        facts["Stopped at units"] = cut["units"]
    if auction.mechanism.one_price:
        price = next((line.price for line in result.lines if line.won), None)
        facts["Clearing price"] = money_or_none(auction, price)
    return Facts(facts, "Result")


def _effect_on_the_waterfall(auction: Auction) -> Block:
    """The overview's estimate, so that the two agree."""
    try:
        estimate = waterfall_estimate.provider(auction.case, {})
    except Refused as refusal:
        return Note(f"The effect on the waterfall cannot be estimated. {refusal}")
    closed = Auction.objects.filter(portfolio__case=auction.case, state=Auction.State.CLOSED)
    others = [each for each in closed.exclude(pk=auction.pk) if each.outcome.sold]
    facts = estimate_facts(estimate) | {"Also counted as awarded": others or None}
    return Facts(facts, "The waterfall if this is awarded")


def _ladder_chart(auction: Auction, lines: list[UnsealedLine]) -> Chart:
    drawn = [e.line for e in lines if e.line.units and (e.result.counts or e.result.won)]
    steps = {}
    for side in SIDES if auction.is_two_sided else SIDES[:1]:
        name = f"{side.capitalize()}s" + (" (traded)" if side == auction.side else "")
        found = [(min(line.size, auction.units), float(line.price(side))) for line in drawn]
        steps[name] = sorted(found, key=lambda step: step[1], reverse=side == "bid")
    mid = float(auction.mid * auction.shown_sign)
    return charts.ladder("The ladder", steps, auction.units, mid)


def _outcome(auction: Auction, code: str, own: ParticipantResult) -> Json:
    graded = "grading" in auction.mechanism.optional and auction.mechanism.is_liquidation
    return {
        "Firm": code,
        "Won": own.won,
        "Cash": Payment(own.pays, "Pays", "Receives"),
        "Missed": own.missed,
        "Grade": grade_shown(own),
        **({"Distance": money_or_none(auction, own.distance)} if graded else {}),
        "Junior": Percent(own.junior),
        "Senior": Percent(own.senior),
        "Fine": own.fine,
        "Claim": own.claim,
    }
