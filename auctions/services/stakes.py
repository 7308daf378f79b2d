"""What opening or awarding an auction puts at stake, in words for its approver."""

from collections.abc import Iterator
from decimal import Decimal
from fractions import Fraction

from auctions.models import Auction, Invitation
from auctions.rules.formats import fine_for
from auctions.services import penalties
from dmp.cases.registries import waterfall_estimate
from dmp.core.documents import Json
from dmp.core.errors import Refused
from dmp.core.money import Money
from dmp.core.words import counted
from dmp.wording import Payment, Percent, text

Format = Auction.Format
PARAMETERS = {
    "max_spread": "maximum spread",
    "distance": "distance",
    "risk_parameter": "risk parameter",
    "mid": "mid-market value",
}
GRADES = {
    "no_bid": "did not bid",
    "insufficient": "bid an insufficient price",
    "medium": "bid a medium price",
    "sufficient": "bid a sufficient price",
}


def deepest_layer(auction: Auction) -> str:
    """The overview's estimate, which counts every auction that awaits its award."""
    try:
        layer = waterfall_estimate.provider(auction.case, {}).deepest_layer
    except Refused:
        return "How deep the loss goes in the waterfall cannot be estimated yet."
    return f"Deepest layer of the waterfall that the case's loss reaches: {layer}."


def offer(auction: Auction) -> Iterator[str]:
    given = ", ".join(
        f"{label} {auction.money(value)}"
        for name, label in PARAMETERS.items()
        if (value := getattr(auction, name)) is not None
    )
    size = counted(auction.items.count(), "instrument")
    yield f"{counted(auction.units, 'unit')} of {size}. Per unit: {given}."
    at_mid = auction.money(auction.mid * auction.units)
    gain = at_mid - auction.money(auction.settlement_value * auction.units)
    against = f", and {text(Payment(gain, 'gains', 'loses'))} against settlement prices"
    yield (
        f"If all is traded at mid-market, the CCP {text(Payment(at_mid, 'receives', 'pays'))}"
        f"{against if gain else ''}. The portfolio's margin is "
        f"{auction.book.money(auction.portfolio_margin)}."
    )


def duties(auction: Auction) -> Iterator[str]:
    two_way = auction.format == Format.TWO_WAY
    rules = penalties.rules_in(auction, auction.currency)

    def fine(each: Invitation) -> Money | None:
        if not two_way:
            return penalties.fine_for_not_bidding(each)
        share = Fraction(each.min_units, auction.units)
        return Money.rounded(fine_for(share, rules), auction.currency)

    for each in auction.invitations.select_related("firm", "via"):
        if not each.min_units:
            yield f"{each.name} may bid."
            continue
        fined = f" and is fined {amount}" if (amount := fine(each)) else ""
        yield (
            f"{each.name} must bid for {counted(each.min_units, 'unit')}. If it does not"
            f"{' and units stay unsold' if two_way else ''}, it becomes wholly junior{fined}."
        )


def proceeds(auction: Auction) -> Iterator[str]:
    sold, cash = auction.result["sold"], auction.money(auction.result["proceeds"])
    yield (
        f"Sold: {sold:,} of {counted(auction.units, 'unit')}. "
        f"The CCP {text(Payment(cash, 'receives', 'pays'))}."
    )
    against_mid, against_marks = (
        text(Payment(cash - auction.money(value * sold), "gains", "loses"))
        for value in (auction.mid, auction.settlement_value)
    )
    yield f"It {against_mid} against mid-market, and {against_marks} against settlement prices."


def consequences(auction: Auction) -> Iterator[str]:
    if auction.format in Auction.REQUESTS:
        return
    for code, own in sorted(auction.result["participants"].items()):
        effects = [
            f"is {text(Percent(own[rank]))} {rank}"
            for rank in ("junior", "senior")
            if Decimal(own[rank])
        ]
        if Decimal(own["fine"]):
            effects.append(f"is fined {auction.money(own['fine'])}")
        if effects:
            yield f"{code} {_conduct(own)}. It {' and '.join(effects)}."


def _conduct(own: Json) -> str:
    if own.get("grade") in GRADES:
        return GRADES[own["grade"]]
    if own["missed"]:
        return f"missed {own['missed']:,} of its minimum of {counted(own['min_units'], 'unit')}"
    return "met its minimum"
