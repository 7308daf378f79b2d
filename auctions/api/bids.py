"""Bidders: sending, amending and withdrawing a bid, and a second person's approval.

The routes are v1's, by which the server knows a bid before Django sees it: see `dmp.config.intake`,
`dmp.config.lanes` and `dmp.jobs.failures`.
"""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from datetime import datetime
from enum import StrEnum
from typing import Annotated
from uuid import uuid4

from django.db.models import QuerySet
from pydantic import Field

from auctions import access
from auctions.api.receipts import Receipt, SealedContent, SealedLine
from auctions.api.setup import Units
from auctions.models import Invitation, PendingBid, Submission
from auctions.models.bids import Channel
from auctions.rules.sealed import spelled
from auctions.rules.terms import Line as Priced
from auctions.services import batch_bidding, batches, bidding, chain, pending_bids
from auctions.services.bid_advice import units_short, warnings
from dmp.api.endpoints import Call, get, listing, paged, pick, post
from dmp.api.errors import ErrorCode, Unconfirmed, refusal_codes, under
from dmp.api.lists import Paging, page_from
from dmp.api.shapes import Body, Doubtful, Figure, From, Id, Line, Shape
from dmp.core import limits
from dmp.core.documents import Json, require_unique
from dmp.core.errors import Invalid, Problem, Refused
from dmp.core.signatures import digest
from dmp.notices.safeguards import mark_of
from dmp.users.models import User
from dmp.web import arrival
from dmp.web.doors import MEMBERS, STAFF

refusal_codes[chain.Outdated] = ErrorCode.OUTDATED
refusal_codes[chain.NotOpen] = ErrorCode.NOT_OPEN
refusal_codes[chain.TooLate] = ErrorCode.TOO_LATE
refusal_codes[bidding.RequestIdReused] = ErrorCode.KEY_REUSED

# A transaction of its own for the key would keep a bid from committing with others.
AS_A_BID: Json = {"who": MEMBERS, "scope": "bid", "bound": limits.BID, "keeps_own_keys": True}


class BidShape(Shape):
    """One version of a firm's whole bid. The one received last stands."""

    invitation_id: Id
    version: int
    received_at: datetime
    channel: Channel
    sent_by: str | None = Field(description="Null if CCP staff keyed it.")
    withdrawn: bool
    lines: list[SealedLine]
    receipt: Receipt


def _bid(sent: Submission, content: Json | None = None) -> BidShape:
    unsealed = SealedContent.model_validate(content or access.receipt_content(sent))
    return BidShape.of(
        sent,
        sent_by=None if sent.channel == Channel.TELEPHONE else sent.user.username,
        lines=unsealed.lines,
        receipt=sent.receipt | {"content": unsealed},
    )


class PendingBidState(StrEnum):
    WAITING = "waiting"
    APPROVED = "approved"
    DISCARDED = "discarded"
    REPLACED = "replaced"
    LAPSED = "lapsed"


def _state(pending: PendingBid) -> str:
    if not pending.decided:
        waits = PendingBid.objects.waiting().filter(pk=pending.pk).exists()
        return PendingBidState.WAITING if waits else PendingBidState.LAPSED
    # Release 0.1.0 did not note the decision.
    sent = chain.sent_before(pending.invitation, pending.request_id)
    return PendingBidState.APPROVED if sent else pending.decision or PendingBidState.DISCARDED


class PendingBidShape(Shape):
    """Not a bid until a second person approves it, before the deadline. Without lines it is a
    withdrawal."""

    id: Id
    invitation_id: Id
    state: PendingBidState
    entered_by: Annotated[str, From("entered_by.username")]
    entered_at: datetime
    channel: Channel
    lines: list[SealedLine] | None = Field(description="Staff see them only while it waits.")
    doubts: list[str]


def _pending(call: Call, pending: PendingBid) -> PendingBidShape:
    state = _state(pending)
    if call.user.is_staff and state != PendingBidState.WAITING:
        return PendingBidShape.of(pending, state=state, lines=None, doubts=[])
    lines = access.unseal(pending).lines
    doubts = bidding.slips(pending.invitation.auction, lines)
    doubts += filter(None, [pending_bids.about_its_author(pending)])
    return PendingBidShape.of(pending, state=state, lines=spelled(lines), doubts=doubts)


class Acknowledgement(Shape):
    """It has a `bid` once that is committed, or else a `pending` one, which does not count yet."""

    bid: BidShape | None
    pending: PendingBidShape | None
    units_short: int = Field(description="Of the firm's minimum, with these lines.")
    warnings: list[str] = Field(description="Lines that will not count, or a minimum not met.")


def _acknowledge(call: Call, sent: Submission | PendingBid, lines: list[Priced]) -> Acknowledgement:
    said = warnings(sent.invitation, lines)
    short = units_short(sent.invitation, lines)
    if sent.is_retry:
        call.mark_repeated()
    if isinstance(sent, PendingBid):
        pending = _pending(call, sent)
        return Acknowledgement(bid=None, pending=pending, units_short=short, warnings=said)
    if sent.overtaken_by:
        said.append(f"Version {sent.overtaken_by} was received later, and stands instead.")
    return Acknowledgement(bid=_bid(sent), pending=None, units_short=short, warnings=said)


class BidLine(Body):
    units: Units | None = None
    bid: Figure
    ask: Figure | None = None
    all_or_nothing: bool = False


class Replacing(Body):
    replaces: Annotated[int, Field(strict=True, ge=0)] | None = Field(
        None, description="The version that you saw. Needed to replace a colleague's bid."
    )


class Ladder(Replacing):
    lines: Annotated[list[BidLine], Field(min_length=1, max_length=limits.BID_LINES)]


def _priced(lines: list[BidLine]) -> list[Priced]:
    return [Priced(**vars(each)) for each in lines]


@contextmanager
def _naming_lines() -> Iterator[None]:
    """A line that the auction's format refuses is named by its path, as the schema names it."""
    try:
        yield
    except Invalid as error:
        raise Invalid(
            Problem(f"lines[{each.row - 1}].{each.field}", each.cause) if each.row else each
            for each in error.problems
        ) from None


class Checked(Doubtful):
    checked: bool = Field(False, description="Do not ask about a sign or size that looks wrong.")


class BidRequest(Checked, Ladder):
    pass


def _from_call(call: Call, lines: list[Priced], replaces: int | None) -> bidding.Bid:
    """The caller has asked about slips. A key belongs to its user, and a request id to the firm."""
    return bidding.Bid(
        lines,
        call.received_at,
        digest([call.user.pk, call.key]) if call.key else uuid4().hex,
        replaces,
        slips_confirmed=True,
        arrived=arrival.arrived(call.request),
    )


def _ask_about_slips(call: Call, body: Checked, bids: Mapping[Invitation, list[Priced]]) -> None:
    doubts = []
    for invitation, lines in () if body.checked else bids.items():
        auction = invitation.auction
        if slips := bidding.slips(auction, lines):
            access.require_bidder(call.user, invitation)
            bidding.check_lines(auction, lines)
            doubts += slips if len(bids) == 1 else [f"{auction}: {slip}" for slip in slips]
    if doubts and body.accept_doubts != mark_of(doubts):
        raise Unconfirmed(doubts, mark_of(doubts))


@post("invitations/<invitation>/bids/", **AS_A_BID)
def send_bid(call: Call, invitation: Invitation, body: BidRequest) -> Acknowledgement:
    """The lines replace your firm's whole bid, so this also amends one. A retry under the same
    `Idempotency-Key` gets the first receipt, even after the deadline."""
    lines = _priced(body.lines)
    with _naming_lines():
        _ask_about_slips(call, body, {invitation: lines})
        sent = bidding.submit(call.user, invitation, _from_call(call, lines, body.replaces))
    return _acknowledge(call, sent, lines)


@post("invitations/<invitation>/withdraw/", **AS_A_BID)
def withdraw_bid(call: Call, invitation: Invitation, body: Replacing) -> Acknowledgement:
    """Your firm will have no bid in this auction, unless it bids again before the deadline. It is
    taken even if none stands, since an earlier bid may still be on its way."""
    sent = bidding.submit(call.user, invitation, _from_call(call, [], body.replaces))
    return _acknowledge(call, sent, [])


@paged("invitations/<invitation>/bids/", BidShape, who=MEMBERS)
def list_own_bids(call: Call, invitation: Invitation, query: Paging) -> Shape:
    """Every version, in order of receipt. For the firm's bidders and Business Managers."""
    history = access.own_content(call.user, invitation)
    return page_from(BidShape, history, query, lambda each: _bid(*each))


class LotLadder(Ladder):
    invitation_id: Line


class BatchBidRequest(Checked):
    bids: Annotated[list[LotLadder], Field(min_length=1, max_length=batches.MOST_LOTS)]


class Acknowledgements(Shape):
    results: list[Acknowledgement]


@post("invitations/<invitation>/batch/bids/", **AS_A_BID)
def send_batch_bids(call: Call, invitation: Invitation, body: BatchBidRequest) -> Acknowledgements:
    """For several lots of a batch, by way of any one of your invitations in it. If one bid is
    refused, none is taken."""
    if not (batch := invitation.auction.batch):
        raise Refused("This auction is in no batch.")
    require_unique("bids", (each.invitation_id for each in body.bids))
    held = access.batch_invitations(call.user, batch)
    own = {str(e.pk): e for e in held.filter(firm=invitation.firm_id, via=invitation.via_id)}
    bids = {}
    for place, each in enumerate(body.bids):
        with under(f"bids[{place}]"), _naming_lines():
            if not (lot := own.get(each.invitation_id)):
                raise Invalid.at("invitation_id", "is no invitation of this bidder in this batch")
            bids[lot] = _from_call(call, _priced(each.lines), each.replaces)
            access.require_bidder(call.user, lot)
            bidding.check_lines(lot.auction, bids[lot].lines)
    _ask_about_slips(call, body, {each: bid.lines for each, bid in bids.items()})
    sent = {each.invitation_id: each for each in batch_bidding.submit(call.user, batch, bids)}
    answers = [_acknowledge(call, sent[each.pk], bid.lines) for each, bid in bids.items()]
    return Acknowledgements(results=answers)


class TelephoneBidRequest(Body):
    lines: Annotated[list[BidLine], Field(max_length=limits.BID_LINES)] = Field(
        description="Empty if the caller withdraws the firm's bid."
    )
    approver: Line = Field(description="Another staff member, who alone can approve it.")


@post("invitations/<invitation>/telephone/", who=STAFF, bound=limits.BID, keeps_own_keys=True)
def key_telephone_bid(
    call: Call, invitation: Invitation, body: TelephoneBidRequest
) -> Acknowledgement:
    """Only you and the approver see these prices. The bid counts from its approval."""
    approver = pick("approver", body.approver, User.active_staff(), "username")
    bid = replace(_from_call(call, _priced(body.lines), None), channel=Channel.TELEPHONE)
    with _naming_lines():
        sent = bidding.key_by_telephone(call.user, invitation, bid, approver)
    return _acknowledge(call, sent, bid.lines)


@listing(
    "invitations/<invitation>/pending-bids/",
    PendingBid,
    PendingBidShape,
    who=STAFF | MEMBERS,
    show=lambda call, rows: [_pending(call, each) for each in rows],
)
def list_pending_bids(call: Call, invitation: Invitation) -> QuerySet[PendingBid]:
    """Those that wait for a second person."""
    return access.pending_bids(call.user).filter(invitation=invitation)


@get("invitations/pending/<pending>/", who=STAFF | MEMBERS)
def get_pending_bid(call: Call, pending: PendingBid) -> PendingBidShape:
    return _pending(call, pending)


@post("invitations/pending/<pending>/approve/", who=STAFF | MEMBERS, scope="bid")
def approve_bid(call: Call, pending: PendingBid) -> Acknowledgement:
    """The bid counts from now. Whoever entered it cannot approve it."""
    sent = bidding.approve(call.user, pending, call.received_at)
    return _acknowledge(call, sent, access.unseal(pending).lines)


@post("invitations/pending/<pending>/discard/", who=STAFF | MEMBERS, scope="bid")
def discard_bid(call: Call, pending: PendingBid) -> PendingBidShape:
    bidding.discard(call.user, pending)
    pending.refresh_from_db()
    return _pending(call, pending)
