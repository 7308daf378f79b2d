"""Staff: what an award costs and who would pay, as it stands beside the ladder."""

from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction

from django.utils.safestring import SafeString

from auctions.models import Auction, Batch
from auctions.rules.terms import NO_CUT, Cut
from auctions.services import batch_awards, cut_offs, cuts, doubts, stakes
from auctions.services.cut_offs import Chosen
from auctions.views.price_ladder import STYLESHEET, PriceLadder
from auctions.views.whose import labelled, totalled_apart, winners
from dmp.cases.models import Case
from dmp.cases.registries import waterfall_cover
from dmp.cases.rules.cover import hardest_hit
from dmp.cases.services.losses import price_warnings
from dmp.cases.views.case import estimate_facts
from dmp.cases.views.loss_charts import cover_bar
from dmp.core.errors import Refused
from dmp.core.money import Money
from dmp.core.words import counted
from dmp.web.blocks import Block, Facts, Note
from dmp.web.layout import Columns, Fold, Headline, Tabs
from dmp.web.values import Countdown, Payment
from dmp.wording import text

State = Auction.State
NAMED_WINNERS = 5


@dataclass
class Sums(Facts):
    """One fact a line, for a narrow column, under any bars of the funds."""

    template = "auctions/sums.html"
    stylesheets = (STYLESHEET,)
    bars: Sequence[tuple[str, SafeString]] = ()


def gain_against_mid(auction: Auction, cut: Cut = NO_CUT) -> Money:
    result = cuts.if_cut(auction, cut).result
    return result.proceeds - auction.at_mid(result.sold)


def better_or_worse(gain: Money) -> Payment:
    return Payment(gain, "Better by", "Worse by")


def mid_headline(gain: Money, chosen: Chosen, beneath: str) -> Headline:
    """Some premium is the price of any auction, so only a price far from mid-market is red."""
    if gain.minor >= 0:
        return Headline("Better than mid-market by", gain, beneath, "good" if gain else "plain")
    far = any(stakes.overpayment(auction, cut) for auction, cut in chosen.items())
    return Headline("Worse than mid-market by", -gain, beneath, "bad" if far else "warn")


def lapse_headline(closed: Sequence[Auction], on_form: bool) -> Headline:
    """A form shows a fixed time, since a countdown would refetch it and rerun its waterfall."""
    first = min(closed, key=lambda each: each.lapses_at)
    if first.book.now() > first.lapses_at:
        return Headline("Bids", "Lapsed", first.lapses_at, "bad")
    if on_form:
        at = first.book.local(first.lapses_at)
        return Headline("The bids lapse at", f"{at:%H:%M %Z}", at.date(), "next")
    return Headline("Until the bids lapse", Countdown(first.lapses_at), first.lapses_at, "next")


def result_headlines(
    auction: Auction, cut: Cut = NO_CUT, *, on_form: bool = False
) -> Iterator[Headline]:
    result, waits = cuts.if_cut(auction, cut).result, auction.state == State.CLOSED
    if not result.sold or auction.state == State.REJECTED:
        why = "" if waits else auction.reason
        yield Headline("Units sold", f"0 of {auction.units:,}", why, "bad" if waits else "warn")
        yield Headline("Lines bid", len(result.lines))
        return
    gain, cash = gain_against_mid(auction, cut), result.proceeds
    each = Money.rounded(abs(gain).fraction / result.sold, gain.currency)
    yield mid_headline(gain, {auction: cut}, f"{each} a unit")
    yield Headline(
        "Units to sell" if waits else "Units sold",
        f"{result.sold:,} of {auction.units:,}",
        f"To {winners(auction, result)}"
        + (f", leaving {result.unsold:,}" if result.unsold else ""),
        "warn" if result.unsold else "good",
    )
    verb = "pay" if cash.minor < 0 else "receive"
    yield Headline(f"The CCP would {verb}" if waits else f"The CCP {verb}s", abs(cash))
    if waits:
        yield lapse_headline([auction], on_form)


def cost_card(auction: Auction, cut: Cut = NO_CUT) -> Sums | None:
    result = cuts.if_cut(auction, cut).result
    # A round that was set aside traded nothing, and only some of its penalties stand.
    if auction.state == State.REJECTED or (auction.outage and not result.sold):
        return None
    gain = result.proceeds - auction.at_settlement(result.sold)
    at_mid = auction.at_mid(result.sold)
    prices = {
        "At mid-market": Payment(at_mid, "Receives", "Pays") if at_mid else at_mid,
        "Against settlement prices": Payment(gain, "Gains", "Loses") if gain else gain,
    }
    penalties: dict[str, object] = {}
    for whose, part in totalled_apart(auction)(result).items():
        claims = Money.total((own.claim for own in part.participants.values()), auction.currency)
        totals = {
            "Firms juniorised": part.juniorised,
            "Fines": part.fines,
            "Claims": claims or None,
        }
        penalties |= {labelled(name, whose): v for name, v in totals.items()}
    facts = (prices if result.sold else {}) | ({} if auction.mechanism.is_request else penalties)
    return Sums(facts, "Cost and penalties") if facts else None


def waterfall_card(case: Case, chosen: Chosen) -> Block:
    """With no cut chosen it is the overview's estimate, so that the two agree."""
    title = f"The waterfall if {'these are' if len(chosen) > 1 else 'this is'} awarded"
    closed = Auction.objects.filter(portfolio__case=case, state=State.CLOSED)
    others = closed.exclude(pk__in=[each.pk for each in chosen]).count()
    also = {"Also counted": counted(others, "other closed auction") if others else None}
    try:
        if any(cut != NO_CUT for cut in chosen.values()):
            return Sums(estimate_facts(cut_offs.estimate(case, chosen)) | also, title)
        cover = waterfall_cover.provider(case)
    except Refused as refusal:
        return Note(f"The effect on the waterfall cannot be estimated. {refusal}", "warn")
    fund = hardest_hit(cover.funds)
    bars = [(fund.fund if len(cover.funds) > 1 else "", cover_bar(fund))]
    return Sums(estimate_facts(cover.estimate) | also, title, bars)


def doubt_notes(auctions: Collection[Auction]) -> Iterator[Note]:
    """Shown first, since the approval request lists them only after winners and penalties."""
    for each in auctions:
        name = f"{each}: " if len(auctions) > 1 else ""
        outage = [f"Outage. {each.outage}"] if each.outage else []
        yield from (Note(name + doubt, "bad") for doubt in [*outage, *doubts.of_auction(each)])


def _winners(auction: Auction) -> Sums | None:
    if auction.state != State.AWARDED:
        return None
    won = Counter({code: own.won for code, own in auction.outcome.participants.items() if own.won})
    marked = auction.invitations.marked_codes()
    facts = {
        text(marked[code]): counted(units, "unit") for code, units in won.most_common(NAMED_WINNERS)
    }
    return Sums(facts, "Largest winners" if len(won) > NAMED_WINNERS else "Winners")


def _price_doubts(case: Case) -> Fold | None:
    if not (warnings := price_warnings(case)):
        return None
    title = f"{counted(len(warnings), 'warning')} on the prices behind the waterfall"
    return Fold(title, (Note(each, "bad") for each in warnings))


def ladder_and_cost(auction: Auction, cut: Cut = NO_CUT) -> Columns:
    waits = auction.state == State.CLOSED and auction.outcome.sold
    beneath = waterfall_card(auction.case, {auction: cut}) if waits else _winners(auction)
    title = "The ladder, which did not trade" if auction.state == State.REJECTED else "The ladder"
    ladder = PriceLadder(auction, cut, title)
    return Columns(
        [ladder, _price_doubts(auction.case) if waits else None],
        [cost_card(auction, cut), beneath],
        wide="first",
    )


def batch_headlines(batch: Batch, chosen: Chosen, *, on_form: bool = False) -> Iterator[Headline]:
    """For lots that have a result. One that was set aside counts as unsold."""
    traded = {each: cut for each, cut in chosen.items() if each.state != State.REJECTED}
    sold = {each: cuts.if_cut(each, cut).result.sold for each, cut in traded.items()}
    if any(sold.values()):
        gain = batch_awards.against_mid(batch, traded)
        yield mid_headline(gain, traded, "These lots together, at today's FX rates")
    closed = [each for each in chosen if each.state == State.CLOSED]
    whole = sum(units == each.units for each, units in sold.items())
    yield Headline(
        "Lots that sell out" if closed else "Lots sold out",
        f"{whole:,} of {len(chosen):,}",
        f"{sum(sold.values()):,} of {counted(sum(each.units for each in chosen), 'unit')}",
        "good" if whole == len(chosen) else "warn",
    )
    if closed:
        yield lapse_headline(closed, on_form)


def lot_ladders(chosen: Chosen) -> Columns:
    """One lot's ladder at a time, the dearest first, beside the waterfall of them all."""

    def gain(lot: Auction) -> Fraction:
        return gain_against_mid(lot, chosen[lot]).fraction / Fraction(lot.closing_rate)

    ladders = {
        f"lot_{lot.number}|No. {lot.number}, {lot.portfolio}": PriceLadder(
            lot, chosen[lot], str(lot)
        )
        for lot in sorted(chosen, key=gain)
    }
    closed = {lot: cut for lot, cut in chosen.items() if lot.state == State.CLOSED}
    case = next((lot.case for lot in closed), None)
    beside = [waterfall_card(case, closed), _price_doubts(case)] if case else None
    return Columns(Tabs(ladders) if ladders else None, beside, wide="first")
