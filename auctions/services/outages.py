"""What the platform got wrong during an auction: bids that it failed, and its clocks."""

from collections.abc import Iterator
from datetime import datetime, timedelta
from functools import cache
from itertools import pairwise
from uuid import UUID

from django.db import transaction
from django.db.models import Max, QuerySet

from auctions import access
from auctions.models import Auction, FailedBid, Invitation, PendingBid
from dmp.books.models import Book
from dmp.jobs import clocks
from dmp.jobs.drain import CRITICAL
from dmp.jobs.failures import Failure
from dmp.jobs.models import ClockFault
from dmp.jobs.services import job, schedule
from dmp.members.models import Role
from dmp.notices.services import Message, notify_staff
from dmp.users.sessions import user_of

FAILED = "The platform failed bids in the last minute."
CONSIDER_A_RERUN = "Consider a rerun: then nobody is penalised for this round."


def keep(failures: list[Failure]) -> None:
    """A failure that leads to no invitation that we sent is dropped."""
    ids = {each.subject for each in failures}
    pending = dict(PendingBid.objects.filter(pk__in=ids).values_list("pk", "invitation"))
    sent = Invitation.objects.filter(auction__opened_at__isnull=False)
    invited = sent.filter(pk__in=ids | set(pending.values()))
    kept_out = {each.pk: _with_its_batch(each) for each in invited.select_related("auction")}
    at_a_batch = cache(_of_the_visitor)
    rows = [
        FailedBid(invitation=own, received_at=each.received_at, failed_at=each.failed_at)
        for each in failures
        for own in (
            at_a_batch(each.subject, each.session)
            if each.session
            else kept_out.get(pending.get(each.subject, each.subject), ())
        )
    ]
    if not rows:
        return
    with transaction.atomic():
        FailedBid.objects.bulk_create(rows, ignore_conflicts=True)
        for auction in Auction.objects.filter(pk__in={row.invitation.auction_id for row in rows}):
            schedule(auction.book, report_failed_bids, auction_id=str(auction.pk))


def _of_the_visitor(batch: UUID, session: str) -> list[Invitation]:
    """The lots of that batch for which the session's user could have bid."""
    if (user := user_of(session)) is None or user.is_staff:
        return []
    return list(access.invitations(user, [Role.Kind.BIDDER]).filter(auction__batch=batch))


def _with_its_batch(invitation: Invitation) -> list[Invitation]:
    """One request may have held the firm's bids for every lot, and we cannot know which."""
    if not (batch := invitation.auction.batch_id):
        return [invitation]
    sent = Invitation.objects.filter(auction__batch=batch, auction__opened_at__isnull=False)
    return list(sent.filter(firm=invitation.firm_id, via=invitation.via_id))


def _in_time(auction: Auction) -> QuerySet[FailedBid]:
    deadline, _ = auction.book.real_time_of(auction.closes_at)
    return FailedBid.objects.filter(invitation__auction=auction, received_at__lte=deadline)


def _firms(auction: Auction, failed: QuerySet[FailedBid]) -> tuple[list[str], list[str]]:
    """Those with no bid since their last failure, and those with one."""
    last_failed = dict(failed.values_list("invitation").annotate(Max("received_at")))
    if not last_failed:
        return [], []
    sent = auction.submissions.order_by().values_list("invitation").annotate(Max("received_at"))
    last_sent = dict(sent)
    shut_out, through = list[str](), list[str]()
    for code, own in sorted(auction.invitations.taking_part().by_code().items()):
        if own.pk in last_failed:
            since = auction.book.at(last_failed[own.pk])
            (through if own.pk in last_sent and last_sent[own.pk] >= since else shut_out).append(
                code
            )
    return shut_out, through


def failed_bids(auction: Auction) -> str:
    """Empty if none failed near the deadline."""
    deadline, by_hand = auction.book.real_time_of(auction.closes_at)
    if by_hand:
        return ""
    shut_out, through = _firms(
        auction, _in_time(auction).filter(failed_at__gte=deadline - CRITICAL)
    )
    parts = [
        f"{label}: {', '.join(codes)}."
        for label, codes in (("Kept out", shut_out), ("Got a later bid through", through))
        if codes
    ]
    return " ".join([FAILED, *parts]) if parts else ""


@job()
def report_failed_bids(book: Book, auction_id: str) -> None:
    """A process that was cut off, or restarted, may report its failures only after the close."""
    auction = Auction.objects.get(pk=auction_id)
    if not auction.chain_head or (failed := failed_bids(auction)) in auction.outage:
        return
    if auction.state == Auction.State.CLOSED:
        auction.outage = f"{auction.outage.partition(FAILED)[0].strip()} {failed}".strip()
        auction.save(update_fields=["outage"])
        advice = CONSIDER_A_RERUN
    else:
        advice = "This was reported only after the round was decided. Review its penalties."
    auction.record(None, "outage", f"had an outage. {failed}")
    told = Message(f"Outage at {auction}", f"{failed} {advice}", auction.get_absolute_url())
    notify_staff(book, told)


def doubts(auction: Auction) -> Iterator[str]:
    if auction.clock_doubt:
        yield auction.clock_doubt
    failed = FailedBid.objects.filter(invitation__auction=auction)
    if auction.chain_head:
        # Those of the last minute are in the outage.
        deadline, _ = auction.book.real_time_of(auction.closes_at)
        failed = failed.filter(failed_at__lt=deadline - CRITICAL)
    if shut_out := _firms(auction, failed)[0]:
        advice = "" if auction.chain_head else " Call them, and offer a telephone bid."
        named = ", ".join(shut_out)
        yield f"The platform failed a bid from {named}, and none has come since.{advice}"


def clock_doubt(auction: Auction) -> str:
    """Empty unless a clock was wrong in a way that could have changed the result."""
    book = auction.book
    deadline, by_hand = book.real_time_of(auction.closes_at)
    opened = min(book.real_time_of(auction.opened_at or auction.closes_at)[0], deadline)
    for fault in clocks.faults_between(opened, deadline):
        effects = []
        if not by_hand and fault.touches(deadline, deadline):
            effects.append("a bid that near the deadline may have been wrongly taken or refused")
        if _may_be_misordered(auction, fault):
            effects.append("bids that close together may be in the wrong order, which decides ties")
        if effects:
            return f"Clock skew: {fault}, so {', and '.join(effects)}."
    return ""


def _may_be_misordered(auction: Auction, fault: ClockFault) -> bool:
    book = auction.book
    apart = timedelta(seconds=fault.seconds * (book.clock_speed or 1))
    stamps: list[datetime] = list(auction.submissions.values_list("received_at", flat=True))
    return any(
        later - earlier <= apart
        and fault.touches(book.real_time_of(earlier)[0], book.real_time_of(later)[0])
        for earlier, later in pairwise(stamps)
    )
