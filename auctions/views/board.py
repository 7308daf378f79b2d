"""Staff: the auction room. `blocks` is what programs and exports get, and `screen` the page."""

from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import Any
from uuid import UUID

from auctions import access, unit_files
from auctions.models import Auction, Invitation, Question
from auctions.services import closing, doubts, further_rounds, hedging, setup, unsold
from auctions.services.turnout import Latest, Stage, Turnout, own_stage, with_a_bid
from auctions.views import decisions, room
from auctions.views.case_auctions import Auctions
from auctions.views.costs import ladder_and_cost, result_headlines
from auctions.views.cut_offs import far_price_notes
from auctions.views.invitation import BidderPage
from auctions.views.ladder_form import KeyByTelephone
from auctions.views.margin import SetMargin
from auctions.views.penalties import SetResidualLoss, TakeUp
from auctions.views.price_ladder import STYLESHEET
from auctions.views.questions import Answer
from auctions.views.reserves import SetReserve, reserve_blocks
from auctions.views.review import result_blocks, result_tabs, working_blocks
from auctions.views.ringing import STAGES
from auctions.views.terms import items_table, money_or_none, terms_facts
from auctions.views.unit import shown_positions
from dmp.cases.services.losses import work_out_once
from dmp.cases.views.portfolio import legs_table, trades_table
from dmp.core.documents import Json
from dmp.core.words import counted, first_few
from dmp.jobs.views import job_failures
from dmp.web.blocks import Block, Buttons, Facts, Note, Table
from dmp.web.doors import Page
from dmp.web.layout import Blocks, Drawn, Headline, Headlines, Tabs
from dmp.web.values import Badge, Button, Link

# With the names that were here in 0.1.0.
__all__ = ["AuctionPage", "Auctions"]

State = Auction.State
NAMED_FIRMS = 12
ACTIONS: dict[str, tuple[Any, ...]] = {
    State.DRAFT: (
        decisions.OpenAuction,
        SetReserve,
        decisions.Override,
        decisions.MoveDeadline,
        decisions.SetMid,
        SetMargin,
        decisions.Cancel,
    ),
    State.OPEN: (
        decisions.Announce,
        decisions.MoveDeadline,
        decisions.SetMid,
        SetMargin,
        decisions.Cancel,
    ),
    State.CLOSED: (
        decisions.AwardAuction,
        decisions.RunAgain,
        decisions.SetAside,
        decisions.Announce,
    ),
}
LEFT_OVER = "Units were left unsold. Auction them again, or close them another way."
NEXT = {
    State.DRAFT: "Check the unit and who must bid, preview a bidder's page, then ask to open.",
    State.OPEN: "Bids are sealed until the deadline, when the auction closes by itself.",
    State.CLOSED: "Review the result, then award it or set it aside before the bids lapse.",
}


class AuctionPage(Page):
    route = "auctions/<auction>/"
    heading = "An auction"
    stylesheets = (STYLESHEET,)
    auction: Auction

    @cached_property
    def turnout(self) -> Turnout:
        return Turnout([self.auction])

    def title(self) -> str:
        return str(self.auction)

    def blocks(self) -> Iterator[Block]:
        auction = self.auction
        yield from self.what_to_do()
        yield self.terms()
        yield from reserve_blocks(auction)
        if auction.calculation:
            yield from result_blocks(auction, choosable=self.user.manages_defaults)
        yield from self.board()
        yield from self.questions()
        yield items_table(unit_files.shown_items(auction))
        yield from self.odd_rest()
        if trades := auction.trades.all():
            yield trades_table(trades, self)
            yield legs_table(trades)

    def screen(self) -> Iterator[Block]:
        auction = self.auction
        work_out_once(auction.case)
        advice = list(self.what_to_do())
        reserve = list(reserve_blocks(auction))
        advice += (each for each in reserve if isinstance(each, Note))
        yield from room.with_headlines(Headlines(*self.headlines()), advice)
        yield from self.telephone_bids()
        if auction.state == State.OPEN:
            yield from self.unanswered()
            yield from room.ringing(self.turnout, may_key_bids=self.user.manages_defaults)
        if auction.calculation:
            yield ladder_and_cost(auction)
        facts = [each for each in reserve if isinstance(each, Facts)]
        yield Tabs(
            {
                **self.result_tabs(),
                "Participants": self.participants().short(),
                "Questions": [each.short() for each in self.questions()],
                "Terms": [self.terms(), *facts],
                "Unit": Drawn([*shown_positions(auction), *self.odd_rest()]),
                "Working": working_blocks(auction) if auction.calculation else None,
            }
        )

    def headlines(self) -> Iterable[Headline]:
        auction = self.auction
        if auction.calculation:
            return result_headlines(auction)
        if auction.state == State.OPEN:
            return room.open_headlines(self.turnout)
        if auction.state == State.DRAFT:
            return [*room.draft_headlines(self.turnout), room.price_headline(auction)]
        return [Headline("State", auction.get_state_display(), auction.reason)]

    def result_tabs(self) -> dict[str, Blocks]:
        if not self.auction.calculation:
            return {}
        tabs = result_tabs(self.auction, choosable=self.user.manages_defaults)
        trades = self.auction.trades.all()
        if count := trades.count():
            tabs[f"trades|Trades ({count:,})"] = trades_table(trades, self).short(
                without=("group", "reference")
            )
            tabs["Legs"] = legs_table(trades).short()
        return tabs

    def unanswered(self) -> Iterator[Block]:
        waiting = Question.objects.filter(invitation__auction=self.auction, answer="")
        if count := waiting.count():
            yield Note(f"{counted(count, 'question')} to answer, under Questions.", "warn")

    def odd_rest(self) -> Iterator[Table]:
        auction = self.auction
        if auction.state == State.DRAFT and (rest := setup.odd_rest(auction)):
            rows = ({"Instrument": each.code, "Quantity": quantity} for each, quantity in rest)
            yield Table("odd_rest|The odd rest, for an independent sale afterwards", rows)

    def what_to_do(self) -> Iterator[Block]:
        auction = self.auction
        if auction.outage:
            relief = "If you run it again, nobody is penalised for this round."
            yield Note(f"Outage. {auction.outage} {relief}", "bad")
        if auction.state == State.DRAFT and _obliges_nobody(auction):
            yield Note("Nobody must bid. Check the licences and the activity.", "bad")
        if auction.state in Auction.UNDER_WAY:
            yield from (Note(doubt, "bad") for doubt in doubts.of_auction(auction))
        if auction.state == State.CLOSED:
            yield from far_price_notes(auction)
        if auction.state == State.OPEN:
            yield from job_failures(self, closing.close_auction, auction_id=str(auction.pk))
        has_rest = further_rounds.has_rest(auction)
        if step := _next_step(auction) or (has_rest and LEFT_OVER):
            yield Note(step, "next")
        yield Buttons(*map(self.button, ACTIONS.get(auction.state, ())))
        if has_rest:
            other_ways = Button("Sell or tear up the rest", auction.portfolio.get_absolute_url())
            yield Buttons(self.button(decisions.AuctionRest), None if auction.hedge else other_ways)
        if unsold.has_unsold(auction):
            yield Buttons(self.button(TakeUp), self.button(SetResidualLoss))

    def terms(self) -> Facts:
        auction = self.auction
        return Facts(
            {
                "Group": auction.portfolio,
                "Batch": auction.batch,
                **terms_facts(auction),
                "Units": auction.units,
                "Bidders see": "The real portfolio" if auction.side == "bid" else "Its inverse",
                "Mid-market value": auction.money(auction.mid),
                "Portfolio margin": self.book.money(auction.portfolio_margin),
                "Loss on unsold units": money_or_none(auction, auction.residual_loss),
                "Reason": auction.reason,
            }
        )

    def board(self) -> Iterator[Block]:
        if self.auction.state == State.OPEN:
            yield _turnout(self.auction, self.turnout.latest)
        yield from self.telephone_bids()
        yield self.participants()

    def telephone_bids(self) -> Iterator[Block]:
        if waiting := access.pending_bids(self.user).filter(invitation__auction=self.auction):
            columns: Json = {"Bid": lambda each: each, "Firm": "invitation.firm"}
            joined = waiting.select_related("invitation__firm", "entered_by")
            yield Table("Telephone bids to approve", joined, columns)

    def participants(self) -> Table:
        turnout = self.turnout
        return Table(
            "Participants",
            self.auction.invitations.select_related("firm", "via"),
            {
                "Firm": "code",
                "Minimum": "min_units",
                "Progress": lambda each: _progress(each, turnout.latest.get(each.pk)),
                "Why": "reason",
                "Contacts": lambda each: [
                    f"{lead.name} {lead.phone} {lead.email}"
                    for lead in turnout.contacts[each.firm_id]
                ],
                "Links": self.links,
            },
            search=["firm__code", "firm__name"],
        )

    def links(self, invitation: Invitation) -> list[Link]:
        found = [Link("Bidder's view", BidderPage.url(invitation=invitation))]
        if self.auction.state == State.OPEN and self.user.manages_defaults:
            found.append(Link("Key a telephone bid", KeyByTelephone.url(invitation=invitation)))
        return found

    def questions(self) -> Iterator[Table]:
        asked = Question.objects.filter(invitation__auction=self.auction)
        columns: Json = {
            "Firm": "invitation.code",
            "Asked": "at",
            "Question": "text",
            "Answered": lambda each: bool(each.answer),
            "Answer": lambda each: each.answer or self.button(Answer, question=each),
        }
        if questions := asked.select_related("invitation__firm"):
            yield Table("Questions", questions, columns)


def _obliges_nobody(auction: Auction) -> bool:
    obliged = auction.invitations.filter(min_units__gt=0)
    return not auction.mechanism.is_request and not obliged.exists()


def _next_step(auction: Auction) -> str:
    waiting = auction.hedge if auction.state in Auction.UNDER_WAY else None
    if waiting and (why := hedging.why_outdated(waiting)):
        return f"{why} {'Set this aside' if auction.state == State.CLOSED else 'Cancel this'}."
    if auction.state == State.CLOSED and not auction.outcome.sold:
        why = " within the reserve" if auction.stored.is_limited else ""
        return f"Nothing was sold{why}. Run it again, or set it aside."
    if auction.state == State.CLOSED and auction.book.now() > auction.lapses_at:
        return "The bids have lapsed. Run it again, or set it aside."
    if unsold.has_unsold(auction) and not auction.portfolio.closed_at:
        return "Units were left unsold. Record any take-up or sale, then propose the loss on them."
    return NEXT.get(State(auction.state), "")


def _turnout(auction: Auction, latest: dict[UUID, Latest]) -> Facts:
    bidding = with_a_bid(latest)
    obliged = auction.invitations.filter(min_units__gt=0).values_list("pk", "firm__code")
    missing = [code for id, code in obliged if id not in bidding]
    named = first_few(missing, NAMED_FIRMS)
    return Facts({"Bids in": len(bidding), "Still to bid": named or "Nobody who must"})


def _progress(invitation: Invitation, latest: Latest | None) -> Badge:
    stage = own_stage(invitation, latest.withdrawn if latest else None)
    if latest and stage == Stage.HAS_BID:
        return Badge("Has bid by telephone" if latest.channel == "telephone" else "Has bid", "good")
    if stage == Stage.NOT_OPENED and not (invitation.min_units and invitation.auction.opened_at):
        return Badge("Not opened")
    return STAGES[stage]
