"""Taking a bid. It is acknowledged only once it is committed."""

import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import datetime
from decimal import Decimal
from functools import lru_cache
from typing import Protocol, TypeVar
from uuid import uuid4

from django.db import transaction

from auctions import access
from auctions.models import Auction, Invitation, PendingBid, Submission
from auctions.models.bids import Channel
from auctions.rules.advice import likely_slips
from auctions.rules.document import Line
from auctions.rules.formats import Format
from auctions.rules.sealed import SealedBid, spelled
from auctions.services import chain, pending_bids
from auctions.services.telling import tell_firm
from dmp.committees.access import has_seen
from dmp.core import limits
from dmp.core.documents import Json
from dmp.core.errors import Forbidden, Invalid, Problem, Refused
from dmp.core.money import minor_places
from dmp.core.signatures import digest
from dmp.notices.services import Message, queue_mail
from dmp.store import keys
from dmp.users.models import User

PRICE_PLACES = 10
Sent = TypeVar("Sent", Submission, PendingBid)


class RequestIdReused(Refused):
    """It names an earlier bid, with other lines."""


@dataclass(frozen=True)
class Bid:
    lines: list[Line]  # none withdraws the firm's bid
    received_at: datetime
    # Chosen by the sender, so that a retry is harmless and a changed retry is refused.
    request_id: str = field(default_factory=lambda: uuid4().hex)
    replaces: int | None = None
    slips_confirmed: bool = False
    channel: str = Channel.API
    # `time.monotonic()` at the stamp. Without this or `replaces`, the stamp is taken on trust.
    arrived: float | None = None

    def stored_lines(self) -> list[Json]:
        """Released: `spelled`."""
        return spelled(self.lines)


class Offered(Protocol):
    """What decides the shape of a ladder: an auction, or a lot to practise on."""

    @property
    def mechanism(self) -> Format: ...
    @property
    def currency(self) -> str: ...
    @property
    def known_units(self) -> int | None: ...
    @property
    def is_two_sided(self) -> bool: ...


def check_lines(auction: Offered, lines: list[Line]) -> None:
    """Nothing here may depend on a secret unit count."""
    if len(lines) > limits.BID_LINES:
        raise Invalid.at("lines", f"A bid has at most {limits.BID_LINES} lines.")
    problems = [
        Problem(name, cause, row)
        for row, line in enumerate(lines, start=1)
        for name, cause in _line_problems(auction, line)
    ]
    if problems:
        raise Invalid(problems)


def _line_problems(auction: Offered, line: Line) -> Iterator[tuple[str, str]]:
    yield from auction.mechanism.shape_problems(line)
    most = auction.known_units or limits.UNITS
    if line.all_or_nothing and line.units not in (None, most):
        yield "units", "an all-or-nothing line prices every unit, so leave it empty"
    elif line.size > most:
        yield "units", f"is at most {most:,}"
    if line.ask is not None and not auction.is_two_sided:
        yield "ask", "this auction takes bids only"
    largest = Decimal(limits.LARGEST_WHOLE).scaleb(-minor_places(auction.currency))
    units = most if line.all_or_nothing else line.size
    for name, price in (("bid", line.bid), ("ask", line.ask or Decimal(0))):
        if abs(price) * units >= largest or price != round(price, PRICE_PLACES):
            yield name, f"is too large, or has over {PRICE_PLACES} decimals"


@lru_cache(maxsize=100)
def _slip_factor(auction: Auction) -> Decimal:
    """A case's rules are frozen, and too slow to read for every bid."""
    return auction.rules.slip_factor


def slips(auction: Auction, lines: list[Line]) -> list[str]:
    factor = _slip_factor(auction)
    return likely_slips(lines, auction.guide, factor, auction.max_spread or auction.distance)


def check_taking_part(invitation: Invitation) -> None:
    if reason := access.why_void(invitation):
        raise Refused(reason)


def _check(invitation: Invitation, bid: Bid) -> None:
    auction = invitation.auction
    check_taking_part(invitation)
    check_lines(auction, bid.lines)
    if not bid.slips_confirmed and (doubts := slips(auction, bid.lines)):
        raise Invalid(Problem("confirm", f"{doubt} Confirm it if it is meant.") for doubt in doubts)


def submit(by: User, invitation: Invitation, bid: Bid) -> Submission | PendingBid:
    access.require_bidder(by, invitation)
    _check(invitation, bid)
    if invitation.firm.bids_need_approval:
        return _hold(by, invitation, bid, None)
    return _accept(by, invitation, bid)


def key_by_telephone(
    by: User, invitation: Invitation, bid: Bid, approver: User
) -> Submission | PendingBid:
    if approver == by or not (by.manages_defaults and approver.manages_defaults):
        raise Invalid.at("approver", "A second staff member must approve a telephone bid.")
    _check(invitation, bid)
    return _hold(by, invitation, bid, approver)


def _retried(earlier: Sent, bid: Bid) -> Sent:
    if not access.unseal(earlier).has(bid.lines):
        raise RequestIdReused(
            "This request id was already used for a different bid. Use a new one."
        )
    earlier.is_retry = True
    return earlier


def _accept(by: User, invitation: Invitation, bid: Bid, note: str = "") -> Submission:
    content = SealedBid(bid.lines, secrets.token_hex(32)).as_json()
    submission = Submission(
        auction=invitation.auction,
        invitation=invitation,
        request_id=bid.request_id,
        received_at=bid.received_at,
        user=by,
        channel=bid.channel,
        withdrawn=not bid.lines,
        sealed=keys.seal(content),
        commitment=digest(content),
    )
    submission.content = content
    stored = chain.append(chain.Arrival(submission, bid.replaces, note, bid.arrived))
    return stored if stored is submission else _retried(stored, bid)


def _hold(
    by: User, invitation: Invitation, bid: Bid, approver: User | None
) -> Submission | PendingBid:
    with transaction.atomic():
        [standing] = chain.locked_standings(invitation.auction, {invitation.pk: ""}).values()
        if earlier := chain.sent_before(invitation, bid.request_id):
            return _retried(earlier, bid)
        if same := invitation.pending_bids.filter(request_id=bid.request_id).first():
            if same.decided:
                fate = same.decision or "discarded"
                raise Refused(f"The bid with this request id was {fate}. Use a new one.")
            return _retried(same, bid)
        # A caller on the telephone speaks for the firm, whatever it has sent before.
        standing.check(by, bid.received_at, (standing.version or 0) if approver else bid.replaces)
        # A waiting telephone bid and the firm's own waiting bid never replace each other.
        alike = invitation.pending_bids.waiting().filter(approver__isnull=approver is None)
        amends = alike.decide(PendingBid.Decision.REPLACED, by, bid.received_at)
        pending = invitation.pending_bids.create(
            request_id=bid.request_id,
            entered_by=by,
            entered_at=bid.received_at,
            approver=approver,
            channel=bid.channel,
            replaces=standing.version or 0,
            sealed=keys.seal(SealedBid(bid.lines).as_json()),
        )
        text = f"has a {bid.channel} bid that awaits a second person."
        text += " It replaces the one that waited." if amends else ""
        chain.record(by, invitation, "bid.entered", text)
        _ask_for_approval(pending)
        return pending


def _ask_for_approval(pending: PendingBid) -> None:
    invitation = pending.invitation
    if pending.approver is None:
        tell_firm(invitation, "Approval needed", "A bid awaits a second person.")
        return
    text = f"A bid awaits {pending.approver}."
    told = Message(f"Approval needed: {invitation}", text, pending.get_absolute_url())
    queue_mail(invitation.book, [(pending.approver, told)])


def check_approver(by: User, pending: PendingBid) -> None:
    if by.pk == pending.entered_by_id:
        raise Forbidden("You entered this bid, so a second person must approve it.")
    invitation = pending.invitation
    colleague = pending.approver is None and access.sees_prices(by, invitation)
    if not (colleague or by == pending.approver) or has_seen(by, invitation.auction.portfolio_id):
        raise Forbidden("You cannot approve this bid.")


def approve(by: User, pending: PendingBid, at: datetime) -> Submission:
    """An approved bid counts from the time of its approval."""
    check_approver(by, pending)
    check_taking_part(pending.invitation)
    lines = access.unseal(pending).lines
    bid = Bid(lines, at, pending.request_id, pending.replaces, channel=pending.channel)
    with _deciding(pending, PendingBid.Decision.APPROVED, by):
        if overtaken := pending_bids.why_overtaken(pending):
            raise chain.Outdated(overtaken)
        note = f" Approved by {by}. {pending_bids.about_its_author(pending)}".rstrip()
        sent = _accept(pending.entered_by, pending.invitation, bid, note)
        if pending.channel == Channel.TELEPHONE:
            text = f"CCP staff keyed your bid as {sent}. Check it before the deadline."
            tell_firm(pending.invitation, "Telephone bid", text)
        return sent


def discard(by: User, pending: PendingBid) -> None:
    with _deciding(pending, PendingBid.Decision.DISCARDED, by):
        text = "had an unapproved bid discarded."
        chain.record(by, pending.invitation, "bid.discarded", text)
        tell_firm(pending.invitation, "Not sent", "A bid that awaited approval was discarded.")


@contextmanager
def _deciding(pending: PendingBid, decision: PendingBid.Decision, by: User) -> Iterator[None]:
    with transaction.atomic():
        chain.lock_bids(pending.invitation.auction)
        if not PendingBid.objects.filter(pk=pending.pk).decide(decision, by, pending.book.now()):
            pending.refresh_from_db()
            raise Refused(pending_bids.what_became_of(pending))
        yield
