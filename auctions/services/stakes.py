"""What opening or awarding an auction puts at stake, in words for its approver."""

from collections.abc import Iterator

from auctions.models import Auction
from auctions.rules.grading import class_words
from auctions.rules.result import ParticipantResult
from auctions.services.valuation import Figures
from dmp.cases.registries import waterfall_estimate
from dmp.core.errors import Refused
from dmp.core.words import counted
from dmp.wording import Payment, Percent, text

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
    labels = {each.key: each.label.lower() for each in auction.mechanism.announced}
    amounts = {labels[key]: amount for key, amount in auction.announced().items()}
    amounts["mid-market value"] = auction.mid
    given = ", ".join(f"{label} {auction.money(amount)}" for label, amount in amounts.items())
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
    format, figures = auction.mechanism, Figures(auction, auction.book.currency)
    condition = " and units stay unsold" if format.penalises_only_if_unsold else ""
    fate = class_words(format.class_of_non_bidders(auction.rules))
    for each in auction.invitations.select_related("firm", "via"):
        if not each.min_units:
            yield f"{each.name} may bid."
            continue
        fined = f" and is fined {amount}" if (amount := format.fine(figures.duty(each))) else ""
        yield (
            f"{each.name} must bid for {counted(each.min_units, 'unit')}. If it does not"
            f"{condition}, it becomes wholly {fate}{fined}."
        )


def proceeds(auction: Auction) -> Iterator[str]:
    sold, cash = auction.outcome.sold, auction.outcome.proceeds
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
    if auction.mechanism.is_request:
        return
    for code, own in sorted(auction.outcome.participants.items()):
        effects = [
            f"is {text(Percent(share))} {class_words(name)}" for name, share in own.classes.items()
        ]
        if own.fine:
            effects.append(f"is fined {own.fine}")
        if effects:
            yield f"{code} {_conduct(own)}. It {' and '.join(effects)}."


def _conduct(own: ParticipantResult) -> str:
    # Too few units count as no bid, but the approver should see that there was one.
    if own.grade in GRADES and own.missed in (0, own.min_units):
        return GRADES[own.grade]
    if own.missed:
        return f"missed {own.missed:,} of its minimum of {counted(own.min_units, 'unit')}"
    return "met its minimum"
