"""Adding sealed bids to an auction's chain. Bids that arrive together commit together."""

from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cache, lru_cache
from typing import Any, NamedTuple
from uuid import UUID

from django.db import connection, transaction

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
from dmp.store.prepared import fetch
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


@cache
def _standings_query(count: int) -> str:
    """The columns of `Standing`. It takes each request id, and then each invitation."""
    bids, marks = Submission._meta.db_table, ", ".join(["%s"] * count)
    head = f"FROM {bids} WHERE auction_id = a.id ORDER BY place DESC LIMIT 1"
    own = f"FROM {bids} WHERE invitation_id = i.id"
    return f"""
        SELECT i.id, a.state, a.closes_at, (SELECT place {head}), (SELECT link {head}),
            (SELECT MAX(version) {own}), (SELECT user_id {own} ORDER BY version DESC LIMIT 1),
            (SELECT id {own} AND request_id IN ({marks}) LIMIT 1),
            (SELECT received_at {own} ORDER BY received_at DESC LIMIT 1)
        FROM {Invitation._meta.db_table} i JOIN {Auction._meta.db_table} a ON a.id = i.auction_id
        WHERE i.id IN ({marks})"""


def _in_utc(stored: datetime | None) -> Any:
    """SQLite keeps no zone."""
    return stored.replace(tzinfo=UTC) if stored and not stored.tzinfo else stored


def locked_standings(auction: Auction, request_ids: dict[UUID, str]) -> dict[UUID, Standing]:
    """Both by invitation."""
    lock_bids(auction)
    asked = [*request_ids.values(), *(each.hex for each in request_ids)]
    found = {}
    for id, state, closes_at, *bids, stamp in fetch(_standings_query(len(request_ids)), asked):
        found[UUID(str(id))] = Standing._make((state, _in_utc(closes_at), *bids, _in_utc(stamp)))
    return found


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
