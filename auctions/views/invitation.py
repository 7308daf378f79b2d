"""Bidders: the page of one invitation."""

from collections.abc import Iterator
from functools import cached_property

from auctions import access
from auctions.models import Auction, Invitation, Submission
from auctions.services import closing, unit_risk
from auctions.services.telling import note_visit
from auctions.views import downloads, terms, unit
from auctions.views.desk import PREVIEW, Desk, how_to_price, version_row
from auctions.views.ladder_form import EnterBid
from auctions.views.ladders import own_ladder
from auctions.views.obligations import obligation, whose_bid
from auctions.views.own_result import own_result
from auctions.views.questions import Ask, announcement_notes, own_questions
from auctions.views.sending import Withdraw
from dmp.core.documents import Json
from dmp.core.errors import Refused
from dmp.jobs.views import job_failures
from dmp.web.blocks import Block, Buttons, Data, Facts, Note, Table, Working
from dmp.web.doors import ANYONE, Page
from dmp.web.values import Button, Deadline
from dmp.wording import Simulated, text


def _in_brief(line: Json) -> str:
    parts = ("all or nothing" if value is True else f"{key} {value}" for key, value in line.items())
    return ", ".join(parts)


class BidderPage(Page):
    """Staff see the same page as a preview, without the firm's bids."""

    route = "invitations/<invitation>/"
    heading = "An invitation to bid"
    who = ANYONE
    template = "auctions/desk.html"
    stylesheets = EnterBid.stylesheets
    invitation: Invitation

    def title(self) -> str:
        own = self.invitation
        return text(Simulated(own) if own.is_simulated else own)

    @cached_property
    def desk(self) -> Desk:
        return Desk(self, self.invitation)

    def screen(self) -> Iterator[Block]:
        note_visit(self.user, self.invitation, "opened_at")
        return self.desk.live()

    def entry(self) -> Json:
        """The bid form, or why this user has none. An auction that has ended needs neither."""
        if self.user.is_staff or not self.desk.is_running:
            return {}
        try:
            return {"form": EnterBid.beside(self)}
        except Refused as refusal:
            return {"barred": str(refusal)}

    def blocks(self) -> Iterator[Block]:
        """For programs and for files."""
        invitation = self.invitation
        note_visit(self.user, invitation, "opened_at")
        if self.user.is_staff:
            yield Note(PREVIEW)
        elif batch := invitation.auction.batch:
            yield Buttons(Button(f"All your lots in {batch}", batch.bidders_url))
        yield from announcement_notes(invitation)
        yield from job_failures(self, closing.close_auction, auction_id=str(invitation.auction_id))
        if invitation.auction.state in Auction.SEALED:
            yield from self.what_to_do()
        else:
            yield from own_result(self.user, invitation)
            yield Buttons(self.button(Ask))
        if access.sees_prices(self.user, invitation):
            yield from self.own_bids()
        yield from self.terms()
        yield from own_questions(invitation)
        yield Buttons(self.button(downloads.Commitment))
        yield Data(downloads.commitment(invitation.auction))

    def what_to_do(self) -> Iterator[Block]:
        if void := access.why_void(self.invitation):
            yield Note(void, "bad")
        yield from whose_bid(self.user, self.invitation)
        duty = obligation(self.user, self.invitation)
        yield Data({"your_obligation_in_full": duty.text})
        yield Facts(
            {
                "Your obligation": duty,
                "Time left": Deadline(self.invitation.auction.closes_at),
            }
        )
        yield Buttons(*map(self.button, (EnterBid, Withdraw, Ask)))

    def own_bids(self) -> Iterator[Block]:
        invitation = self.invitation
        if waiting := access.pending_bids(self.user).filter(invitation=invitation):
            columns: Json = {"Bid": lambda each: each, "Entered": "entered_at"}
            yield Table("Awaiting a second person", waiting, columns)
        if history := access.own_content(self.user, invitation):
            standing = access.lines_of(history[-1][1])
            yield own_ladder("Your standing bid", invitation, standing)
            yield Table("History", [self.version(*each) for each in reversed(history)])

    def version(self, submission: Submission, content: Json) -> Json:
        lines = [_in_brief(line) for line in content["lines"]]
        return version_row(self.invitation, submission, submission.channel, lines)

    def terms(self) -> Iterator[Block]:
        invitation = self.invitation
        auction = invitation.auction
        yield Facts({"Files for your risk system": downloads.UnitFile.links(invitation)})
        own = {"Your minimum": invitation.min_units, "Why": invitation.reason}
        yield Facts(terms.terms_facts(auction) | own, "Terms")
        yield how_to_price(invitation)
        yield Working(terms.how_bids_are_judged(auction), "How bids are judged")
        yield from terms.reserve_and_layers(auction)
        yield from unit.shown_positions(auction)
        risk = unit_risk.risk_of(auction)
        yield Facts(unit.margin_facts(auction, risk))
        yield from unit.risk_blocks(auction, risk)
