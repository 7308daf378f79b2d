"""Staff: an auction's result, once the bids are unsealed."""

from collections.abc import Iterator

from auctions.models import Auction
from auctions.views.ladders import grade_of, outcome_columns
from dmp.cases.registries import waterfall_estimate
from dmp.cases.services.losses import price_warnings
from dmp.cases.views.case import estimate_facts
from dmp.cases.views.portfolio import ccp_payment
from dmp.core.documents import Json
from dmp.core.errors import Refused
from dmp.web import charts
from dmp.web.blocks import Block, Chart, Facts, Note, Table, Working
from dmp.web.values import Payment, Percent


def result_blocks(auction: Auction) -> Iterator[Block]:
    result = auction.result
    yield _summary(auction)
    if auction.state == Auction.State.CLOSED and result["sold"]:
        yield _effect_on_the_waterfall(auction)
        yield from (Note(warning, "bad") for warning in price_warnings(auction.case))
    if lines := auction.unsealed_lines:
        yield _ladder_chart(auction, lines)
    yield Table("Lines", lines, {"Firm": "by"} | outcome_columns(auction), empty="Nobody bid.")
    concerned = [
        _outcome(auction, code, own)
        for code, own in sorted(result["participants"].items())
        if own["won"] or own["min_units"]
    ]
    yield Table("Outcomes", concerned)
    yield Working(result["working"])


def _summary(auction: Auction) -> Facts:
    result = auction.result
    proceeds = auction.money(result["proceeds"])
    at_mid = auction.money(auction.mid * result["sold"])
    facts = {
        "Sold": result["sold"],
        "Unsold": result["unsold"],
        "Proceeds": ccp_payment(proceeds),
        "Against mid-market": Payment(proceeds - at_mid, "Better by", "Worse by"),
        "Calculation": auction.calculation,
    }
    return Facts(facts, "Result")


def _effect_on_the_waterfall(auction: Auction) -> Block:
    """The overview's estimate, so that the two agree."""
    try:
        estimate = waterfall_estimate.provider(auction.case, {})
    except Refused as refusal:
        return Note(f"The effect on the waterfall cannot be estimated. {refusal}")
    closed = Auction.objects.filter(portfolio__case=auction.case, state=Auction.State.CLOSED)
    others = [each for each in closed.exclude(pk=auction.pk) if each.result["sold"]]
    facts = estimate_facts(estimate) | {"Also counted as awarded": others or None}
    return Facts(facts, "The waterfall if this is awarded")


def _ladder_chart(auction: Auction, lines: list[Json]) -> Chart:
    drawn = [line for line in lines if "units" in line and (line["counts"] or line["won"])]
    steps = {}
    for side in ("bid", "ask") if auction.is_two_sided else ("bid",):
        name = f"{side.capitalize()}s" + (" (traded)" if side == auction.side else "")
        found = [(min(line["units"], auction.units), float(line[side])) for line in drawn]
        steps[name] = sorted(found, key=lambda step: step[1], reverse=side == "bid")
    mid = float(auction.mid * auction.shown_sign)
    return charts.ladder("The ladder", steps, auction.units, mid)


def _outcome(auction: Auction, code: str, own: Json) -> Json:
    return {
        "Firm": code,
        "Won": own["won"],
        "Cash": Payment(auction.money(own["pays"]), "Pays", "Receives"),
        "Missed": own["missed"],
        "Grade": grade_of(own),
        "Junior": Percent(own["junior"]),
        "Senior": Percent(own["senior"]),
        "Fine": auction.money(own["fine"]),
        "Claim": auction.money(own["claim"]),
    }
