"""Bidders: confirming and approving the bids for all the lots of a batch."""

import json
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import cached_property
from typing import Any
from uuid import UUID, uuid4

from django import forms
from pydantic import RootModel

from auctions import access
from auctions.models import Batch, Invitation, PendingBid, Submission
from auctions.rules.document import Line
from auctions.rules.sealed import spelled
from auctions.services import batch_bidding, bidding, chain
from auctions.services.bid_advice import shortfall, warnings
from auctions.views.ladders import own_ladder
from auctions.views.obligations import whose_bid
from auctions.views.second_person import pending_blocks
from auctions.views.sending import (
    Confirmation,
    Lines,
    Sending,
    acknowledgement,
    as_cells,
    bid_from,
    check_can_bid,
    replaces_waiting,
)
from dmp.core import limits
from dmp.core.documents import Document, Json, Whole, parse
from dmp.core.errors import Invalid, Refused
from dmp.core.words import counted
from dmp.web import fields
from dmp.web.blocks import Block, Note
from dmp.web.doors import MEMBERS, Done, Operation
from dmp.web.values import moment

ENTRY_FORM = "invitations/<invitation>/batch/enter/"


class LotBid(Document):
    invitation: UUID
    lines: list[Line]
    replaces: Whole | None = None


class LotBids(Lines):
    schema = {
        "type": "array",
        "items": {
            "type": "object",
            "required": ["invitation", "lines"],
            "properties": {
                "invitation": {"type": "string"},
                "lines": Lines.schema,
                "replaces": {"type": "integer"},
            },
        },
    }

    def read(self, given: Any) -> Any:
        return parse(RootModel[list[LotBid]], given).root


def cell_prefix(invitation: Invitation) -> str:
    """By the auction's number, which holds while other lots close or are cancelled."""
    return f"lot{invitation.auction.number}_"


class InBatch(Operation):
    """Reached by any one of the bidder's invitations in the batch."""

    who = MEMBERS
    token_scope = "bid"
    bound = limits.BID
    invitation: Invitation

    @property
    def batch(self) -> Batch:
        if not (batch := self.invitation.auction.batch):
            raise Refused("This auction is in no batch.")
        return batch

    def title(self) -> str:
        return f"{self.heading}: {self.batch} for {self.invitation.code}"

    def back(self) -> str:
        return self.batch.bidders_url

    @cached_property
    def own(self) -> list[Invitation]:
        """Of this one firm, for itself or for this one member."""
        held = access.batch_invitations(self.user, self.batch)
        return list(held.filter(firm=self.invitation.firm_id, via=self.invitation.via_id))

    @cached_property
    def barred(self) -> dict[Invitation, Refused]:
        found = {}
        for each in self.own:
            try:
                check_can_bid(self.user, each, self.received_at)
            except Refused as refusal:
                found[each] = refusal
        return found

    @cached_property
    def open(self) -> list[Invitation]:
        return [each for each in self.own if each not in self.barred]

    def check(self) -> None:
        if not self.open:
            raise self.barred[self.own[-1]]

    def review(self, bids: Mapping[Invitation, LotBid]) -> Iterator[Block]:
        yield Note("Not sent yet. Check them, then confirm before the deadline.", "next")
        yield from whose_bid(self.user, self.invitation)
        confirmed, cells, doubts = [], dict[str, Any](), []
        for each in self.own:
            auction = each.auction
            if each in self.barred:
                if each in bids:
                    yield Note(f"Your bid for {auction} is left out. {self.barred[each]}", "bad")
                continue
            versions = each.submissions.count()
            standing = access.standing_bid(self.user, each)
            lines = bids[each].lines if each in bids else standing
            cells |= {cell_prefix(each) + name: value for name, value in as_cells(lines).items()}
            cells[f"{cell_prefix(each)}replaces"] = versions
            if each not in bids:
                yield _untouched(each, standing)
                continue
            if versions > (bids[each].replaces or 0):
                yield Note(f"Your firm has since bid for {auction}. Confirming replaces it.", "bad")
                yield own_ladder(f"The bid that stands: {auction}", each, standing)
            if short := shortfall(each, lines):
                yield Note(f"{auction}: {short}", "bad")
            yield from replaces_waiting(self.user, each, f"{auction}: ")
            yield own_ladder(str(auction), each, lines)
            stored = spelled(lines)
            confirmed.append({"invitation": str(each.pk), "lines": stored, "replaces": versions})
            doubts += [f"{auction}: {doubt}" for doubt in bidding.slips(auction, lines)]
        if not confirmed:
            raise Refused(f"Nothing was sent. {' '.join({str(self.barred[e]) for e in bids})}")
        yield Confirmation(
            self.invitation,
            {"bids": json.dumps(confirmed), "request_id": uuid4().hex},
            cells,
            doubts,
            self.batch,
        )

    def acknowledged(self, sent: list[Submission | PendingBid], more: Mapping[UUID, Json]) -> Done:
        answers, taken = [], [each for each in sent if isinstance(each, Submission)]
        for each in sent:
            own = (
                acknowledgement(each).data if isinstance(each, Submission) else {"id": str(each.pk)}
            )
            lot = {"invitation": str(each.invitation_id)} | more.get(each.invitation_id, {})
            answers.append(lot | own)
        said = []
        if taken:
            at = moment(taken[0].received_at)
            said.append(f"Received {at}: {counted(len(taken), 'bid')}, each with its receipt.")
        said += [
            f"For {each.auction}, version {each.overtaken_by} was received later, and stands."
            for each in taken
            if each.overtaken_by
        ]
        if waiting := len(sent) - len(taken):
            said.append(f"Not sent yet: a colleague must approve {counted(waiting, 'bid')}.")
        return Done(" ".join(said), self.back(), {"bids": answers})


def _untouched(invitation: Invitation, standing: list[Line]) -> Note:
    auction = invitation.auction
    if standing:
        return Note(f"{auction}: your earlier bid stands. To withdraw it, open that lot.")
    if invitation.min_units:
        return Note(f"{auction}: no bid. {shortfall(invitation, [])}", "bad")
    return Note(f"{auction}: no bid, and none is required.")


class SubmitBids(InBatch):
    """Each lot's lines replace your firm's whole bid for that lot, and other lots stay as they
    are. If one is refused, none is taken. Any of the firm's invitations in the batch leads here."""

    route = "invitations/<invitation>/batch/bids/"
    heading = "Confirm the bids"
    resumed_at = ENTRY_FORM
    bids = LotBids()
    confirm = fields.Flag(label="I have checked the signs and sizes")
    request_id = Sending.base_fields["request_id"]

    def run(self, data: Json) -> Done:
        own = {each.pk: each for each in self.own}
        if unknown := [str(e.invitation) for e in data["bids"] if e.invitation not in own]:
            raise Invalid.at("bids", f"{unknown[0]} is no invitation of this bidder in this batch.")
        wanted = {own[each.invitation]: each for each in data["bids"]}
        if len(wanted) < len(data["bids"]):
            raise Invalid.at("bids", "An invitation is named twice.")
        bids = {
            each: bid_from(self, bid.lines, data | {"replaces": bid.replaces})
            for each, bid in wanted.items()
        }
        try:
            sent = batch_bidding.submit(self.user, self.batch, bids)
        except Refused as refusal:
            # A lot was cancelled, or a colleague bid: one more click sends what can be sent.
            if self.api or not (isinstance(refusal, chain.Outdated) or self.barred.keys() & wanted):
                raise
            return Done(blocks=list(self.review(wanted)))
        told = {e.pk: {"warnings": warnings(e, bid.lines)} for e, bid in wanted.items()}
        return self.acknowledged(sent, told)


class ApproveBids(InBatch):
    """Sends the bids that a colleague entered. They count from now."""

    route = "invitations/<invitation>/batch/approve/"
    heading = "Approve and send all"
    waiting = fields.PickMany(
        lambda door: PendingBid.objects.filter(pk__in=[each.pk for each in door.pending]),
        by="pk",
        widget=forms.MultipleHiddenInput,
        error_messages={
            "invalid_choice": "A bid was decided or amended meanwhile. Open this again."
        },
    )

    @cached_property
    def pending(self) -> list[PendingBid]:
        """The latest for each lot, of those that this user may approve."""
        found = {}
        waiting = access.pending_bids(self.user).filter(invitation__in=self.own)
        for each in waiting.order_by("invitation__auction__number", "entered_at"):
            with suppress(Refused):
                bidding.check_approver(self.user, each)
                chain.check_open(each.invitation.auction, self.received_at)
                found[each.invitation_id] = each
        return list(found.values())

    def check(self) -> None:
        if not self.pending:
            raise Refused("No bid awaits your approval.")

    def defaults(self) -> Json:
        return {} if self.api else {"waiting": [each.pk for each in self.pending]}

    def blocks(self) -> Iterator[Block]:
        for each in self.pending:
            yield from pending_blocks(each, str(each.invitation.auction), self.user)

    def run(self, data: Json) -> Done:
        sent = batch_bidding.approve(self.user, data["waiting"], self.received_at)
        return self.acknowledged([*sent], {})
