from collections import defaultdict
from collections.abc import Iterator

from django.urls import reverse

from auctions.models import Auction, Batch, ClientAgreement, HedgeInstrument, Submission
from auctions.rulebooks import SECTION
from auctions.rules.formats import format_named
from auctions.services import (
    at_a_glance,
    batch_steps,
    closing,
    hedging,
    outages,
    penalties,
    precedence,
    reserves,
    reversals,
    slicing,
    unsold,
    ways_out,
)
from dmp.books.models import Book
from dmp.cases.models import Case, CaseGroup
from dmp.cases.registries import (
    GroupProgress,
    PhaseCode,
    Step,
    StepCode,
    auction_lines,
    case_steps,
    evidence_counts,
    evidence_files,
    group_spans,
    reopenings,
    trade_reversals,
    under_way,
)
from dmp.console.registries import amounts_in_currency, readiness
from dmp.core.documents import Json
from dmp.core.gaps import Gap
from dmp.core.spans import Span
from dmp.jobs import drain, failures
from dmp.market.registries import slices_in
from dmp.members.models import Appointment, Licence, Role
from dmp.rulebooks.registries import rulebook_sections

PHASES = {"liquidation": PhaseCode.AUCTION, "hedge": PhaseCode.HEDGING, "request": PhaseCode.SALE}


def auctions_under_way(portfolio: CaseGroup) -> Iterator[GroupProgress]:
    running = portfolio.auctions.under_way()
    for batch in Batch.objects.filter(pk__in=running.values("batch")):
        for step in batch_steps.steps(batch, portfolio):
            yield GroupProgress.of(PhaseCode.AUCTION, step)
    for auction in running.filter(batch=None):
        verb, due = {
            "draft": ("Review and open", auction.closes_at),
            "open": ("Watch the bids for", auction.closes_at),
            "closed": ("Award or set aside", auction.lapses_at),
        }[auction.state]
        code = batch_steps.STEP_CODES[auction.state]
        if auction.hedge and hedging.why_outdated(auction.hedge):
            code = StepCode.DROP_AUCTION
            verb = (
                f"{'Set aside' if auction.state == Auction.State.CLOSED else 'Cancel'} the outdated"
            )
        phase = PHASES[auction.mechanism.purpose]
        yield GroupProgress.of(
            phase, Step(f"{verb} {auction}", auction.get_absolute_url(), due, code=code)
        )


def bidding_spans(portfolio: CaseGroup) -> Iterator[Span]:
    opened = portfolio.auctions.exclude(state=Auction.State.CANCELLED).exclude(opened_at=None)
    for format, start, end in opened.values_list("format", "opened_at", "closes_at"):
        yield Span(PHASES[format_named(format).purpose].label, start or end, end)


def liquidation_steps(case: Case) -> Iterator[Step]:
    for portfolio in case.groups.still_open():
        yield from ways_out.steps(portfolio)


def invoices_due(case: Case) -> Iterator[Step]:
    for portfolio in case.groups.exclude(closed_at=None):
        for auction in unsold.awaiting_loss(portfolio):
            url = reverse("SetResidualLoss", args=[auction.pk])
            yield Step(
                f"Propose the loss on the unsold units of {auction}",
                url,
                code=StepCode.PROPOSE_RESIDUAL_LOSS,
            )
        if penalties.owed(portfolio) or penalties.outdated(portfolio):
            yield Step(
                f"Invoice the penalties in {portfolio}",
                reverse("Auctions", args=[case.pk]),
                code=StepCode.INVOICE_PENALTIES,
            )


def members_without_bidders(book: Book) -> Iterator[Gap]:
    bidders = Role.objects.filter(member__book=book, kind=Role.Kind.BIDDER, user__is_active=True)
    covered = set(bidders.values_list("member", "group"))
    staffed = {firm for firm, _ in covered}
    agents = Appointment.objects.filter(firm__in=staffed, kind__in=Appointment.AGENTS)
    covered |= set(agents.values_list("member", "group"))
    licences = Licence.objects.filter(
        group__book=book, can_process=True, member__in=book.members.current()
    )
    bare = defaultdict(list)
    for member, group, code, group_code in licences.values_list(
        "member", "group", "member__code", "group__code"
    ):
        if not {(member, group), (member, None)} & covered:
            bare[code].append(group_code)
    for code, groups in sorted(bare.items()):
        yield Gap("No bidder", code, f"It may have to bid in {', '.join(sorted(groups))}.")


def evidence(case: Case) -> Json:
    closed = Auction.objects.filter(portfolio__case=case).exclude(calculation=None)
    return {
        f"auctions/{auction.number}.json": {
            "title": str(auction),
            "state": auction.state,
            "had_outage": bool(auction.outage),
            "weight": auction.weight(),
            "calculation": f"calculations/{auction.calculation_id}.json",
            "commitment": auction.commitment,
            "secret": auction.secret,
            "reserve": reserves.proof(auction),
            "cut": auction.cut or None,
            "head": auction.chain_head,
            "terms": auction.fixed_terms(),
            "submissions": closing.unsealed(auction),
        }
        for auction in closed
    }


def bids_in_evidence(case: Case) -> int:
    return Submission.objects.filter(auction__calculation__case=case).count()


rulebook_sections.add(SECTION.name, SECTION)
under_way.add("auctions", auctions_under_way)
auction_lines.fill(at_a_glance.lines)
group_spans.add("auctions", bidding_spans)
case_steps.add("batch", batch_steps.offer_a_batch)
case_steps.add("rests of batches", batch_steps.offer_the_rests)
case_steps.add("liquidation", liquidation_steps)
case_steps.add("penalties", invoices_due)
readiness.add("bidders", members_without_bidders)
slices_in.fill(slicing.slices_of)
drain.lookout.fill(precedence.look_at_heads)
failures.keeper.fill(outages.keep)
trade_reversals.add("auctions", reversals.TradeReversal())
reopenings.add("auctions", reversals.Reopening())
evidence_files.add("auctions", evidence)
evidence_counts.add("auctions", bids_in_evidence)
amounts_in_currency.add(
    "clients' agreed amounts", lambda book: ClientAgreement.objects.filter(firm__book=book)
)
amounts_in_currency.add(
    "hedging costs", lambda book: HedgeInstrument.objects.filter(instrument__book=book)
)
