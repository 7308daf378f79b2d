"""What opening or awarding an auction puts at stake, in words for its approver."""

from collections.abc import Iterator
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction

from auctions.models import Auction
from auctions.rules.grading import class_words
from auctions.rules.result import ParticipantResult
from auctions.rules.terms import NO_CUT, Cut, worse_than
from auctions.services import cut_offs, cuts
from auctions.services.valuation import Figures
from dmp.cases.models import Case
from dmp.core.errors import Refused
from dmp.core.money import Money
from dmp.core.words import counted
from dmp.wording import Payment, Percent, text

GRADES = {
    "no_bid": "did not bid",
    "insufficient": "bid an insufficient price",
    "medium": "bid a medium price",
    "sufficient": "bid a sufficient price",
}


def deepest_layer(auction: Auction, cut: Cut = NO_CUT) -> str:
    """The overview's estimate, which counts every auction that awaits its award."""
    return deepest_layer_of(auction.case, {auction: cut})


def deepest_layer_of(case: Case, chosen: cut_offs.Chosen) -> str:
    try:
        layer = cut_offs.estimate(case, chosen).deepest_layer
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
    at_mid = auction.at_mid(auction.units)
    gain = at_mid - auction.at_settlement(auction.units)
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


def proceeds(auction: Auction, cut: Cut = NO_CUT) -> Iterator[str]:
    result = cuts.if_cut(auction, cut).result
    sold, cash = result.sold, result.proceeds
    yield (
        f"Sold: {sold:,} of {counted(auction.units, 'unit')}. "
        f"The CCP {text(Payment(cash, 'receives', 'pays'))}."
    )
    against_mid, against_marks = (
        text(Payment(cash - auction.money(value * sold), "gains", "loses"))
        for value in (auction.mid, auction.settlement_value)
    )
    yield f"It {against_mid} against mid-market, and {against_marks} against settlement prices."


def stopping(auction: Auction, cut: Cut) -> Iterator[str]:
    """The reserve's price stays out of it, since this is stored."""
    if cut.price is not None:
        worse = worse_than(auction.side)
        yield f"The CCP takes no {worse} {text(cut.price)}."
    if cut.units is not None:
        most = f"at most {counted(cut.units, 'unit')}" if cut.units else "nothing"
        yield f"The CCP sells {most}."
    result = cuts.if_cut(auction, cut).result
    if cut != NO_CUT:
        forgone = counted(auction.outcome.sold - result.sold, "unit")
        yield f"That refuses {forgone} that could be sold. No missed units or grade change by it."
    if result.unsold and auction.mechanism.is_liquidation:
        left = Money.rounded(auction.unit_margin * result.unsold, auction.book.currency)
        yield (
            f"Left for another round, a sale or a tear-up: {counted(result.unsold, 'unit')}, "
            f"with a margin of {left}."
        )


def allowed_gap(auction: Auction) -> Fraction:
    """How far a price may be from mid-market without a warning. Where no margin is known, the
    tolerance for typed prices stands in, or what bidders were told of spreads."""
    if margin := auction.unit_margin * Fraction(auction.closing_rate):
        return Fraction(auction.rules.far_from_mid) * margin
    by_value = auction.case.timetable.price_tolerance * abs(auction.mid)
    return Fraction(max([by_value, *auction.announced().values()]))


def is_far_from_mid(auction: Auction, price: Decimal | None) -> bool:
    """Of a bid or an ask, on the side that trades."""
    if price is None:
        return False
    return abs(price * auction.shown_sign - auction.mid) > allowed_gap(auction)


@dataclass(frozen=True)
class FarTrades:
    """The units that would trade far from mid-market, on one side of it."""

    units: int
    cash: Money
    at_mid: Money

    @property
    def loss(self) -> Money:
        return self.at_mid - self.cash

    def __str__(self) -> str:
        paid, fair = (text(Payment(each, "receive", "pay")) for each in (self.cash, self.at_mid))
        return (
            f"Warning: far from mid-market. For {counted(self.units, 'unit')} the CCP would "
            f"{paid}, where at mid-market it would {fair}. "
            f"It {text(Payment(self.loss, 'loses', 'gains'))} on them."
        )


def far_trades(auction: Auction, cut: Cut = NO_CUT) -> Iterator[FarTrades]:
    """Either way, since a very good price may be a bidder's slip or a stale mid-market value."""
    allowed, mid = allowed_gap(auction), auction.mid
    won = [(e.price, e.won) for e in cuts.if_cut(auction, cut).result.lines if e.price is not None]
    for sign in (-1, 1):
        if far := [(price, units) for price, units in won if (price - mid) * sign > allowed]:
            units = sum(units for _, units in far)
            cash = auction.money(sum((price * units for price, units in far), Decimal(0)))
            yield FarTrades(units, cash, auction.at_mid(units))


def far_from_mid(auction: Auction, cut: Cut = NO_CUT) -> Iterator[str]:
    return map(str, far_trades(auction, cut))


def overpayment(auction: Auction, cut: Cut = NO_CUT) -> Money | None:
    return next((each.loss for each in far_trades(auction, cut) if each.loss.minor > 0), None)


def consequences(auction: Auction, cut: Cut = NO_CUT) -> Iterator[str]:
    if auction.mechanism.is_request:
        return
    for code, own in sorted(cuts.if_cut(auction, cut).result.participants.items()):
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
