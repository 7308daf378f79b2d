"""Staff: watching an auction, and reviewing its result."""

from collections import defaultdict
from collections.abc import Iterator
from decimal import Decimal
from functools import partial
from typing import Any

from auctions import access, unit_files
from auctions.models import Auction, Invitation, Penalty, Question, Submission
from auctions.services import awarding, penalties
from auctions.views import decisions
from auctions.views.portal import BidderPage, terms_facts, unit_table
from auctions.views.sending import KeyByTelephone
from dmp import registry
from dmp.cases.models import Case
from dmp.cases.views.case import estimate_facts
from dmp.cases.views.portfolio import ccp_payment, legs_table
from dmp.core.documents import Json
from dmp.core.errors import Refused
from dmp.members.access import LEADS
from dmp.members.models import Role
from dmp.web import charts
from dmp.web.blocks import Block, Buttons, Facts, Note, Table, Working
from dmp.web.doors import Page
from dmp.web.values import Badge, Deadline, Link, Payment, Percent

State = Auction.State
ACTIONS: dict[str, tuple[Any, ...]] = {
    State.DRAFT: (
        decisions.OpenAuction,
        decisions.Override,
        decisions.MoveDeadline,
        decisions.SetMid,
        decisions.Cancel,
    ),
    State.OPEN: (decisions.Announce, decisions.MoveDeadline, decisions.SetMid, decisions.Cancel),
    State.CLOSED: (
        decisions.AwardAuction,
        decisions.RunAgain,
        decisions.SetAside,
        decisions.Announce,
    ),
}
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
        yield Table(
            "Auctions",
            Auction.objects.filter(portfolio__case=self.case),
            {
                "Auction": lambda each: each,
                "State": "get_state_display",
                "Units": "units",
                "Deadline": lambda each: (
                    Deadline(each.closes_at) if each.state == State.OPEN else each.closes_at
                ),
            },
            search=["title"],
            empty="None yet. Open a group on the Overview to set one up.",
        )
        yield Table(
            "shares|Shares carried into the waterfall",
            (
                {
                    "Member": member,
                    "Group": group,
                    "Junior": Percent(own.junior),
                    "Senior": Percent(own.senior),
                }
                for member, groups in sorted(penalties.shares(self.case).items())
                for group, own in groups.items()
                if own.junior or own.senior
            ),
        )
        owed = {portfolio: penalties.owed(portfolio) for portfolio in self.case.groups.all()}
        yield Buttons(
            *(self.button(decisions.Invoice, f"Invoice {p}", portfolio=p) for p in owed if owed[p])
        )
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
        if auction.outage:
            yield Note(
                f"Outage. {auction.outage} If you run it again, nobody is penalised for this "
                "round.",
                "bad",
            )
        if auction.state in NEXT:
            yield Note(NEXT[State(auction.state)], "next")
        yield Buttons(*map(self.button, ACTIONS.get(auction.state, ())))
        if (
            auction.format == "two_way"
            and auction.state in (State.AWARDED, State.FAILED)
            and auction.result["unsold"]
        ):
            yield Buttons(self.button(decisions.TakeUp), self.button(decisions.SetResidualLoss))
        yield Facts(
            {"Group": auction.portfolio}
            | terms_facts(auction)
            | {
                "Units": auction.units,
                "Bidders see": "The real portfolio" if auction.side == "bid" else "Its inverse",
                "Mid-market value": auction.money(auction.mid),
                "Portfolio margin": self.book.money(auction.portfolio_margin),
                "Reason": auction.reason,
            }
        )
        if auction.calculation:
            yield from self.result(auction.calculation.input, auction.result)
        yield from self.board()
        yield unit_table(auction, unit_files.shown_items(auction))
        if auction.state == State.AWARDED:
            yield legs_table(auction.portfolio.trades.filter(reference=str(auction)))

    def board(self) -> Iterator[Block]:
        auction = self.auction
        latest = access.standing(self.auction)
        contacts = defaultdict(list)
        for role in Role.objects.filter(
            member__invitations__auction=auction, kind__in=LEADS
        ).select_related("user"):
            contacts[role.member_id].append(
                f"{role.user.name or role.user} {role.phone} {role.user.email}"
            )

        def actions(invitation: Invitation) -> list[Any]:
            keying = auction.state == State.OPEN and self.user.manages_defaults
            by_phone = Link("Key a telephone bid", KeyByTelephone.url(invitation=invitation))
            return [
                Link("Bidder's view", BidderPage.url(invitation=invitation)),
                keying and by_phone,
            ]

        waiting = access.pending_bids(self.user).filter(invitation__auction=auction)
        if waiting:
            yield Table(
                "Telephone bids to approve",
                waiting,
                {"Bid": lambda each: each, "Firm": "invitation.firm"},
            )
        yield Table(
            "Participants",
            auction.invitations.select_related("firm"),
            {
                "Firm": "firm.code",
                "Minimum": "min_units",
                "Progress": lambda each: _progress(each, latest.get(each.pk)),
                "Why": "reason",
                "Contacts": lambda each: contacts[each.firm_id],
                "Links": actions,
            },
            search=["firm__code", "firm__name"],
        )
        if questions := Question.objects.filter(invitation__auction=auction).select_related(
            "invitation__firm"
        ):
            columns: Json = {"Firm": "invitation.firm.code", "Asked": "at", "Question": "text"}
            answer = {
                "Answer": lambda each: each.answer or self.button(decisions.Answer, question=each)
            }
            yield Table("Questions", questions, columns | answer)

    def result(self, terms: Json, result: Json) -> Iterator[Block]:
        auction, money = self.auction, self.auction.money
        against_mid = money(result["proceeds"]) - money(auction.mid * result["sold"])
        yield Facts(
            {
                "Sold": result["sold"],
                "Unsold": result["unsold"],
                "Proceeds": ccp_payment(money(result["proceeds"])),
                "Against mid-market": Payment(against_mid, "Better by", "Worse by"),
                "Calculation": auction.calculation,
            },
            "Result",
        )
        if auction.state == State.CLOSED and result["sold"]:
            try:
                further = {str(auction.portfolio): awarding.premium(auction)}
                estimate = registry.waterfall_estimate.provider(auction.case, further)
                yield Facts(estimate_facts(estimate), "The waterfall if this is awarded")
            except Refused as refusal:
                yield Note(f"The effect on the waterfall cannot be estimated. {refusal}")
        lines = [line | own for line, own in zip(terms["bids"], result["lines"], strict=True)]
        sides = ("bid", "ask") if auction.is_two_sided else ("bid",)
        steps = {
            f"{side.capitalize()}s{' (traded)' if side == auction.side else ''}": sorted(
                (
                    (min(line["units"], auction.units), float(line[side]))
                    for line in lines
                    if "units" in line and (line["counts"] or line["won"])
                ),
                key=lambda step: step[1],
                reverse=side == "bid",
            )
            for side in sides
        }
        if lines:
            yield charts.ladder(
                "The ladder", steps, auction.units, float(auction.mid * auction.shown_sign)
            )
        yield Table(
            "Lines",
            lines,
            {
                "Firm": "by",
                "Units": lambda line: line.get("units", "All or nothing"),
                **{side.capitalize(): partial(_price, side) for side in sides},
                "Counts": "counts",
                "Won": "won",
            },
            empty="Nobody bid.",
        )
        yield Table(
            "Outcomes",
            (
                {
                    "Firm": code,
                    "Won": own["won"],
                    "Cash": Payment(money(own["pays"]), "Pays", "Receives"),
                    "Missed": own["missed"],
                    "Grade": own.get("grade"),
                    "Junior": Percent(own["junior"]),
                    "Senior": Percent(own["senior"]),
                    "Fine": money(own["fine"]),
                    "Claim": money(own["claim"]),
                }
                for code, own in sorted(result["participants"].items())
                if own["won"] or own["min_units"]
            ),
        )
        yield Working(result["working"])


def _progress(invitation: Invitation, latest: Submission | None) -> Badge:
    if latest and not latest.withdrawn:
        return Badge("Has bid by telephone" if latest.channel == "telephone" else "Has bid", "good")
    if latest:
        return Badge("Withdrew", "bad")
    if invitation.downloaded_at or invitation.opened_at:
        return Badge("Downloaded" if invitation.downloaded_at else "Opened", "next")
    return Badge("Not opened", "bad" if invitation.min_units else "plain")


def _price(side: str, line: Json) -> Decimal:
    return Decimal(line[side])
