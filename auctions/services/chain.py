"""Adding sealed bids to an auction's chain. Bids that arrive together commit together."""

from dataclasses import dataclass
from datetime import datetime
from functools import cache, lru_cache
from typing import Any, NamedTuple
from uuid import UUID

from django.db import connection, transaction
from django.db.models import CharField, OuterRef, QuerySet, Subquery, UUIDField

from auctions.models import Auction, Invitation, Submission
from auctions.rules.evidence import link_for
from auctions.services import precedence
from auctions.services.telling import refresh_bidders
from dmp.audit import services as audit
from dmp.audit.models import Event
from dmp.core.errors import Refused
from dmp.jobs.drain import in_flight
from dmp.store import keys
from dmp.store.batches import Batches
from dmp.store.locks import keep_out_bidders, lock
from dmp.store.prepared import Prepared
from dmp.users.models import User
from dmp.wording import moment


class Outdated(Refused):
    """A colleague has bid since the sender last looked."""


class NotOpen(Refused):
    """The auction takes no bids."""


class TooLate(NotOpen):
    """The bid arrived after the deadline."""


class Standing(NamedTuple):
    """An auction and one firm's bids, as they stand under the lock."""

    state: str
    closes_at: datetime
    head_place: int | None
    head_link: str | None
    version: int | None
    last_user: int | None
    maybe_retried: int | None
    latest_stamp: datetime | None = None

    def check(self, by: User, received_at: datetime, replaces: int | None) -> None:
        check_open(self, received_at)
        version = self.version or 0
        if not (self.last_user in (None, by.pk) if replaces is None else replaces == version):
            raise Outdated(
                f"Your firm's bid is now at version {version}, which you may not have seen. "
                f"Look at it, then send yours again as replacing version {version}."
            )


def check_open(auction: Auction | Standing, at: datetime) -> None:
    if auction.state == Auction.State.CANCELLED:
        raise NotOpen("This auction was cancelled.")
    if at > auction.closes_at:
        raise TooLate(
            f"Too late: received {moment(at)}, and the deadline was {moment(auction.closes_at)}."
        )
    if auction.state != Auction.State.OPEN:
        raise NotOpen("This auction is not open.")


def lock_bids(auction: Auction) -> None:
    lock(f"auction-{auction.pk}")
    keep_out_bidders()


def _standings_query(*pairs: Any) -> QuerySet[Any]:
    chain = Submission.objects.filter(auction=OuterRef("auction")).order_by("-place")
    own = Submission.objects.filter(invitation=OuterRef("pk")).order_by("-version")
    parts = [
        (chain, "place"),
        (chain, "link"),
        (own, "version"),
        (own, "user"),
        (own.filter(request_id__in=pairs[1::2]), "pk"),
        (own.order_by("-received_at"), "received_at"),
    ]
    latest = (Subquery(rows.values(column)[:1]) for rows, column in parts)
    return (
        Invitation.objects.filter(pk__in=pairs[::2])
        .order_by()
        .values_list("pk", "auction__state", "auction__closes_at", *latest)
    )


@cache
def _standings(count: int) -> Prepared:
    pair: list[Any] = [UUIDField(), CharField()]
    return Prepared(_standings_query, *pair * count)


def locked_standings(auction: Auction, request_ids: dict[UUID, str]) -> dict[UUID, Standing]:
    """Both by invitation."""
    lock_bids(auction)
    rows = _standings(len(request_ids))(*(each for pair in request_ids.items() for each in pair))
    return {row[0]: Standing(*row[1:]) for row in rows}


def bid_event(by: User, invitation: Invitation, action: str, text: str) -> Event:
    """Unsaved. It stands outside the case's chain, whose lock a bid must not wait for."""
    auction = invitation.auction
    refresh_bidders(invitation)
    text = f"{auction}: {invitation.code} {text}"
    return audit.entry(auction.book, by, action, text, case=auction.case_id, about=invitation)


def record(by: User, invitation: Invitation, action: str, text: str) -> None:
    audit.keep(bid_event(by, invitation, action, text))


@dataclass(frozen=True)
class Arrival:
    submission: Submission
    replaces: int | None
    note: str = ""
    arrived: float | None = None


def append(arrival: Arrival) -> Submission:
    """Gives the arrival's own submission, or an earlier one that has its request id."""
    submission = arrival.submission
    if not connection.in_atomic_block:
        return _batches(submission.auction_id).submit(submission.invitation_id, arrival)
    # The caller's transaction may yet fail, and must not take others' bids with it.
    [result] = _append_all([arrival])
    if isinstance(result, Refused):
        raise result
    return result


@lru_cache(maxsize=100)
def _batches(auction_id: UUID) -> Batches[Arrival, Submission]:
    return Batches(_append_all, in_flight.being_served)


@transaction.atomic
def _append_all(arrivals: list[Arrival]) -> list[Submission | Refused]:
    auction = arrivals[0].submission.auction
    results = list[Submission | Refused]()
    events = []
    standings = locked_standings(
        auction, {each.submission.invitation_id: each.submission.request_id for each in arrivals}
    )
    head = next(iter(standings.values()))
    added = list[Submission]()
    place = head.head_place or 0
    link = head.head_link or auction.chain_start
    for arrival in arrivals:
        new = arrival.submission
        standing = standings[arrival.submission.invitation_id]
        if earlier := standing.maybe_retried and sent_before(new.invitation, new.request_id):
            results.append(earlier)
            continue
        try:
            standing.check(new.user, new.received_at, arrival.replaces)
        except Refused as refusal:
            results.append(refusal)
            continue
        note = arrival.note
        if standing.latest_stamp and new.received_at < standing.latest_stamp:
            saw_it = arrival.replaces is not None
            note += precedence.settle(new, arrival.arrived, standing.closes_at, saw_it=saw_it)
        new.version = (standing.version or 0) + 1
        place += 1
        link = link_for(link, new.entry)
        new.place = place
        new.link = link
        signature = keys.signature_of({"entry": new.entry, "link": link})
        new.public_key = signature.public_key
        new.signature = signature.value
        verb = "withdrew" if new.withdrawn else "bid"
        text = f"{verb} by {new.channel}, version {new.version}.{note}"
        events.append(bid_event(new.user, new.invitation, "bid.received", text))
        events[-1].about = new
        added.append(new)
        results.append(new)
    Submission.objects.bulk_create(added)
    audit.keep(*events)
    precedence.note_head(auction.pk, head.head_place or 0)
    return results


def sent_before(invitation: Invitation, request_id: str) -> Submission | None:
    return invitation.submissions.filter(request_id=request_id).first()
