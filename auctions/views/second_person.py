"""A bid that a second person must approve: a colleague, or staff for a telephone bid."""

from collections.abc import Iterator

from auctions import access
from auctions.models import PendingBid
from auctions.services import bidding, chain
from auctions.views.ladders import ladder_table
from auctions.views.sending import acknowledgement
from dmp.core.documents import Json
from dmp.store import keys
from dmp.web.blocks import Block, Buttons, Facts, Note
from dmp.web.doors import MEMBERS, STAFF, Done, Operation, Page, Subject, subjects
from dmp.web.values import Deadline

subjects.add("pending", Subject(access.pending_bids))


def pending_blocks(pending: PendingBid, title: str = "Lines") -> Iterator[Block]:
    auction = pending.invitation.auction
    lines = access.lines_of(keys.unseal(pending.sealed))
    yield Facts(
        {
            "For": pending.invitation,
            "Entered by": pending.entered_by,
            "Deadline": Deadline(auction.closes_at),
        }
    )
    yield from (Note(doubt, "bad") for doubt in bidding.slips(auction, lines))
    yield ladder_table(title, auction, lines)


class PendingBidPage(Page):
    route = "invitations/pending/<pending>/"
    heading = "A bid that awaits a second person"
    who = STAFF | MEMBERS
    pending: PendingBid

    def blocks(self) -> Iterator[Block]:
        yield from pending_blocks(self.pending)
        yield Buttons(self.button(ApproveBid), self.button(DiscardBid))


class DecideBid(Operation):
    who = STAFF | MEMBERS
    token_scope = "bid"
    pending: PendingBid

    def blocks(self) -> Iterator[Block]:
        return pending_blocks(self.pending)

    def back(self) -> str:
        return self.pending.invitation.get_absolute_url()


class ApproveBid(DecideBid):
    route = "invitations/pending/<pending>/approve/"
    heading = "Approve and send"

    def check(self) -> None:
        bidding.check_approver(self.user, self.pending)
        chain.check_open(self.pending.invitation.auction, self.book.now())

    def run(self, data: Json) -> Done:
        return acknowledgement(bidding.approve(self.user, self.pending, self.received_at))


class DiscardBid(DecideBid):
    route = "invitations/pending/<pending>/discard/"
    heading = "Discard"

    def run(self, data: Json) -> None:
        bidding.discard(self.user, self.pending)
