"""Staff: a case's auctions, and the live board of each."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from auctions import access, unit_files
from auctions.models import Auction, Invitation, Penalty, Question, Submission
from auctions.services import closing, doubts, further_rounds, hedging, penalties, setup, unsold
from auctions.views import decisions
from auctions.views.batch_setup import SetUpBatch
from auctions.views.cut_offs import far_price_notes
from auctions.views.invitation import BidderPage
from auctions.views.ladder_form import KeyByTelephone
from auctions.views.ladders import other_classes
from auctions.views.margin import SetMargin
from auctions.views.questions import Answer
from auctions.views.reserves import SetReserve, reserve_blocks
from auctions.views.review import result_blocks
from auctions.views.terms import deadline, items_table, money_or_none, terms_facts
from dmp.cases.models import Case
from dmp.cases.views.portfolio import legs_table, trades_table
from dmp.core.documents import Json
from dmp.core.money import Money
from dmp.jobs.views import job_failures
from dmp.members.access import LEADS
from dmp.members.models import Role
from dmp.web.blocks import Block, Buttons, Facts, Note, Table
from dmp.web.doors import Page
from dmp.web.values import Badge, Button, Link, Percent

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


class Auctions(Page):
    route = "cases/<case>/auctions/"
    heading = "Auctions"
    tab = ("case", 30)
    case: Case

    def blocks(self) -> Iterator[Block]:
        yield Buttons(self.button(SetUpBatch))
        yield Table(
            "Auctions",
            Auction.objects.filter(portfolio__case=self.case),
            {
                "Auction": lambda each: each,
                "Batch": "batch",
                "State": "get_state_display",
                "Units": "units",
                "Deadline": deadline,
            },
            search=["title"],
            empty="None yet. Open a group on the Overview to set one up.",
        )
        shares = penalties.shares(self.case, decided_only=True)
        everyone = [own for groups in shares.values() for own in groups.values()]
        classes = sorted({name for own in everyone for name in own.others})
        marked = self.book.members.marked_codes()
        distances, fund = any(own.distance for own in everyone), self.book.currency
        yield Table(
            "shares|Shares carried into the waterfall",
            (
                {
                    "Member": marked[member],
                    "Group": group,
                    "Junior": Percent(own.junior),
                    "Senior": Percent(own.senior),
                    **other_classes(classes, own.others),
                    **({"Distance": Money.rounded(own.distance, fund)} if distances else {}),
                }
                for member, groups in sorted(shares.items())
                for group, own in groups.items()
                if own.junior or own.senior or own.others
            ),
        )
        owed = {portfolio: penalties.owed(portfolio) for portfolio in self.case.groups.all()}
        due = [p for p in owed if owed[p] or penalties.outdated(p)]
        yield Buttons(*(self.button(decisions.Invoice, f"Invoice {p}", portfolio=p) for p in due))
        invoiced = Penalty.objects.filter(portfolio__case=self.case).select_related(
            "firm", "auction"
        )
        yield Table(
            "Fines and claims",
            [*invoiced, *(penalty for own in owed.values() for penalty in own)],
            {
                "Member": "firm",
                "Auction": "auction",
                "Kind": "kind",
                "Amount": lambda each: self.book.money(each.amount),
                "Invoiced": "invoiced_at",
                "Paid": "paid_at",
            },
        )


class AuctionPage(Page):
    route = "auctions/<auction>/"
    heading = "An auction"
    auction: Auction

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
        if auction.state == State.DRAFT and (rest := setup.odd_rest(auction)):
            rows = ({"Instrument": each.code, "Quantity": quantity} for each, quantity in rest)
            yield Table("odd_rest|The odd rest, for an independent sale afterwards", rows)
        if trades := auction.trades.all():
            yield trades_table(trades, self)
            yield legs_table(trades)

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
            yield Buttons(self.button(decisions.TakeUp), self.button(decisions.SetResidualLoss))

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
        auction = self.auction
        latest = access.standing(auction)
        contacts = _contacts(auction)
        if auction.state == State.OPEN:
            yield _turnout(auction, latest)
        if waiting := access.pending_bids(self.user).filter(invitation__auction=auction):
            columns: Json = {"Bid": lambda each: each, "Firm": "invitation.firm"}
            yield Table("Telephone bids to approve", waiting, columns)
        yield Table(
            "Participants",
            auction.invitations.select_related("firm", "via"),
            {
                "Firm": "code",
                "Minimum": "min_units",
                "Progress": lambda each: _progress(each, latest.get(each.pk)),
                "Why": "reason",
                "Contacts": lambda each: contacts[each.firm_id],
                "Links": self.links,
            },
            search=["firm__code", "firm__name"],
        )

    def links(self, invitation: Invitation) -> list[Link]:
        found = [Link("Bidder's view", BidderPage.url(invitation=invitation))]
        if self.auction.state == State.OPEN and self.user.manages_defaults:
            found.append(Link("Key a telephone bid", KeyByTelephone.url(invitation=invitation)))
        return found

    def questions(self) -> Iterator[Block]:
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


def _contacts(auction: Auction) -> dict[int, list[str]]:
    leads = Role.objects.filter(member__invitations__auction=auction, kind__in=LEADS)
    contacts = defaultdict(list)
    for role in leads.select_related("user"):
        user = role.user
        contacts[role.member_id].append(f"{user.name or user} {role.phone} {user.email}")
    return contacts


def _turnout(auction: Auction, latest: dict[object, Submission]) -> Facts:
    bidding = {id for id, submission in latest.items() if not submission.withdrawn}
    obliged = auction.invitations.filter(min_units__gt=0).values_list("pk", "firm__code")
    missing = [code for id, code in obliged if id not in bidding]
    named = ", ".join(missing[:NAMED_FIRMS])
    more = f" and {len(missing) - NAMED_FIRMS:,} more" if len(missing) > NAMED_FIRMS else ""
    return Facts({"Bids in": len(bidding), "Still to bid": named + more or "Nobody who must"})


def _progress(invitation: Invitation, latest: Submission | None) -> Badge:
    if latest and not latest.withdrawn:
        return Badge("Has bid by telephone" if latest.channel == "telephone" else "Has bid", "good")
    if latest:
        return Badge("Withdrew", "bad")
    if invitation.downloaded_at or invitation.opened_at:
        return Badge("Downloaded" if invitation.downloaded_at else "Opened", "next")
    return Badge("Not opened", "bad" if invitation.min_units else "plain")
