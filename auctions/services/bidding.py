"""Taking a bid. It is acknowledged only once it is committed."""

import secrets
from dataclasses import dataclass, field, replace
from datetime import datetime
from decimal import Decimal
from typing import Any, NamedTuple, TypeVar
from uuid import uuid4

from django.db import transaction
from django.db.models import CharField, OuterRef, QuerySet, Subquery, UUIDField

from auctions import access
from auctions.models import Auction, Invitation, PendingBid, Submission
from auctions.models.bids import Channel
from auctions.rules.advice import likely_slips
from auctions.rules.document import Line, shape_problems
from auctions.rules.evidence import link_for
from auctions.services.telling import refresh_bidders
from dmp.audit.models import Event
from dmp.committees.access import has_seen
from dmp.core import limits
from dmp.core.documents import Json
from dmp.core.errors import Forbidden, Invalid, Problem, Refused
from dmp.core.money import minor_places, number_text
from dmp.core.signatures import digest
from dmp.store import keys
from dmp.store.locks import lock
from dmp.store.prepared import Parameter, Prepared
from dmp.users.models import User
from dmp.web.values import moment

PRICE_PLACES = 10
Sent = TypeVar("Sent", Submission, PendingBid)


class Standing(NamedTuple):
    """An auction and one firm's bids, as they stand under the lock."""

    state: str
    closes_at: datetime
    head_place: int | None
    head_link: str | None
    version: int | None
    last_user: int | None
    same_request: int | None


def _standing_query(invitation: Parameter, request_id: Parameter) -> QuerySet[Any]:
    chain = Submission.objects.filter(auction=OuterRef("auction")).order_by("-place")
    own = Submission.objects.filter(invitation=OuterRef("pk")).order_by("-version")
    parts = [
        (chain, "place"),
        (chain, "link"),
        (own, "version"),
        (own, "user"),
        (own.filter(request_id=request_id), "pk"),
    ]
    latest = (Subquery(rows.values(column)[:1]) for rows, column in parts)
    return (
        Invitation.objects.filter(pk=invitation)
        .order_by()
        .values_list("auction__state", "auction__closes_at", *latest)
    )


_standing_row = Prepared(_standing_query, UUIDField(), CharField())


@dataclass(frozen=True)
class Bid:
    lines: list[Line]  # none withdraws the firm's bid
    received_at: datetime
    # Chosen by the sender, so that a retry is harmless and a changed retry is refused.
    request_id: str = field(default_factory=lambda: uuid4().hex)
    replaces: int | None = None
    slips_confirmed: bool = False
    channel: str = Channel.API

    def stored_lines(self) -> list[Json]:
        return [
            {"bid": number_text(line.bid)}
            | ({} if line.ask is None else {"ask": number_text(line.ask)})
            | ({"all_or_nothing": True} if line.all_or_nothing else {"units": line.size})
            for line in self.lines
        ]


def lock_bids(auction: Auction) -> None:
    lock(f"auction-{auction.pk}")


def check_lines(auction: Auction, lines: list[Line]) -> None:
    """Nothing here may depend on a secret unit count."""
    if len(lines) > limits.BID_LINES:
        raise Invalid.at("lines", f"A bid has at most {limits.BID_LINES} lines.")
    most, problems = auction.known_units or limits.UNITS, []
    largest = Decimal(limits.LARGEST_WHOLE).scaleb(-minor_places(auction.currency))
    for row, line in enumerate(lines, start=1):
        problems += [
            Problem(name, cause, row) for name, cause in shape_problems(line, auction.calc_format)
        ]
        if line.size > most or (line.all_or_nothing and line.units not in (None, most)):
            problems.append(
                Problem("units", f"is at most {most:,}; all-or-nothing leaves it out", row)
            )
        if line.ask is not None and not auction.is_two_sided:
            problems.append(Problem("ask", "this auction takes bids only", row))
        for name, price in (("bid", line.bid), ("ask", line.price("ask"))):
            if abs(price) * line.size >= largest or price != round(price, PRICE_PLACES):
                problems.append(
                    Problem(name, f"is too large, or has over {PRICE_PLACES} decimals", row)
                )
    if problems:
        raise Invalid(problems)


def slips(auction: Auction, lines: list[Line]) -> list[str]:
    factor = Decimal(auction.case.frozen_rules["auctions"]["parameters"]["slip_factor"])
    return likely_slips(lines, auction.guide, factor, auction.max_spread or auction.distance)


def check_open(auction: Auction, at: datetime) -> None:
    if auction.state == Auction.State.CANCELLED:
        raise Refused("This auction was cancelled.")
    if at > auction.closes_at:
        raise Refused(
            f"Too late: received {moment(at)}, and the deadline was {moment(auction.closes_at)}."
        )
    if auction.state != Auction.State.OPEN:
        raise Refused("This auction is not open.")


def _check(auction: Auction, bid: Bid) -> None:
    check_lines(auction, bid.lines)
    if not bid.slips_confirmed and (doubts := slips(auction, bid.lines)):
        raise Invalid(Problem("confirm", f"{doubt} Confirm it if it is meant.") for doubt in doubts)


def submit(by: User, invitation: Invitation, bid: Bid) -> Submission | PendingBid:
    access.require_bidder(by, invitation)
    _check(invitation.auction, bid)
    if invitation.firm.bids_need_approval:
        return _hold(by, invitation, bid, None)
    return _accept(by, invitation, bid)


def key_by_telephone(
    by: User, invitation: Invitation, bid: Bid, approver: User
) -> Submission | PendingBid:
    if approver == by or not (by.manages_defaults and approver.manages_defaults):
        raise Invalid.at("approver", "A second staff member must approve a telephone bid.")
    _check(invitation.auction, bid)
    return _hold(by, invitation, bid, approver)


def _retried(earlier: Sent, bid: Bid) -> Sent:
    if keys.unseal(earlier.sealed)["lines"] != bid.stored_lines():
        raise Refused("This request id was already used for a different bid. Use a new one.")
    return earlier


def _check_acceptable(by: User, auction: Auction, bid: Bid, standing: Standing) -> None:
    auction.state, auction.closes_at, version = (
        standing.state,
        standing.closes_at,
        standing.version or 0,
    )
    check_open(auction, bid.received_at)
    if not (
        standing.last_user in (None, by.pk) if bid.replaces is None else bid.replaces == version
    ):
        raise Refused(
            f"Your firm's bid is now at version {version}, which you may not have seen. "
            f"Look at it, then send yours again as replacing version {version}."
        )


def _locked_standing(invitation: Invitation, bid: Bid) -> Standing:
    lock_bids(invitation.auction)
    return Standing(*_standing_row(invitation.pk, bid.request_id)[0])


def _accept(by: User, invitation: Invitation, bid: Bid, note: str = "") -> Submission:
    auction = invitation.auction
    content = {"salt": secrets.token_hex(32), "lines": bid.stored_lines()}
    submission = Submission(
        auction=auction,
        invitation=invitation,
        request_id=bid.request_id,
        received_at=bid.received_at,
        user=by,
        channel=bid.channel,
        withdrawn=not bid.lines,
        sealed=keys.seal(content),
        commitment=digest(content),
    )
    with transaction.atomic():
        standing = _locked_standing(invitation, bid)
        if standing.same_request:
            return _retried(Submission.objects.get(pk=standing.same_request), bid)
        _check_acceptable(by, auction, bid, standing)
        submission.version, submission.place = (
            (standing.version or 0) + 1,
            (standing.head_place or 0) + 1,
        )
        previous = standing.head_link
        submission.link = link_for(
            previous or digest(auction.commitment["content"]), submission.entry
        )
        signature = keys.sign({"entry": submission.entry, "link": submission.link})
        submission.public_key, submission.signature = signature["public_key"], signature["value"]
        submission.save(force_insert=True)
        verb = "bid" if bid.lines else "withdrew"
        _log(
            by,
            invitation,
            "bid.received",
            f"{verb} by {bid.channel}, version {submission.version}.{note}",
        )
    return submission


def _log(by: User, invitation: Invitation, action: str, text: str) -> None:
    # Outside the case's chain, whose lock a bid must not wait for.
    auction = invitation.auction
    Event.objects.create(
        book=auction.book,
        case_number=auction.case_id,
        at=auction.book.now(),
        actor=by.username,
        action=action,
        text=f"{auction}: {invitation.firm.code} {text}",
    )
    refresh_bidders(invitation)


def _hold(
    by: User, invitation: Invitation, bid: Bid, approver: User | None
) -> Submission | PendingBid:
    with transaction.atomic():
        standing = _locked_standing(invitation, bid)
        if standing.same_request:
            return _retried(Submission.objects.get(pk=standing.same_request), bid)
        if same := invitation.pending_bids.filter(request_id=bid.request_id).first():
            if same.decided:
                raise Refused("The bid with this request id was discarded. Use a new one.")
            return _retried(same, bid)
        # A caller on the telephone speaks for the firm, whatever it has sent before.
        seen = replace(bid, replaces=standing.version or 0) if approver else bid
        _check_acceptable(by, invitation.auction, seen, standing)
        pending = invitation.pending_bids.create(
            request_id=bid.request_id,
            entered_by=by,
            entered_at=bid.received_at,
            approver=approver,
            channel=bid.channel,
            replaces=standing.version or 0,
            sealed=keys.seal({"lines": bid.stored_lines()}),
        )
        _log(by, invitation, "bid.entered", f"has a {bid.channel} bid that awaits a second person.")
        return pending


def check_approver(by: User, pending: PendingBid) -> None:
    if by.pk == pending.entered_by_id:
        raise Forbidden("You entered this bid, so a second person must approve it.")
    invitation = pending.invitation
    colleague = pending.approver is None and access.sees_prices(by, invitation)
    if not (colleague or by == pending.approver) or has_seen(by, invitation.auction.portfolio_id):
        raise Forbidden("You cannot approve this bid.")


def decide(by: User, pending: PendingBid, *, approve: bool, at: datetime) -> None:
    """An approved bid counts from the time of its approval."""
    invitation = pending.invitation
    with transaction.atomic():
        lock_bids(invitation.auction)
        if not PendingBid.objects.filter(pk=pending.pk, decided=False).update(decided=True):
            raise Refused("This bid has already been decided.")
        if not approve:
            return _log(by, invitation, "bid.discarded", "had an unapproved bid discarded.")
        check_approver(by, pending)
        lines = access.lines_of(keys.unseal(pending.sealed))
        bid = Bid(lines, at, pending.request_id, pending.replaces, channel=pending.channel)
        _accept(pending.entered_by, invitation, bid, f" Approved by {by}.")
