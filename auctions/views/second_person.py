"""A bid that a second person must approve: a colleague, or staff for a telephone bid."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Self

from django.http import Http404, HttpRequest

from auctions import access
from auctions.models import PendingBid
from auctions.services import bidding, chain, pending_bids
from auctions.services.bid_advice import units_short
from auctions.views.ladder_form import EnterBid
from auctions.views.ladders import own_ladder
from auctions.views.sending import acknowledgement, as_cells
from dmp.core.documents import Json
from dmp.core.errors import Refused
from dmp.core.words import counted
from dmp.users.models import User
from dmp.web.blocks import Block, Buttons, Facts, Note, Submit
from dmp.web.doors import MEMBERS, STAFF, Done, Door, Operation, Page, Subject, subjects
from dmp.web.layout import Drawn, Undrawn
from dmp.web.values import API, Button, Deadline, moment

subjects.add("pending", Subject(access.entered_bids))


def pending_blocks(
    pending: PendingBid, title: str = "Lines", reader: User | None = None
) -> Iterator[Block]:
    """With a `reader` who may see it, also the bid that this one replaces."""
    invitation, auction = pending.invitation, pending.invitation.auction
    lines, latest = access.unseal(pending).lines, invitation.submissions.last()
    standing = latest if latest and not latest.withdrawn else None
    yield Drawn(_warnings(pending))
    replaced = standing and f"Version {standing.version}, received {moment(standing.received_at)}"
    yield Facts(
        {
            "For": invitation,
            "Entered by": pending.entered_by,
            "Deadline": Deadline(auction.closes_at),
            "The firm's minimum": counted(invitation.min_units, "unit"),
            "Guide value": f"{auction.money(auction.guide)} a unit",
            "Replaces": replaced or "Nothing: the firm has no bid in",
        }
    )
    yield from (Note(doubt, "bad") for doubt in bidding.slips(auction, lines))
    table = own_ladder(title, invitation, lines)
    yield table if lines else Undrawn(table)
    if reader and (before := access.standing_bid(reader, invitation)):
        named = "The bid that stands" + (f": {title}" if title != "Lines" else "")
        yield own_ladder(named, invitation, before)


def _warnings(pending: PendingBid) -> Iterator[Note]:
    lines = access.unseal(pending).lines
    if not lines:
        yield Note(
            "This asks to withdraw the firm's bid, which stands until it is approved.", "warn"
        )
    if author := pending_bids.about_its_author(pending):
        yield Note(f"{author} Approve it only if it is still meant.", "bad")
    if short := units_short(pending.invitation, lines):
        yield Note(f"This leaves the firm {counted(short, 'unit')} short of its minimum.", "bad")


class OnPendingBid(Door):
    who = STAFF | MEMBERS
    pending: PendingBid

    @classmethod
    def enter(cls, request: HttpRequest, user: User, keys: Mapping[str, str]) -> Self:
        """To `/api/v1/`, a bid that was approved or discarded is gone."""
        door = super().enter(request, user, keys)
        settled = door.pending.decided and door.pending.decision != PendingBid.Decision.REPLACED
        if settled and request.path.startswith(API):
            raise Http404
        return door


class PendingBidPage(OnPendingBid, Page):
    route = "invitations/pending/<pending>/"
    heading = "A bid that awaits a second person"
    who = OnPendingBid.who

    def title(self) -> str:
        if self.request.path.startswith(API):
            return self.heading
        return f"A {pending_bids.noun_for(self.pending)} for a second person to approve"

    def objects(self) -> Json:
        """With the invitation, whose changes redraw this page."""
        return super().objects() | {"invitation": self.pending.invitation}

    def blocks(self) -> Iterator[Block]:
        pending = self.pending
        if not (fate := pending_bids.what_became_of(pending)):
            yield from self.to_decide()
            return
        yield Drawn(self.afterwards(fate))
        yield Undrawn([Facts({"Outcome": fate}), *(() if pending.decided else self.to_decide())])

    def to_decide(self) -> Iterator[Block]:
        yield from pending_blocks(self.pending, reader=self.user)
        yield Buttons(self.button(ApproveBid), self.button(DiscardBid))

    def afterwards(self, fate: str) -> Iterator[Block]:
        """Staff who took a telephone bid do not see its prices again."""
        pending, invitation = self.pending, self.pending.invitation
        was_sent = pending.decision == PendingBid.Decision.APPROVED
        yield Note(fate, "good" if was_sent else "warn")
        lines = [] if self.user.is_staff else access.unseal(pending).lines
        whole = invitation.auction if self.user.is_staff else invitation
        yield Buttons(Button("Back to the auction", whole.get_absolute_url()))
        if not lines:
            return
        yield own_ladder("The lines that were entered", invitation, lines)
        again = self.button(EnterBid, "Enter these lines again")
        if again and not (again.blocked or was_sent):
            seen = {"replaces": invitation.submissions.count(), "change": ""}
            yield Submit(again, as_cells(lines) | seen)


class DecideBid(OnPendingBid, Operation):
    who = OnPendingBid.who
    token_scope = "bid"

    def check(self) -> None:
        if self.pending.decided:
            raise Refused(pending_bids.what_became_of(self.pending))

    def blocks(self) -> Iterator[Block]:
        return pending_blocks(self.pending, reader=self.user)

    def back(self) -> str:
        return self.pending.invitation.get_absolute_url()


class ApproveBid(DecideBid):
    route = "invitations/pending/<pending>/approve/"
    heading = "Approve and send"

    def check(self) -> None:
        super().check()
        bidding.check_approver(self.user, self.pending)
        chain.check_open(self.pending.invitation.auction, self.book.now())
        if overtaken := pending_bids.why_overtaken(self.pending):
            raise Refused(overtaken)

    def run(self, data: Json) -> Done:
        done = acknowledgement(bidding.approve(self.user, self.pending, self.received_at))
        author = pending_bids.about_its_author(self.pending)
        return replace(done, data=done.data | {"warnings": [author]}) if author else done


class DiscardBid(DecideBid):
    route = "invitations/pending/<pending>/discard/"
    heading = "Discard"

    def run(self, data: Json) -> None:
        bidding.discard(self.user, self.pending)
