"""Bidders: their one page for a batch. It shows only the lots that they are invited to."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from auctions import access
from auctions.models import Auction, Batch, Invitation
from auctions.services.bid_advice import cost_of_missing
from auctions.services.telling import note_visit
from auctions.views import downloads, terms
from auctions.views.batch_ladders import EnterBids
from auctions.views.batch_sending import ApproveBids
from auctions.views.fines import fine_of
from auctions.views.obligations import obligation
from auctions.views.questions import Ask, announcement_notes
from dmp.books.models import Book
from dmp.console.registries import member_home
from dmp.core.documents import Json
from dmp.core.words import counted
from dmp.users.models import User
from dmp.web.blocks import Block, Buttons, Note, Table, Working
from dmp.web.doors import MEMBERS, Page, Subject, subjects
from dmp.web.values import Badge, Link, Payment

State = Auction.State
ENDINGS = {
    State.CLOSED: "The result will follow",
    State.CANCELLED: "Cancelled",
    State.FAILED: "No trade",
    State.REJECTED: "No trade",
}

subjects.add("batch", Subject(access.batches))


def _lot(invitation: Invitation) -> Link:
    return Link(str(invitation.auction), invitation.get_absolute_url())


class BatchInvitation(Page):
    route = "invitations/batches/<batch>/"
    heading = "An invitation to bid for several lots"
    who = MEMBERS
    batch: Batch

    def title(self) -> str:
        return str(self.batch)

    def objects(self) -> Json:
        """Without the case, which is not a member's to see."""
        return {"book": self.book, "batch": self.batch}

    def blocks(self) -> Iterator[Block]:
        held = list(access.batch_invitations(self.user, self.batch))
        notes = (note.text for each in held for note in announcement_notes(each))
        yield from (Note(text, "next") for text in dict.fromkeys(notes))
        bidders = defaultdict(list)
        for each in held:
            note_visit(self.user, each, "opened_at")
            bidders[each.firm_id, each.via_id].append(each)
        for own in bidders.values():
            yield from self.of_bidder(own, f" of {own[0].name}".rstrip(",") * (len(bidders) > 1))
        auctions = list({each.auction_id: each.auction for each in held}.values())
        pricing = (line for each in auctions for line in terms.conventions(each))
        yield Working(list(dict.fromkeys(pricing)), "How to price", open=True)
        for auction in {each.format: each for each in auctions}.values():
            title = f"How bids are judged: {auction.mechanism.label.lower()}"
            yield Working(terms.how_bids_are_judged(auction), title)
        for auction in auctions[:1]:
            yield from terms.reserve_and_layers(auction)

    def of_bidder(self, own: list[Invitation], whose: str) -> Iterator[Block]:
        if running := [each for each in own if each.auction.state == State.OPEN]:
            yield from self.open_lots(running, whose)
        if ended := [each for each in own if each not in running]:
            columns = {"Lot": _lot, "Result": self.result, "Cash": self.cash, "Fine": fine_of}
            yield Table(f"Lots that have ended{whose}", ended, columns)

    def open_lots(self, running: list[Invitation], whose: str) -> Iterator[Block]:
        duties = {each: obligation(self.user, each) for each in running}
        if wanting := sum(badge.tone == "bad" for badge in duties.values()):
            yield Note(f"Your bid is still needed for {counted(wanting, 'lot')}{whose}.", "next")
        if at_risk := sum(badge.tone == "warn" for badge in duties.values()):
            lots = counted(at_risk, "lot")
            yield Note(f"In {lots}{whose}, your prices put your contribution at risk.", "warn")
        first = running[0]
        waiting = access.pending_bids(self.user).filter(invitation__in=running).exists()
        yield Buttons(
            self.button(EnterBids, invitation=first),
            self.button(ApproveBids, invitation=first) if waiting else None,
            self.button(Ask, invitation=first),
        )
        columns: dict[str, Any] = {
            "Lot": _lot,
            "Deadline": lambda each: terms.deadline(each.auction),
            "Guide value": lambda each: each.auction.money(each.auction.guide),
            "Your obligation": duties.get,
            "If you miss it": cost_of_missing,
            "Files": downloads.UnitFile.priced_links,
        }
        yield Table(f"Open lots{whose}", running, columns)

    def result(self, invitation: Invitation) -> Badge:
        if ending := ENDINGS.get(State(invitation.auction.state)):
            return Badge(ending)
        won = invitation.units_won
        return Badge(f"Won {counted(won, 'unit')}", "good") if won else Badge("Won nothing")

    def cash(self, invitation: Invitation) -> Payment | None:
        won = invitation.units_won and access.sees_result(self.user, invitation)
        return Payment(own.pays) if won and (own := invitation.outcome) else None


def batches_at_a_glance(user: User, book: Book) -> Iterator[Block]:
    running = access.invitations(user).filter(auction__state=State.OPEN)
    found = Batch.objects.filter(case__book=book, pk__in=running.values("auction__batch"))
    if links := [Link(f"{each}: bid for all its lots", each.bidders_url) for each in found]:
        yield Table("Open batches", links, {"Batch": lambda link: link})


member_home.add("05 batches", batches_at_a_glance)
