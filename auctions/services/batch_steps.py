"""What staff must do next about a batch, and when to make one."""

from collections.abc import Iterator

from django.urls import reverse

from auctions.models import Auction, Batch
from auctions.services import batch_awards
from dmp.cases import access as cases
from dmp.cases.models import Case, CaseGroup
from dmp.cases.registries import Step, StepCode
from dmp.core.words import counted
from dmp.market.models import Instrument

State = Auction.State
# The most pressing first: one extended lot must not hide the others, whose bids will lapse.
STAGES = (
    (State.CLOSED, "Review and award", "lapses_at"),
    (State.DRAFT, "Review and open", "closes_at"),
    (State.OPEN, "Watch the bids for", "closes_at"),
)
AUCTIONED = (*Instrument.LISTED, *Instrument.OTC, Instrument.Type.BOND)
STEP_CODES: dict[str, StepCode] = {
    State.DRAFT: StepCode.OPEN_AUCTION,
    State.OPEN: StepCode.AWAIT_BIDS,
    State.CLOSED: StepCode.AWARD_AUCTION,
}


def steps(batch: Batch, portfolio: CaseGroup) -> Iterator[Step]:
    """Those that concern this portfolio. They read the same for each of the batch's."""
    lots = list(batch.lots.only("batch", "state", "portfolio", "lapses_at", "closes_at"))
    for state, verb, due in STAGES:
        own = [each for each in lots if each.state == state]
        if any(each.portfolio_id == portfolio.pk for each in own):
            text = f"{verb} {counted(len(own), 'lot')} of {batch}"
            yield Step(
                text,
                batch.get_absolute_url(),
                min(getattr(each, due) for each in own),
                code=STEP_CODES[state],
            )


def _least_lots(portfolio: CaseGroup) -> int:
    """Counted without planning them, since the overview asks each time that it is drawn."""
    held = cases.open_book(portfolio.case, portfolio.group).filter(instrument__type__in=AUCTIONED)
    kinds = set(held.values_list("instrument__type", "instrument__cluster", "net"))
    apart = {
        cluster
        for type, cluster, net in kinds
        if type in Instrument.OTC or (type == Instrument.Type.BOND and net > 0)
    }
    return len(apart) or any(type in Instrument.LISTED for type, _, _ in kinds)


def offer_a_batch(case: Case) -> Iterator[Step]:
    """For groups that no auction has been held for, where they would take several."""
    held = Auction.objects.filter(portfolio__case=case).exclude(state=State.CANCELLED)
    busy = held.liquidations() | held.under_way()
    waiting = case.groups.still_open().exclude(pk__in=busy.values("portfolio"))
    counts = {each: count for each in waiting if (count := _least_lots(each))}
    if sum(counts.values()) > 1:
        text = f"Auction the lots of {', '.join(map(str, counts))} together, as one batch"
        due = min(each.holding_ends for each in counts)
        yield Step(text, reverse("SetUpBatch", args=[case.pk]), due, code=StepCode.LIQUIDATE)


def offer_the_rests(case: Case) -> Iterator[Step]:
    for batch in case.batches.filter(lots__portfolio__closed_at=None).distinct():
        if rests := batch_awards.rests(batch):
            text = f"Auction again what {counted(len(rests), 'lot')} of {batch} left unsold"
            due = min(each.portfolio.holding_ends for each in rests)
            yield Step(text, reverse("AuctionRests", args=[batch.pk]), due, code=StepCode.LIQUIDATE)
